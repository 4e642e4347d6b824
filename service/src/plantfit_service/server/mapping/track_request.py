"""The TrackRequest message, but for its state."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from plantfit.v1 import fit_pb2, model_pb2, problem_pb2, track_pb2
from plantfit_service.errors import InputError, suggestion
from plantfit_service.model import spec
from plantfit_service.model.cache import ModelCache
from plantfit_service.model.checks import require_known
from plantfit_service.server.mapping.experiment import DEFAULT_EXPERIMENTS, read_experiments
from plantfit_service.server.mapping.fields import read_finite, read_floats, read_numbers
from plantfit_service.server.mapping.matrix import read_matrix
from plantfit_service.server.mapping.model import read_input, read_model
from plantfit_service.server.mapping.problem import read_fit_options, read_noise_model
from plantfit_service.server.mapping.solver import read_solver_options
from plantfit_service.tracking.options import LARGEST, LONGEST_HORIZON, Calibration, Plant, Reading, TrackOptions
from plantfit_service.tracking.window import NEVER

_LEAST_THRESHOLD = 2.0


def read_plant(request: track_pb2.TrackRequest, models: ModelCache) -> Plant:
    problem, model = request.problem, read_model(request.problem.model)
    if len(problem.experiments) > 1:
        raise InputError("experiments", f"tracking follows one experiment, not {len(problem.experiments)}")
    [experiment] = read_experiments(problem.experiments, model) or DEFAULT_EXPERIMENTS
    if len(experiment.times):
        raise InputError(f"experiments.{experiment.name}.data", "tracking takes its data as `readings`, not here")
    sigmas, relative, correlations = read_noise_model(problem.noise, model)
    for name, _ in correlations:
        raise InputError(f"noise.{name}.correlation", "tracking takes the noise of each name as independent")
    if problem.fit.constraints:
        raise InputError("fit.constraints", "tracking keeps to bounds alone; write these as bounds, or remove them")
    if problem.fit.covariance == problem_pb2.COVARIANCE_KNOWN:
        sigmas = dict.fromkeys(model.measurable, 1.0) | sigmas
    options = _read_options(request.options, experiment.start if problem.experiments else None)
    solver, plan = read_solver_options(problem.solver), _read_plan(request.forecast_inputs, model)
    has_priors = bool(problem.priors) or problem.fit.HasField("prior_fit")
    return Plant(models.get(model, (experiment,)), experiment, sigmas, options, solver, plan, relative, has_priors)


def read_confidence(request: track_pb2.TrackRequest) -> float:
    return read_fit_options(request.problem.fit).confidence


def read_time(time: float, field: str) -> float:
    if abs(read_finite(time, field)) > LARGEST:
        raise InputError(field, f"must lie between {-LARGEST:g} and {LARGEST:g}, not {time:g}")
    return time


def read_readings(messages: Iterable[track_pb2.Reading], model: spec.Model) -> list[Reading]:
    is_input = dict.fromkeys(model.measurable, False) | {each.name: True for each in model.inputs}
    readings = []
    for message in messages:
        name, field = message.name, f"readings.{message.name}"
        if name not in is_input:
            raise InputError(field, f"is not a state, an output or an input{suggestion(name, is_input)}")
        sigma = message.sigma if message.HasField("sigma") else None
        if sigma is not None and is_input[name]:
            raise InputError(f"{field}.sigma", "an input is taken as known, and has no sigma")
        if sigma is not None and not 1 / LARGEST <= sigma <= LARGEST:
            raise InputError(f"{field}.sigma", f"must be positive, from {1 / LARGEST:g} to {LARGEST:g}, not {sigma}")
        bad = message.bad or not abs(message.value) <= LARGEST
        readings.append(Reading(name, read_time(message.time, f"{field}.time"), message.value, sigma, bad))
    return readings


def read_calibration(message: fit_pb2.FitResponse) -> Calibration:
    names = tuple(each.name for each in message.parameters)
    values = [read_finite(each.value, f"fit.parameters.{each.name}") for each in message.parameters]
    if tuple(message.covariance.names) != names:
        raise InputError("fit.covariance", "needs a row and a column for each of the fit's parameters, in their order")
    return Calibration(names, np.array(values), read_matrix(message.covariance, "fit.covariance"))


def _read_options(message: track_pb2.TrackOptions, start: float | None) -> TrackOptions:
    horizon = message.horizon if message.HasField("horizon") else TrackOptions.horizon
    if not 1 <= horizon <= LONGEST_HORIZON:
        raise InputError("track.horizon", f"must lie between 1 and {LONGEST_HORIZON}, not {horizon}")
    threshold = message.spike_threshold if message.HasField("spike_threshold") else TrackOptions.spike_threshold
    if not threshold >= _LEAST_THRESHOLD:
        raise InputError("track.spike_threshold", f"must be at least {_LEAST_THRESHOLD:g}, not {threshold:g}")
    leads = read_floats(message.forecast, "track.forecast")
    if len(leads) and not (leads[0] > 0 and (leads[1:] > leads[:-1]).all() and leads[-1] <= LARGEST):
        raise InputError("track.forecast", "the times ahead must be positive, and increase")
    start = message.start if message.HasField("start") else start
    return TrackOptions(
        horizon=horizon,
        drift=_read_deviations(message.drift, "track.drift"),
        process_noise=_read_deviations(message.process_noise, "track.process_noise"),
        uncertainty=_read_deviations(message.uncertainty, "track.uncertainty"),
        max_uncertainty=_read_deviations(message.max_uncertainty, "track.max_uncertainty"),
        spike_threshold=threshold,
        start=None if start is None else read_time(start, "track.start"),
        forecast=leads,
    )


def _read_deviations(numbers: Mapping[str, float], field: str) -> dict[str, float]:
    deviations = read_numbers(numbers, field)
    for name, deviation in deviations.items():
        if not 0 <= deviation <= LARGEST:
            raise InputError(f"{field}.{name}", f"is a standard deviation, from 0 to {LARGEST:g}, not {deviation:g}")
    return deviations


def _read_plan(messages: Iterable[model_pb2.Input], model: spec.Model) -> tuple[spec.Input, ...]:
    plan: dict[str, spec.Input] = {}
    for message in messages:
        series, field = read_input(message, "forecast_inputs"), f"forecast_inputs.{message.name}"
        require_known([series.name], [each.name for each in model.inputs], "forecast_inputs", "an input")
        if series.name in plan:
            raise InputError(field, "is given twice")
        if np.diff(series.times).min(initial=math.inf) <= 0:
            raise InputError(f"{field}.times", "must increase")
        plan[series.name] = series if message.times else spec.Input(series.name, np.array([NEVER]), series.values)
    return tuple(plan.values())
