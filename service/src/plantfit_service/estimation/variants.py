"""A problem from another start, with parameters fixed, or on part of its data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plantfit_service.estimation.problem import Problem
from plantfit_service.model.spec import Column, Floats, Parameter


def starting_at(problem: Problem, values: Floats) -> Problem:
    """The problem with these values [unknown] as its only start."""
    unknowns, parameters = problem.unknowns, list(problem.model.spec.parameters)
    for j in unknowns.shared:
        index = unknowns.parameter[j]
        parameters[index] = replace(parameters[index], value=float(values[j]))
    experiments = []
    for experiment, own in zip(problem.experiments, unknowns.own, strict=True):
        starts = {unknowns.plain_names[j]: float(values[j]) for j in own}
        experiments.append(replace(experiment, parameters={**experiment.parameters, **starts}))
    moved = replace(_with_parameters(problem, parameters), experiments=tuple(experiments))
    return moved.with_options(starts=1, l1_start=False)


def fixing(problem: Problem, values: Mapping[str, float]) -> Problem:
    """The problem with these parameters fixed, in every experiment."""
    parameters = [
        Parameter(each.name, values[each.name], fixed=True) if each.name in values else each
        for each in problem.model.spec.parameters
    ]
    experiments = tuple(
        replace(each, parameters={name: value for name, value in each.parameters.items() if name not in values})
        for each in problem.experiments
    )
    return replace(_with_parameters(problem, parameters), experiments=experiments)


def keeping(problem: Problem, kept: NDArray[np.bool_]) -> Problem:
    """The problem with only the measurements that are `kept` [measurement]. All inputs still act."""
    spans = iter(series.span for series in problem.measurements.series)
    experiments = []
    for experiment in problem.experiments:
        columns = [_cells(column, kept[next(spans)]) for column in experiment.measurements]
        experiments.append(replace(experiment, measurements=tuple(each for each in columns if len(each.rows))))
    return replace(problem, experiments=tuple(experiments))


def _with_parameters(problem: Problem, parameters: list[Parameter]) -> Problem:
    spec = replace(problem.model.spec, parameters=tuple(parameters))
    return replace(problem, model=replace(problem.model, spec=spec))


def _cells(column: Column, kept: NDArray[np.bool_]) -> Column:
    arrays: dict[str, Any] = {
        name: value[kept] for name, value in vars(column).items() if isinstance(value, np.ndarray)
    }
    return replace(column, **arrays)
