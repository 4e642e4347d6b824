"""What a design may set: the conditions of a new run, as a point of the unit box, or the inputs of each sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plantfit_service.design.grids import latin_hypercube
from plantfit_service.design.options import WHOSE, DesignOptions, Range
from plantfit_service.design.runs import Run
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.frozen import frozen
from plantfit_service.model.checks import require_known
from plantfit_service.model.parser import as_number
from plantfit_service.model.spec import Experiment, Floats, Input, Model
from plantfit_service.solver.schedule import inputs_of

_FEWEST_TRIALS, _MOST_TRIALS = 4, 16  # for each start
_MOST_IN_ALL = 400


@frozen()
class Conditions:
    """The initial values come first, then the level of each step of each input. Every input has its `times`."""

    initial: tuple[Range, ...] = ()
    inputs: tuple[Range, ...] = ()

    def __len__(self) -> int:
        return len(self.initial) + sum(len(each.times) for each in self.inputs)

    def apply(self, experiment: Experiment, shares: Floats) -> Experiment:
        """The experiment with each condition at this share of the way from its lower bound to its upper."""
        lower, upper = self._bounds()
        levels = (lower * (1 - shares) + upper * shares).clip(lower, upper)
        initial = {each.name: repr(float(level)) for each, level in zip(self.initial, levels, strict=False)}
        inputs, first = {each.name: each for each in experiment.inputs}, len(initial)
        for each in self.inputs:
            inputs[each.name] = Input(each.name, np.array(each.times), levels[first : first + len(each.times)])
            first += len(each.times)
        return replace(experiment, initial={**experiment.initial, **initial}, inputs=tuple(inputs.values()))

    def trials(self, model: Model, experiment: Experiment, starts: int, rng: np.random.Generator) -> Floats:
        """[trial, condition] to start from: the run as it stands, constant shares, and a Latin hypercube.

        Limits mostly bind at high levels, so a third of the hypercube is drawn towards the low ones.
        """
        size = len(self)
        if not size:
            return np.zeros((1, 0))
        count = min(starts * min(max(2 * size, _FEWEST_TRIALS), _MOST_TRIALS), _MOST_IN_ALL)
        cube = latin_hypercube(count, size, rng)
        cube[::3] **= 4
        constant = np.repeat([[0.5], [0.0], [1.0], [0.1]], size, axis=1)
        return np.vstack((self._shares_of(model, experiment), constant, cube))

    def _shares_of(self, model: Model, experiment: Experiment) -> Floats:
        lower, upper = self._bounds()
        texts = {state.name: state.initial for state in model.states} | dict(experiment.initial)
        numbers = [as_number(texts[each.name]) for each in self.initial]
        series = {each.name: each for each in inputs_of(model, experiment)}
        levels = np.array(
            [np.nan if number is None else number for number in numbers]
            + [level for each in self.inputs for level in series[each.name].at(np.array(each.times))]
        )
        shares: Floats = (levels - lower) / np.where(upper > lower, upper - lower, 1)
        return np.nan_to_num(shares, nan=0.5).clip(0, 1)

    def _bounds(self) -> tuple[Floats, Floats]:
        ranges: Sequence[Range] = [*self.initial, *(each for each in self.inputs for _ in each.times)]
        return np.array([each.lower for each in ranges]), np.array([each.upper for each in ranges])


def lay_out_conditions(problems: Sequence[Problem], runs: Sequence[Run], options: DesignOptions) -> Conditions:
    """What may be chosen of a new run. Equal steps divide the time from its start to the end of its window."""
    for problem, whose in zip(problems, WHOSE, strict=False):
        model = problem.model.spec
        states = [state.name for state in model.states if not state.algebraic]
        require_known((each.name for each in options.initial), states, "design.initial", f"a state with a rate{whose}")
        inputs = [each.name for other in ([problem] if model.states else problems) for each in other.model.spec.inputs]
        require_known((each.name for each in options.inputs), inputs, "design.inputs", f"an input{whose}")
        require_known(
            (each.name for each in options.bounds), model.measurable, "design.bounds", f"a state or an output{whose}"
        )
    if not problems[0].model.spec.states or not runs[-1].is_new:
        return Conditions()
    start, end = problems[0].experiments[-1].start, runs[-1].window[1]
    return Conditions(options.initial, tuple(_with_times(each, start, end) for each in options.inputs))


def _with_times(profile: Range, start: float, end: float) -> Range:
    if not profile.times:
        times = np.linspace(start, end, profile.steps or 1, endpoint=False)
        return replace(profile, times=tuple(np.unique(times).tolist()))
    if profile.times[0] != start or (len(profile.times) > 1 and profile.times[-1] >= end):
        cause = f"must begin at the run's start, {start:g}, and end before its window does, at {end:g}"
        raise InputError(f"design.inputs.{profile.name}.times", cause)
    return profile


def lay_out_settings(problems: Sequence[Problem], options: DesignOptions) -> tuple[Range, ...]:
    """The inputs that each sample of a model without states sets: those given, and those that its data vary."""
    if problems[0].model.spec.states:
        return ()
    for each in options.inputs:
        if each.times or each.steps:
            cause = "a model without states takes each sample with its own inputs, and has no steps"
            raise InputError(f"design.inputs.{each.name}", cause)
    logged: dict[str, list[float]] = {}
    for experiment in (each for problem in problems for each in problem.experiments):
        for column in experiment.input_columns:
            logged.setdefault(column.name, []).extend((float(column.values.min()), float(column.values.max())))
    spanned = {name: Range(name, min(ends), max(ends)) for name, ends in logged.items()}
    if options.replicate:
        require_known(spanned, [each.name for each in problems[0].model.spec.inputs], "design.replicate", "an input")
    return tuple((spanned | {each.name: each for each in options.inputs}).values())
