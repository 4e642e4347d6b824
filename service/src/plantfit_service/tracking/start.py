"""The first window: one node at the start, from the problem's values or from a fit."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from plantfit_service.errors import InputError, suggestion
from plantfit_service.estimation.block_matrix import among
from plantfit_service.model.spec import Floats, Input
from plantfit_service.solver.columns import ByParameter
from plantfit_service.solver.solver import Solver
from plantfit_service.stop import Stop
from plantfit_service.tracking.options import LARGEST, Calibration, Plant
from plantfit_service.tracking.variables import Variables
from plantfit_service.tracking.window import NEVER, Window


def first_window(
    plant: Plant, variables: Variables, time: float, inputs: Mapping[str, float], fit: Calibration | None, stop: Stop
) -> Window:
    """`inputs` are the first that were logged. The initial states inherit the errors of the parameters in them."""
    spec, count = plant.model.spec, variables.state_count
    parameters, fitted = plant.experiment.parameter_values(spec), {}
    if fit:
        fitted = _fitted(plant, variables, fit)
        parameters[variables.tracked[[i - count for i in fitted]]] = fit.values[list(fitted.values())]
    states, sensitivities = _initial_states(plant, variables, time, inputs, parameters, stop)
    values = np.concatenate((states[variables.differential], parameters[variables.tracked]))
    point, sizes = variables.to_point(values), _sizes(variables, values)
    covariance = _own_covariance(variables, sizes, point, fit, fitted)
    inheritance = np.eye(len(variables))
    units = np.where(variables.logarithmic, values, 1.0)
    inheritance[:count, count:] = sensitivities[variables.differential] * units[count:]
    covariance = inheritance @ covariance @ inheritance.T
    covariance = (covariance + covariance.T) / 2
    for name, value, variance in zip(variables.names, values, covariance.diagonal(), strict=True):
        if not abs(value) + math.sqrt(abs(variance)) <= 2 * LARGEST:
            raise InputError("track", f"{name} or its uncertainty starts beyond {LARGEST:g}; choose other units")
    readings, sigmas, weights = np.zeros((3, 1, len(spec.measurable)))
    return Window(
        times=np.array([time]),
        points=np.array([point]),
        guesses=np.array([states[variables.algebraic]]),
        noise=np.zeros((1, len(variables))),
        inputs=np.array([[inputs.get(each.name, 0.0) for each in spec.inputs]]),
        input_times=np.array([[time if each.name in inputs else NEVER for each in spec.inputs]]),
        readings=readings,
        sigmas=sigmas,
        weights=weights,
        arrival_mean=point,
        arrival_covariance=covariance,
        covariance=covariance.copy(),
        sizes=sizes,
        sensors={},
    )


def _fitted(plant: Plant, variables: Variables, fit: Calibration) -> dict[int, int]:
    """The position in the fit of each variable that it has. Other experiments' own parameters are passed over."""
    spec, experiment, positions = plant.model.spec, plant.experiment, {}
    known = {each.name: each for each in spec.parameters}
    for position, (label, value) in enumerate(zip(fit.names, fit.values.tolist(), strict=True)):
        name, field = label.partition("[")[0], f"fit.parameters.{label}"
        if name not in known:
            raise InputError(field, f"the fit is of another model: this has no such parameter{suggestion(name, known)}")
        parameter = known[name]
        if label not in (name, f"{name}[{experiment.name}]"):
            continue
        if parameter.fixed and value != experiment.parameters.get(name, parameter.value):
            raise InputError(field, f"the problem fixes it at another value than the fit's {value!r}; give it that one")
        if not parameter.lower <= value <= parameter.upper or (parameter.log and not parameter.fixed and value <= 0):
            raise InputError(field, f"the fitted value {value:g} lies outside what the problem allows")
        if not parameter.fixed:
            positions[variables.names.index(name)] = position
    return positions


def _initial_states(
    plant: Plant, variables: Variables, time: float, inputs: Mapping[str, float], parameters: Floats, stop: Stop
) -> tuple[Floats, Floats]:
    """The states after any settling and any events at the start, and their derivatives [state, tracked parameter]."""
    series = {each.name: each for each in plant.experiment.inputs}
    series |= {name: Input.constant(name, value) for name, value in inputs.items()}
    experiment = replace(plant.experiment, start=time, inputs=tuple(series.values()))
    names = [state.name for state in plant.model.spec.states]
    wrt = [ByParameter(j) for j in variables.tracked.tolist()]
    run = Solver(plant.model, plant.solver, stop.final).prepare(experiment, names, np.array([time]), wrt)
    values, sensitivities = run.solve(parameters)
    return values[0], sensitivities[0]


def _sizes(variables: Variables, values: Floats) -> Floats:
    """A parameter that starts at 0 has the size 1, and none is larger than the span of its bounds."""
    sizes = np.abs(values)
    for i, parameter in enumerate(variables.parameters, start=variables.state_count):
        if not parameter.log:
            sizes[i] = min(sizes[i] or 1.0, parameter.upper - parameter.lower)
    return sizes


def _own_covariance(
    variables: Variables, sizes: Floats, point: Floats, fit: Calibration | None, fitted: Mapping[int, int]
) -> Floats:
    """A fit's errors count up to the default uncertainty, and the options override both. Its correlations stay."""
    deviations, correlation = variables.default_uncertainty(sizes, point), np.eye(len(variables))
    if fit:
        covariance = among(fit.covariance, np.array(list(fitted.values()), np.int64))
        determined = np.flatnonzero((covariance.diagonal() > 0) & (covariance.diagonal() < math.inf))
        rows, errors = np.array(list(fitted), np.int64)[determined], np.sqrt(covariance.diagonal()[determined])
        block = among(covariance, determined) / errors / errors[:, None]
        if not np.isfinite(block).all() or np.linalg.eigvalsh((block + block.T) / 2).min(initial=0) < -1e-6:
            raise InputError("fit.covariance", "is not a covariance matrix")
        correlation[np.ix_(rows, rows)] = block
        deviations[rows] = np.minimum(errors / np.where(variables.logarithmic, sizes, 1.0)[rows], deviations[rows])
    deviations = variables.given(variables.options.uncertainty, sizes, deviations)
    return correlation * deviations * deviations[:, None]
