"""The TrackResponse message, but for its state."""

import math
from statistics import NormalDist

import numpy as np

from plantfit.v1 import track_pb2, trajectory_pb2
from plantfit_service.server.mapping.fields import write_floats
from plantfit_service.server.mapping.results import write_warnings, write_work
from plantfit_service.tracking.forecast import Forecast
from plantfit_service.tracking.options import Plant
from plantfit_service.tracking.track import Tracked
from plantfit_service.tracking.variables import Variables

_LARGEST_LOGARITHM = 700.0


def write_tracked(
    message: track_pb2.TrackResponse, result: Tracked, plant: Plant, variables: Variables, confidence: float
) -> None:
    spec, quantile = plant.model.spec, -NormalDist().inv_cdf((1 - confidence) / 2)
    floors = [0.0 if state.positive else -math.inf for state in spec.states] + [-math.inf] * len(spec.outputs)
    message.time = result.window.time
    message.outcome = getattr(track_pb2, f"TRACK_OUTCOME_{result.outcome.name}")
    _write_parameters(message, result, plant, variables, quantile)
    rows = zip(spec.measurable, result.values.tolist(), result.standard_errors.tolist(), floors, strict=True)
    for position, (name, value, error, floor) in enumerate(rows):
        lower, upper = max(value - quantile * error, floor), value + quantile * error
        estimates = message.states if position < len(spec.states) else message.outputs
        estimates.add(name=name, value=value, standard_error=error, lower=lower, upper=upper)
    for each in result.innovations:
        message.innovations.add(
            name=each.reading.name,
            time=each.reading.time,
            measured=each.reading.value,
            predicted=each.predicted,
            value=each.value,
            standard_error=each.standard_error,
            sigma=each.sigma,
            status=f"READING_STATUS_{each.status}",
        )
    if result.forecast:
        _write_forecast(message.forecast, result.forecast, plant, floors, quantile)
    write_warnings(message.warnings, result.findings)
    write_work(message.work, result.work)


def _write_parameters(
    message: track_pb2.TrackResponse, result: Tracked, plant: Plant, variables: Variables, quantile: float
) -> None:
    """Intervals are symmetric on the search scale, and end at the bounds."""
    points = result.window.points[-1, variables.state_count :].tolist()
    variances = result.window.covariance.diagonal()[variables.state_count :].tolist()
    for parameter, point, variance in zip(variables.parameters, points, variances, strict=True):
        error = math.sqrt(max(variance, 0.0))
        ends = [point, point - quantile * error, point + quantile * error]
        if parameter.log:
            ends = [math.exp(min(end, _LARGEST_LOGARITHM)) for end in ends]
        value, lower, upper = (min(max(end, parameter.lower), parameter.upper) for end in ends)
        name, error = parameter.label(plant.experiment.name), error * value if parameter.log else error
        message.parameters.add(name=name, value=value, standard_error=error, lower=lower, upper=upper)


def _write_forecast(
    message: trajectory_pb2.Trajectory, forecast: Forecast, plant: Plant, floors: list[float], quantile: float
) -> None:
    message.experiment = plant.experiment.name
    write_floats(message, times=forecast.times)
    for column, name in enumerate(plant.model.spec.measurable):
        series = message.series.add(name=name)
        values, errors = forecast.values[:, column], forecast.standard_errors[:, column]
        write_floats(series, values=values)
        write_floats(series, standard_errors=errors)
        with np.errstate(all="ignore"):
            write_floats(series, confidence_lower=np.maximum(values - quantile * errors, floors[column]))
            write_floats(series, confidence_upper=values + quantile * errors)
            if name in forecast.sigmas:
                reach = quantile * np.hypot(errors, forecast.sigmas[name])
                write_floats(series, prediction_lower=values - reach)
                write_floats(series, prediction_upper=values + reach)
