"""Fits all candidates, and lets the two of each nested pair start from each other's optimum."""

from collections.abc import Mapping, Sequence
from functools import partial

from plantfit_service.discrimination.borrowing import starting_from
from plantfit_service.discrimination.embedding import Embedding, embed
from plantfit_service.discrimination.fitting import Failure, Fitted, attempt, better
from plantfit_service.discrimination.nesting import levels
from plantfit_service.discrimination.options import Nesting
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.variants import starting_at
from plantfit_service.parallel import Map
from plantfit_service.stop import Stop
from plantfit_service.work import Work


class Contest:
    """The best fit so far of each candidate.

    A smaller model in a poor local minimum would be rejected unjustly, and a larger one would hide its gain.
    """

    def __init__(self, problems: Mapping[str, Problem], nestings: Sequence[Nesting], stop: Stop, spread: Map) -> None:
        self.problems, self.nestings, self._stop, self._spread = problems, nestings, stop, spread
        self.outcomes = dict(zip(problems, spread(partial(attempt, stop), problems.values()), strict=True))
        self.embeddings: dict[Nesting, Embedding] = {}
        self.work = sum((each.fit.work for each in self.fitted.values()), Work())

    @property
    def fitted(self) -> dict[str, Fitted]:
        return {name: outcome for name, outcome in self.outcomes.items() if isinstance(outcome, Fitted)}

    def confirms(self, pair: Nesting) -> bool:
        """Whether the larger model was seen to give the smaller's fitted curve."""
        return pair in self.embeddings and self.embeddings[pair].reproduces

    def start_smaller_from_larger(self) -> None:
        fitted = self.fitted
        self.start_from([(smaller, fitted[larger]) for smaller, larger in self.nestings if larger in fitted])

    def start_larger_from_smaller(self) -> None:
        """Level by level, so that a gain passes up a whole chain."""
        for level in levels(self.nestings):
            fitted = self.fitted
            pairs = [pair for pair in self.nestings if pair.larger in level and pair.smaller in fitted]
            tasks = [(fitted[smaller], self.problems[larger], fitted.get(larger)) for smaller, larger in pairs]
            for pair, found in zip(pairs, self._spread(partial(_grow, self._stop), tasks), strict=True):
                if found:
                    self.embeddings[pair] = found[0]
                    self._offer(pair.larger, found[1])

    def start_from(self, donors: Sequence[tuple[str, Fitted]]) -> None:
        """Fits each named candidate again, from the values of its donor's parameters of the same names."""
        starts = [starting_from(self.problems[name], donor.fit) for name, donor in donors]
        for (name, _), outcome in zip(donors, self._spread(partial(attempt, self._stop), starts), strict=True):
            self._offer(name, outcome)

    def _offer(self, name: str, outcome: Fitted | Failure) -> None:
        if isinstance(outcome, Fitted):
            self.work += outcome.fit.work
        self.outcomes[name] = better(self.outcomes[name], outcome)


def _grow(stop: Stop, task: tuple[Fitted, Problem, Fitted | None]) -> tuple[Embedding, Fitted | Failure] | None:
    smaller, larger, known = task
    embedding = embed(smaller, larger, larger.unknowns.start, stop)
    if known and not (embedding and embedding.reproduces):
        second = embed(smaller, larger, known.fit.values, stop)
        embedding = second if second and (second.reproduces or not embedding) else embedding
    return (embedding, attempt(stop, starting_at(larger, embedding.values))) if embedding else None
