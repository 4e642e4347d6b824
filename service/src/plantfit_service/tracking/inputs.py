"""The inputs over a window and beyond it, from the problem, the logged values and a plan."""

import math

import numpy as np

from plantfit_service.model.spec import Input
from plantfit_service.solver.schedule import inputs_of
from plantfit_service.tracking.options import Plant
from plantfit_service.tracking.window import NEVER, Window


def window_inputs(plant: Plant, window: Window) -> list[Input]:
    """Each input over a window: as the problem has it until a value is logged, and then each logged value held."""
    inputs = inputs_of(plant.model.spec, plant.experiment)
    for column, given in enumerate(inputs):
        if window.input_times[-1, column] != NEVER:
            first = 0 if window.input_times[0, column] != NEVER else (window.input_times[:, column] != NEVER).argmax()
            logged = Input(given.name, window.times[first:], window.inputs[first:, column])
            inputs[column] = _spliced(given, logged, window.times.item(0)) if first else logged
    return inputs


def planned_inputs(plant: Plant, window: Window) -> list[Input]:
    """Each input from the last node on: as the plan has it, where there is one."""
    plan = {each.name: each for each in plant.plan}
    return [
        _spliced(each, plan[each.name], window.time) if each.name in plan else each
        for each in window_inputs(plant, window)
    ]


def _spliced(before: Input, after: Input, start: float) -> Input:
    """One series from `start` until the first time of another, and then that."""
    if after.times[0] <= start:
        return after
    inner = before.times[(before.times > start) & (before.times < after.times[0])]
    times = np.concatenate(([start], inner))
    if not before.linear and not after.linear:
        return Input(after.name, np.concatenate((times, after.times)), np.concatenate((before.at(times), after.values)))
    # A series is all steps or all ramps, so each step becomes a ramp as short as a number allows.
    steps = np.concatenate((inner, after.times))
    times = np.unique(np.concatenate((times, steps, np.nextafter(steps, -math.inf))))
    return Input(after.name, times, np.where(times < after.times[0], before.at(times), after.at(times)), linear=True)
