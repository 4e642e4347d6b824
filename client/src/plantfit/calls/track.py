"""The call of Track."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError

from plantfit.calls.base import Call, checked
from plantfit.calls.earlier import checked_fit
from plantfit.errors import InputError, naming, suggestion
from plantfit.files.scalars import mismatch, plain, real
from plantfit.problem import Problem, experiment_names
from plantfit.results.fit import FitResult
from plantfit.results.track import TrackingState, TrackResult
from plantfit.v1 import problem_pb2, track_pb2, tracking_state_pb2


class Reading(NamedTuple):
    """A measurement or an input, with a time, a sigma or a quality of its own."""

    name: str
    value: float | None  # None: missing
    time: float | None = None  # None: that of the update
    sigma: float | None = None
    bad: bool = False


Readings = Mapping[str, float | None] | Iterable[Reading]
State = TrackingState | tracking_state_pb2.TrackingState | bytes


def track(
    problem: Problem,
    time: float | None = None,
    readings: Readings = (),
    *,
    state: State | None = None,
    fit: FitResult | None = None,
    experiment: str | None = None,
    forecast_inputs: Mapping[str, Any] | None = None,
    timeout: float | None = None,
    **options: Any,
) -> Call[TrackResult]:
    """One update, from the `state` of the last, or else from a `fit` or the problem's values.

    The problem's own data play no part. `forecast_inputs` are written as `[inputs]` are.
    The `options` override `[track]`.
    """
    with naming(checked(problem).path):
        request = problem.request(track_pb2.TrackRequest, **options)
        keep_conditions(request.problem, experiment)
        if time is not None:
            request.time = real(plain(time), "time")
        _add_readings(request, readings)
        if state is not None and fit is not None:
            raise InputError("give a state to continue from, or a fit to start from, but not both")
        if state is not None:
            request.state.CopyFrom(state_message(state))
        if fit is not None:
            request.fit.parameters.extend(checked_fit(fit).proto.parameters)
            request.fit.covariance.CopyFrom(fit.proto.covariance)
        if forecast_inputs is not None:
            problem.spelling().assign(request, "forecast_inputs", forecast_inputs, "forecast_inputs")
    return Call("Track", request, TrackResult, timeout, path=problem.path)


def keep_conditions(problem: problem_pb2.Problem, experiment: str | None) -> None:
    """Removes all experiments but one, and that one's data."""
    names = experiment_names(problem)
    if experiment is None and len(names) > 1:
        raise InputError(f"experiment: name the one whose conditions hold, of {', '.join(names)}")
    if experiment is not None and experiment not in names:
        raise InputError(f"experiment: there is no {experiment!r}{suggestion(experiment, names)}")
    if names:
        position = 0 if experiment is None else names.index(experiment)
        del problem.experiments[position + 1 :], problem.experiments[:position]
        problem.experiments[0].name = names[position]
        problem.experiments[0].ClearField("data")


def state_message(state: object) -> tracking_state_pb2.TrackingState:
    if isinstance(state, TrackingState):
        state = state.proto
    if isinstance(state, tracking_state_pb2.TrackingState):
        return state
    if not isinstance(state, bytes | bytearray | memoryview):
        raise InputError(f"state: expected a result's `state`, or its bytes, found a {type(state).__name__}")
    try:
        return tracking_state_pb2.TrackingState.FromString(bytes(state))
    except DecodeError:
        raise InputError("state: is damaged: these bytes are no tracking state") from None


def _add_readings(request: track_pb2.TrackRequest, readings: Any) -> None:
    if hasattr(readings, "items"):
        readings = [Reading(name, value) for name, value in readings.items()]
    for reading in readings if isinstance(readings, Iterable) else [readings]:
        if not isinstance(reading, Reading) or not isinstance(reading.name, str):
            raise mismatch("readings", "values by name, or a list of plantfit.Reading", reading)
        place = f"readings.{reading.name}"
        if reading.time is None and not request.HasField("time"):
            raise InputError(f"{place}: has no time, and neither has the update")
        if reading.value is not None:
            value = plain(reading.value)
            request.readings.add(
                name=reading.name,
                time=request.time if reading.time is None else real(plain(reading.time), f"{place}.time"),
                value=value if isinstance(value, float) else real(value, place),
                sigma=None if reading.sigma is None else real(plain(reading.sigma), f"{place}.sigma"),
                bad=bool(reading.bad),
            )
