"""Track: from the last window and the new readings to the estimates, and the next window."""

import itertools
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from plantfit_service.errors import InputError, SolveError, StoppedError
from plantfit_service.findings import Finding
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop
from plantfit_service.tracking.forecast import Forecast, forecast
from plantfit_service.tracking.options import Calibration, Plant, Reading
from plantfit_service.tracking.screening import Innovation
from plantfit_service.tracking.start import first_window
from plantfit_service.tracking.update import Outcome, Update
from plantfit_service.tracking.variables import Variables
from plantfit_service.tracking.window import Window
from plantfit_service.work import Work

_LEFT_OUT = {
    "SPIKE": "lies too far from its prediction, and is left out as a spike",
    "TOO_LATE": "is older than the horizon, and is left out; a longer horizon would take it",
    "FAILED": "is left out, because the model gave nothing to compare it with",
}

Row = tuple[float, list[Reading]]


@frozen(eq=False)
class Tracked:
    window: Window
    outcome: Outcome
    values: Floats  # [name], as is the next
    standard_errors: Floats
    innovations: list[Innovation]
    forecast: Forecast | None
    findings: tuple[Finding, ...]
    work: Work


def track(
    plant: Plant,
    variables: Variables,
    origin: Window | Calibration | None,
    readings: Sequence[Reading],
    time: float | None,
    stop: Stop,
) -> Tracked:
    """Several times in one call give the numbers that they would give one by one. A window is changed in place."""
    by_time = attrgetter("time")
    rows = [(at, list(group)) for at, group in itertools.groupby(sorted(readings, key=by_time), by_time)]
    if time is not None and (not rows or time > rows[-1][0]):
        rows.append((time, []))
    with np.errstate(all="ignore"):  # what is not finite is caught where it matters
        window = origin if isinstance(origin, Window) else _start(plant, variables, rows, origin, stop)
        update = Update(plant, variables, window, stop)
        for row in rows:
            stop.final.check()
            update.take(*row)
        values, errors = update.latest()
        ahead = _forecast(update) if len(plant.options.forecast) else None
    if origin is None and plant.has_priors:
        update.warn("UNUSED", "Tracking does not read the priors. Start it from a fit, or give track.uncertainty.")
    _warn_of_readings(update)
    _warn_of_bounds(update)
    findings, work = tuple(update.findings.values()), update.work + update.solver.work
    return Tracked(window, update.outcome, values, errors, update.innovations, ahead, findings, work)


def _start(plant: Plant, variables: Variables, rows: list[Row], fit: Calibration | None, stop: Stop) -> Window:
    """The first row's inputs hold from the start, as they do in a fit."""
    spec, start = plant.model.spec, plant.options.start
    if not rows and start is None:
        raise InputError("time", "the first call needs a time or a reading")
    first, readings = rows[0] if rows else (start or 0.0, [])
    if start is None or not spec.states:
        start = first
    if first < start:
        raise InputError("readings", f"t = {first:.12g} lies before the start, at {start:.12g}; set track.start")
    names = {each.name for each in spec.inputs}
    inputs = {each.name: each.value for each in readings if each.name in names and not each.bad}
    return first_window(plant, variables, start, inputs, fit, stop)


def _forecast(update: Update) -> Forecast | None:
    try:
        return forecast(update.plant, update.variables, update.solver, update.window)
    except SolveError as error:
        update.warn("NO_FORECAST", f"The forecast failed ({error}).")
    except StoppedError:
        update.warn("NO_FORECAST", "There was no time left for the forecast.")
    return None


def _warn_of_readings(update: Update) -> None:
    for each in update.innovations:
        name, time, value = each.reading[:3]
        if each.status in _LEFT_OUT and (each.status != "FAILED" or update.outcome < Outcome.PREDICTED):
            update.warn(
                "READING_LEFT_OUT", f"{name} = {value:.6g} at t = {time:.12g} {_LEFT_OUT[each.status]}.", (name,)
            )
    if names := tuple(sorted(name for name, sensor in update.window.sensors.items() if sensor.misfits)):
        message = (
            f"The readings of {', '.join(names)} keep missing their predictions, so the errors may be too small. "
            "Check the sensors, their sigmas and the model, or allow more drift or process noise."
        )
        update.warn("LASTING_MISFIT", message, names)


def _warn_of_bounds(update: Update) -> None:
    variables, point = update.variables, update.window.points[-1]
    bounded = np.flatnonzero((point <= variables.lower) | (point >= variables.upper))
    if names := tuple(variables.names[i] for i in bounded if i >= variables.state_count):
        message = (
            f"On a bound: {', '.join(names)}. The errors are computed as if there were none, and are only a guide."
        )
        update.warn("ON_BOUND", message, names)
