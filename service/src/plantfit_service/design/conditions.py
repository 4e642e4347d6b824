"""The conditions of a new run that a design may choose, as a point of the unit box."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plantfit_service.design.options import Range
from plantfit_service.model.parser import as_number
from plantfit_service.model.spec import Experiment, Floats, Input, Model
from plantfit_service.solver.schedule import inputs_of

_FEWEST_TRIALS, _MOST_TRIALS = 4, 16  # for each start
_MOST_IN_ALL = 400


@dataclass(frozen=True)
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
        cube = (rng.random((count, size)).argsort(axis=0) + 0.5) / count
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
