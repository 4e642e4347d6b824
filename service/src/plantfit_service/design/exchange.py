"""The discrete search: sequential design, then Fedorov's exchange, with seeded kicks out of local optima."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plantfit_service.design.goals.goal import Goal
from plantfit_service.design.grids import SLACK
from plantfit_service.design.plan import Plan
from plantfit_service.design.space import Space
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop

_WORTHWHILE = 1e-7
_MOST_PASSES = 12
_HASTY = 24  # after a stop, further samples repeat the last so many
# Kicks are counted, not timed, so that a plan depends on the seed alone.
_EFFORT, _COST_OF_A_CALL, _MOST_KICKS = 3e5, 1000, 40


class Choice(NamedTuple):
    """Choices compare as tuples: first by the samples that are missing, then by value."""

    filled: int  # minus the number of samples that no candidate was left for
    value: float
    chosen: list[int]


class Exchange:
    """Chooses among candidates, whose rows are [candidate, draw, row, width]. One may be chosen many times."""

    def __init__(self, space: Space, goal: Goal, candidates: Plan, rows: Floats, stop: Stop) -> None:
        self._space, self._goal, self._candidates, self._rows, self._stop = space, goal, candidates, rows, stop
        self._costs, self._budget = space.costs[candidates.assays], space.options.budget
        self._priced = self._budget is not None and bool(np.ptp(self._costs))

    def search(self, start: list[int], rng: np.random.Generator, effort: float = 1.0) -> Choice:
        """The best plan found from a start that keeps the rules, and may be short of samples."""
        best = self._descend(self._fill(start, thrifty=True))
        work = self._rows[..., 0].size * self._goal.expense + _COST_OF_A_CALL * max(1, self._goal.expense / 20)
        kicks = min(_MOST_KICKS, max(_EFFORT / (work * len(set(best.chosen))), 1)) * effort
        for _ in range(round(kicks)):
            if self._stop.requested:
                break
            trial = self._descend(self._kick(best.chosen, rng))
            best = trial if _is_better(trial, best) else best
        return best

    def _descend(self, chosen: list[int]) -> Choice:
        """Replaces one sample at a time by the best that may take its place, until none gains."""
        best, settled = self._judge(chosen), set[int]()
        for _ in range(_MOST_PASSES):
            for candidate in dict.fromkeys(best.chosen):
                while candidate in best.chosen and candidate not in settled and not self._stop.requested:
                    trial = self._replaced(best, candidate)
                    if _is_better(trial, best):
                        best, settled = trial, set()
                    else:
                        settled.add(candidate)
            if settled >= set(best.chosen):
                break
        return best

    def _replaced(self, choice: Choice, candidate: int) -> Choice:
        rest = list(choice.chosen)
        rest.remove(candidate)
        trials = [self._fill(rest, thrifty=thrifty) for thrifty in (False, True)[: 1 + self._priced]]
        return max((self._judge(each) for each in trials if each != [*rest, candidate]), default=choice)

    def _kick(self, chosen: list[int], rng: np.random.Generator) -> list[int]:
        """Drops some samples, and forces in one or two at random."""
        dropped = int(rng.integers(1, min(len(chosen), 3 + len(chosen) // 4) + 1)) + 1
        kept = rng.permutation(chosen)[dropped:].tolist()
        for _ in range(int(rng.integers(1, 3))):
            if (allowed := np.flatnonzero(self._allowed(kept))).size:
                kept.append(int(rng.choice(allowed)))
        return self._fill(kept, thrifty=bool(rng.integers(2)))

    def _fill(self, chosen: list[int], *, thrifty: bool) -> list[int]:
        """Adds the best candidate, again and again. If `thrifty`, the best for its cost."""
        chosen = list(chosen)
        while (allowed := self._allowed(chosen)).any():
            if self._stop.requested and len(chosen) >= _HASTY:
                again = chosen[-_HASTY]
                chosen.append(again if allowed[again] else int(allowed.argmax()))
                continue
            gram = self._goal.gram(self._rows[chosen])
            scores = self._goal.additions(gram, self._rows if allowed.all() else self._rows[allowed])
            if thrifty and self._priced:
                scores = (scores - self._goal.screen(gram)) / self._costs[allowed]
            chosen.append(int(np.flatnonzero(allowed)[np.nan_to_num(scores, nan=-np.inf).argmax()]))
        return chosen

    def _allowed(self, chosen: list[int]) -> NDArray[np.bool_]:
        """[candidate]: those that may be added."""
        allowed = np.full(len(self._rows), len(chosen) < self._space.samples)
        if self._budget is not None:
            allowed &= (self._costs + self._costs[chosen].sum()) * SLACK <= self._budget
        if (spacing := self._space.options.spacing) and allowed.any():
            runs, times = self._candidates.runs, self._candidates.points[:, 0]
            near = np.abs(times[:, None] - times[chosen]) < spacing * SLACK
            allowed &= ~(near & (runs[:, None] == runs[chosen])).any(axis=1)
        return allowed

    def _judge(self, chosen: list[int]) -> Choice:
        missing = self._space.samples - len(chosen) if self._budget is None else 0
        return Choice(-missing, float(self._goal.value(self._goal.gram(self._rows[chosen]))), chosen)


def _is_better(trial: Choice, best: Choice) -> bool:
    return (trial.filled, trial.value) > (best.filled, best.value + _WORTHWHILE)
