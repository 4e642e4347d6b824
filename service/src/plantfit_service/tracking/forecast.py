"""The states and outputs to come, with the errors that the estimates, the drift and the process noise give them."""

import math
from typing import NamedTuple

import numpy as np

from plantfit_service.model.spec import Floats
from plantfit_service.solver.solver import Solver
from plantfit_service.tracking.inputs import planned_inputs
from plantfit_service.tracking.options import Plant
from plantfit_service.tracking.shooting import Shooter
from plantfit_service.tracking.smoother import deviations
from plantfit_service.tracking.variables import Variables
from plantfit_service.tracking.window import Window

MOST_STEPS = 50


class Forecast(NamedTuple):
    times: Floats
    values: Floats  # [time, name], as is the next
    standard_errors: Floats
    sigmas: dict[str, Floats]  # of a new reading, where that is known


def forecast(plant: Plant, variables: Variables, solver: Solver, window: Window) -> Forecast:
    """Raises SolveError or StoppedError."""
    leads = plant.options.forecast
    pace = window.pace or leads.item(0)
    times, asked = _nodes(window.time, leads, pace)
    inputs = planned_inputs(plant, window)
    point, guess, covariance = window.points[-1], window.guesses[-1], window.covariance
    points, guesses = np.tile(point, (len(times), 1)), np.tile(guess, (len(times), 1))
    shots = Shooter(plant, variables, solver, times, inputs).follow(points, guesses, 0, stoppable=True)
    rates, room = variables.noise(window.sizes, point, 1.0, pace), variables.room(window.sizes, point, covariance)
    noise = np.diff(np.minimum(np.outer(times - times[0], rates), room), axis=0)
    covariances = [covariance]
    for transition, variances in zip(shots.transitions[1:], noise, strict=True):
        covariances.append(transition @ covariances[-1] @ transition.T + np.diag(variances))
    errors = deviations(shots.slopes[asked], np.array(covariances)[asked])
    values, sigmas = shots.values[asked], {}
    for column, name in enumerate(plant.model.spec.measurable):
        if name in plant.sigmas:
            sigmas[name] = np.array([plant.sigma(name, value) for value in values[:, column].tolist()])
        elif (sensor := window.sensors.get(name)) and not sensor.is_novice:
            sigmas[name] = np.full(len(asked), sensor.learned_sigma(sensor.reading, 0.0))
    return Forecast(times[asked], values, errors, sigmas)


def _nodes(now: float, leads: Floats, pace: float) -> tuple[Floats, list[int]]:
    """The times, and which of them were asked for. More lie between, since drift acts on the states all the way."""
    step, nodes, asked = max(pace, leads.item(-1) / MOST_STEPS), [0.0], []
    for lead in leads.tolist():
        last = nodes[-1]
        parts = max(math.floor((lead - last) / step + 0.5), 1)
        nodes += [last + (lead - last) * part / parts for part in range(1, parts)] + [lead]
        asked.append(len(nodes) - 1)
    return now + np.array(nodes), asked
