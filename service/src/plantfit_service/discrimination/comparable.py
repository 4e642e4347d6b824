"""Candidates can be compared only on the same measurements, under the same noise."""

from collections.abc import Iterator, Mapping

import numpy as np

from plantfit_service.discrimination.likelihood import noise_model
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.model.spec import Column, Experiment, Floats, Indices

_SAME = 1e-12  # relative


def check_comparable(problems: Mapping[str, Problem]) -> None:
    """Raises an InputError that names the first difference. The order of rows, columns and experiments is free."""
    (first, reference), *others = problems.items()
    for name, problem in others:
        for place, here, there in _data_differences(problem, reference):
            cause = f"{place} is {here} here, but {there} in {first!r}; all candidates need the same data"
            raise InputError(f"candidates.{name}", cause)
        for place, here, there in _noise_differences(problem, reference):
            cause = f"{place} is {here} here, but {there} in {first!r}; all candidates need the same noise model"
            raise InputError(f"candidates.{name}", cause)


def common_order(problem: Problem) -> Indices:
    """The measurements by experiment, name, time and value: the same order in all comparable candidates."""
    return np.concatenate(list(_groups(problem).values()))


Difference = tuple[str, object, object]  # the place; what one candidate has there; what the other has


def _data_differences(problem: Problem, reference: Problem) -> Iterator[Difference]:
    mine, theirs = _groups(problem), _groups(reference)
    runs = [", ".join(map(repr, dict.fromkeys(run for run, _ in groups))) for groups in (mine, theirs)]
    if runs[0] != runs[1]:
        yield "the list of experiments with measurements", runs[0], runs[1]
    for run, name in sorted({*mine, *theirs}):
        tables = [
            np.stack((each.measurements.times, each.measurements.values), axis=1)[groups.get((run, name), [])]
            for each, groups in ((problem, mine), (reference, theirs))
        ]
        yield from _table_differences(f"{name} in experiment {run!r}", tables[0], tables[1])
    inputs, other_inputs = _logged_inputs(problem), _logged_inputs(reference)
    for run, name in sorted(inputs.keys() & other_inputs.keys()):
        place = f"the input {name} in experiment {run!r}"
        yield from _table_differences(place, inputs[run, name], other_inputs[run, name])


def _table_differences(place: str, mine: Floats, theirs: Floats) -> Iterator[Difference]:
    """Both tables are [row, (time, value)], sorted."""
    if len(mine) != len(theirs):
        lone = np.setxor1d(mine[:, 0], theirs[:, 0]) if len(mine) and len(theirs) else np.empty(0)
        hint = f" (only one has t = {lone[0]:.9g})" if len(lone) else ""
        yield f"the number of values of {place}{hint}", len(mine), len(theirs)
    elif (row := _first_unequal(mine[:, 0], theirs[:, 0])) is not None:
        yield f"time {row + 1} of {place}", f"{mine[row, 0]:.15g}", f"{theirs[row, 0]:.15g}"
    elif (row := _first_unequal(mine[:, 1], theirs[:, 1])) is not None:
        yield f"{place} at t = {mine[row, 0]:.9g}", f"{mine[row, 1]:.15g}", f"{theirs[row, 1]:.15g}"


def _noise_differences(problem: Problem, reference: Problem) -> Iterator[Difference]:
    mine, theirs = noise_model(problem), noise_model(reference)
    for place in {**mine, **theirs}:
        if mine.get(place) != theirs.get(place):
            yield place, mine.get(place, "not given"), theirs.get(place, "not given")
    cells, other_cells, other_groups = _cell_noise(problem), _cell_noise(reference), _groups(reference)
    for (run, name), indices in _groups(problem).items():
        for what in cells:
            here, there = cells[what][indices], other_cells[what][other_groups[run, name]]
            if (row := _first_unequal(here, there)) is not None:
                time = problem.measurements.times[indices[row]]
                place = f"the {what} of {name} in experiment {run!r} at t = {time:.9g}"
                yield place, f"{here[row]:.15g}", f"{there[row]:.15g}"


def _cell_noise(problem: Problem) -> dict[str, Floats]:
    """What is said about the error of each single measurement."""
    data = problem.measurements
    return {
        "sigma": data.sigmas,
        "censoring (-1 below, 1 above)": data.censoring.astype(float),
        "time's sigma": data.time_sigmas,
    }


def _groups(problem: Problem) -> dict[tuple[str, str], Indices]:
    """The places in the vector of measurements, by (experiment, name), each sorted by time and value."""
    data, spans = problem.measurements, dict[tuple[str, str], list[Indices]]()
    for experiment, name, span in data.series:
        spans.setdefault((problem.experiments[experiment].name, name), []).append(np.arange(span.start, span.stop))
    groups = {key: np.concatenate(spans[key]) for key in sorted(spans)}
    return {key: at[np.lexsort((data.sigmas[at], data.values[at], data.times[at]))] for key, at in groups.items()}


def _logged_inputs(problem: Problem) -> dict[tuple[str, str], Floats]:
    return {
        (experiment.name, column.name): _sorted_table(experiment, column)
        for experiment in problem.experiments
        for column in experiment.input_columns
    }


def _sorted_table(experiment: Experiment, column: Column) -> Floats:
    times = experiment.times[column.rows]
    return np.stack((times, column.values), axis=1)[np.lexsort((column.values, times))]


def _first_unequal(first: Floats, second: Floats) -> int | None:
    unequal = np.abs(first - second) > _SAME * np.abs(second)
    return int(unequal.argmax()) if unequal.any() else None
