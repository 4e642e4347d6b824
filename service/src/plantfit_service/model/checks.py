"""Checks of the values in a model and its experiments. They run on every request; the text is checked once."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from plantfit_service.errors import InputError, suggestion
from plantfit_service.model.spec import Experiment, Input, Model, Parameter


def check_values(model: Model, experiments: Sequence[Experiment]) -> None:
    for parameter in model.parameters:
        if fault := _fault_of(parameter, parameter.value):
            raise InputError(f"parameters.{parameter.name}", fault)
    for each in model.inputs:
        _check_input(each, f"inputs.{each.name}")
    for state in model.states:
        if state.atol is not None and not state.atol > 0:
            raise InputError(f"states.{state.name}.atol", f"must be positive, not {state.atol:g}")
    if len(experiments) > 1:
        require_distinct([experiment.name for experiment in experiments], "experiments")
    for experiment in experiments:
        _check_experiment(model, experiment, f"experiments.{experiment.name}")


def require_known(names: Iterable[str], known: Collection[str], field: str, what: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(field, f"{name!r} is not {what}{suggestion(name, known)}")


def require_distinct(names: Iterable[str], field: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(field, f"{name!r} is given twice")
        seen.add(name)


def _fault_of(parameter: Parameter, value: float) -> str | None:
    if parameter.lower > parameter.upper:
        return f"the lower bound {parameter.lower:g} is above the upper bound {parameter.upper:g}"
    if not parameter.lower <= value <= parameter.upper:
        return f"the value {value:g} lies outside the bounds [{parameter.lower:g}, {parameter.upper:g}]"
    if parameter.log and not parameter.fixed and value <= 0:
        return f"a parameter on the log scale needs a positive value, not {value:g}"
    return None


def _check_input(series: Input, field: str) -> None:
    times = series.times
    if len(times) != len(series.values) or not len(times):
        raise InputError(
            field, f"needs as many values as times, and at least one; found {len(series.values)} and {len(times)}"
        )
    if len(times) > 1 and (wrong := np.flatnonzero(times[1:] <= times[:-1])).size:
        raise InputError(f"{field}.times", f"must increase, but {times[wrong[0] + 1]:g} follows {times[wrong[0]]:g}")


def _check_experiment(model: Model, experiment: Experiment, field: str) -> None:
    if experiment.initial:
        require_known(experiment.initial, {state.name for state in model.states}, f"{field}.initial", "a state")
    if experiment.parameters:
        own = {parameter.name: parameter for parameter in model.parameters if parameter.per_experiment}
        require_known(experiment.parameters, own, f"{field}.parameters", "a per_experiment parameter")
        for name, value in experiment.parameters.items():
            if fault := _fault_of(own[name], value):
                raise InputError(f"{field}.parameters.{name}", fault)
    if experiment.steady_inputs is not None:
        if not model.states:
            raise InputError(f"{field}.steady_state", "the model has no states")
        require_known(
            experiment.steady_inputs, [each.name for each in model.inputs], f"{field}.steady_state", "an input"
        )
    if experiment.inputs:
        overridden = [each.name for each in experiment.inputs]
        require_known(overridden, [each.name for each in model.inputs], f"{field}.inputs", "an input")
        require_distinct(overridden, f"{field}.inputs")
        for each in experiment.inputs:
            _check_input(each, f"{field}.inputs.{each.name}")
    for column in experiment.measurements:
        if column.sigmas is not None and (wrong := np.flatnonzero(column.sigmas <= 0)).size:
            time, sigma = experiment.times[column.rows[wrong[0]]], column.sigmas[wrong[0]]
            raise InputError(f"{field}.data.{column.name}_sigma", f"must be positive, but is {sigma:g} at t = {time:g}")
