"""The vector that a fit moves.

"Values" are in the user's units. A "point" is on the search scale: the logarithm, where a parameter asks for it.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Experiment, Floats, Model

_LOG_RANGE = 690.0  # beyond it exp leaves the range of doubles


@frozen(eq=False)
class Unknowns:
    """The parameters that are not fixed, in the model's order; one that is per experiment has an entry for each."""

    names: tuple[str, ...]
    plain_names: tuple[str, ...]  # those of their parameters, without an experiment
    parameter: tuple[int, ...]  # the index in the model's parameters
    shared: tuple[int, ...]  # the unknowns of all experiments
    own: tuple[tuple[int, ...], ...]  # [experiment], the unknowns of that one alone
    logarithmic: NDArray[np.bool_]
    start: Floats  # values, as are the bounds
    lower: Floats
    upper: Floats
    has_logarithms: bool
    has_bounds: bool

    def __len__(self) -> int:
        return len(self.names)

    def of_experiment(self, experiment: int) -> tuple[int, ...]:
        """The columns of that experiment's block of the Jacobian."""
        return self.own[experiment] + self.shared

    def named(self, name: str) -> list[int]:
        """The plain name of a per-experiment parameter stands for its unknown in each experiment."""
        return [j for j, spellings in enumerate(zip(self.names, self.plain_names, strict=True)) if name in spellings]

    @property
    def lowest(self) -> Floats:
        """The least values. A log scale ends at zero."""
        return np.where(self.logarithmic, np.maximum(self.lower, 0.0), self.lower)

    def point_bounds(self) -> tuple[Floats, Floats]:
        """The lower and the upper bounds on the search scale."""
        return self._point_bounds if self.has_logarithms else (self.lower, self.upper)

    @cached_property
    def _point_bounds(self) -> tuple[Floats, Floats]:
        return self.to_point(self.lower), self.to_point(self.upper)

    def to_point(self, values: Floats) -> Floats:
        point = np.array(values, float)
        if self.has_logarithms:
            chosen = point[..., self.logarithmic]
            point[..., self.logarithmic] = np.log(chosen.clip(math.exp(-_LOG_RANGE), math.exp(_LOG_RANGE)))
        return point

    def to_values(self, point: Floats) -> Floats:
        """Values within the bounds. A point on a bound gives exactly that bound."""
        values = np.array(point, float)
        if self.has_logarithms:
            with np.errstate(over="ignore"):
                np.exp(point, out=values, where=self.logarithmic)
        if self.has_bounds:
            if self.has_logarithms:
                for bound, edge in zip((self.lower, self.upper), self._point_bounds, strict=True):
                    np.copyto(values, bound, where=(point == edge) & (bound > 0) & (bound < math.inf))
            np.minimum(np.maximum(values, self.lower), self.upper, out=values)
        return values

    def on_bounds(self, values: Floats) -> list[int]:
        return ((values <= self.lower) | (values >= self.upper)).nonzero()[0].tolist() if self.has_bounds else []

    @property
    def sizes(self) -> Floats:
        return self.sizes_at(self.start)

    def sizes_at(self, point: Floats) -> Floats:
        """The change that counts as large at a point, or at values: their own size, or 1 for a logarithm or 0."""
        return np.where(self.logarithmic | (point == 0), 1.0, np.abs(point))

    def slopes(self, values: Floats) -> Floats:
        """d value / d point."""
        return np.where(self.logarithmic, values, 1.0)


def lay_out_unknowns(model: Model, experiments: Sequence[Experiment]) -> Unknowns:
    names: list[str] = []
    indices, start, shared = [], [], []
    own: list[list[int]] = [[] for _ in experiments]
    for index, parameter in enumerate(model.parameters):
        if parameter.fixed:
            continue
        if parameter.per_experiment:
            for experiment, block in zip(experiments, own, strict=True):
                block.append(len(names))
                names.append(parameter.label(experiment.name))
                start.append(experiment.parameters.get(parameter.name, parameter.value))
                indices.append(index)
        else:
            shared.append(len(names))
            names.append(parameter.name)
            start.append(parameter.value)
            indices.append(index)
    free = [model.parameters[index] for index in indices]
    logarithmic, lower, upper = [p.log for p in free], [p.lower for p in free], [p.upper for p in free]
    return Unknowns(
        names=tuple(names),
        plain_names=tuple([parameter.name for parameter in free]),
        parameter=tuple(indices),
        shared=tuple(shared),
        own=tuple(map(tuple, own)),
        logarithmic=np.array(logarithmic, bool),
        start=np.array(start, float),
        lower=np.array(lower, float),
        upper=np.array(upper, float),
        has_logarithms=any(logarithmic),
        has_bounds=lower.count(-math.inf) + upper.count(math.inf) < 2 * len(free),
    )
