"""The points among which the discrete search chooses. A point is a time, then the settings of any inputs."""

import math
from collections.abc import Sequence

import numpy as np

from plantfit_service.design.assays import Assay
from plantfit_service.model.spec import Experiment, Floats, Indices, Model
from plantfit_service.solver.schedule import inputs_of

_AXIS_POINTS, _BOX_POINTS = 192, 2000
_MOST_DECADES, _POINTS_PER_DECADE = 8, 8
_MOST_EXTRAS = 2000
SLACK = 1 - 1e-9  # a gap or a budget is kept if it is missed by rounding alone


def grid(lower: Floats, upper: Floats, times: Floats | None, extras: Floats, rng: np.random.Generator) -> Floats:
    """[point, axis] over a box. `times` are the only ones allowed, if given; `extras` are times worth adding."""
    free = int((upper > lower)[times is not None :].sum())
    count = min(_AXIS_POINTS, max(3, int(_BOX_POINTS ** (1 / max(free, 1))) | 1))
    axes = [_axis(low, high, count) for low, high in zip(lower, upper, strict=True)]
    extras = extras[(extras >= lower[0]) & (extras <= upper[0])]
    axes[0] = np.union1d(axes[0], extras[:_MOST_EXTRAS]) if times is None else times
    if len(axes) > 1 and math.prod(map(len, axes)) > 4 * _BOX_POINTS:
        return np.unique(np.column_stack([rng.choice(axis, 2 * _BOX_POINTS) for axis in axes]), axis=0)
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def latin_hypercube(count: int, axes: int, rng: np.random.Generator) -> Floats:
    """[point, axis] in the unit box: along each axis, the middles of `count` equal parts in random order."""
    return (rng.random((count, axes)).argsort(axis=0) + 0.5) / count


def most_points(axes: int, listed_times: int, spaced: bool) -> int:
    """About the most that a grid has."""
    return 4 * _BOX_POINTS if axes > 1 else listed_times or 2 * _AXIS_POINTS + _MOST_EXTRAS * spaced


def _axis(lower: float, upper: float, count: int) -> Floats:
    """Evenly spaced, with a third of the points closing in on the lower end, where fast kinetics show."""
    close = count // 3 if count > 9 else 0
    decades = min(_MOST_DECADES, 2 + close / _POINTS_PER_DECADE)
    shares = np.concatenate((np.linspace(0, 1, (count - close) | 1), np.logspace(-decades, 0, close)))
    return np.unique((lower * (1 - shares) + upper * shares).clip(lower, upper))


def measured_points(
    model: Model, experiment: Experiment, settings: Sequence[str], assays: Sequence[Assay]
) -> tuple[Floats, Indices]:
    """The points and assays that repeat the experiment's measurements: each name of the assay was measured there."""
    points = np.column_stack([experiment.times, *(input_rows(model, experiment, name) for name in settings)])
    found = []
    for position, assay in enumerate(assays):
        places = [
            {tuple(point) for each in experiment.measurements if each.name == name for point in points[each.rows]}
            for name in assay.names
        ]
        found += [(*point, position) for point in sorted(set.intersection(*places))]
    table = np.array(found).reshape(-1, points.shape[1] + 1)
    return table[:, :-1], table[:, -1].astype(np.int64)


def input_rows(model: Model, experiment: Experiment, name: str) -> Floats:
    """An input's value in each row of the data of a model without states."""
    series = next(each for each in (*experiment.inputs, *model.inputs) if each.name == name)
    values = series.at(experiment.times)
    for column in experiment.input_columns:
        if column.name == name:
            values[column.rows] = column.values
    return values


def input_changes(model: Model, experiment: Experiment) -> Floats:
    """The times of the inputs' knots, unless an input is logged so densely that they mark nothing."""
    series = inputs_of(model, experiment)
    return np.concatenate([np.empty(0), *(each.times for each in series if len(each.times) < _AXIS_POINTS)])


def packed(times: Floats, spacing: float) -> Floats:
    """The most of these times that keep the spacing: the earliest, then always the next that may follow."""
    kept: list[float] = []
    for time in np.unique(times):
        if not kept or time - kept[-1] >= spacing * SLACK:
            kept.append(time)
    return np.array(kept)
