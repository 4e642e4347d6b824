"""The fit's own criterion around its optimum, for one task."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plantfit_service.errors import InputError, SolveError
from plantfit_service.estimation.drawing import draw_noise, draw_problem
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.optimiser.minimiser import Iteration, Minimum
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.inference.assessment.optimum import Optimum
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop
from plantfit_service.work import Work

_FAR_OUTSIDE = 100.0  # a statistic
_SLOW, _PATIENCE = 0.01, 4  # a share of the statistic, within so many iterations


class Probe(NamedTuple):
    """The statistic is infinite at a point that is not allowed, and NaN where the model cannot be solved."""

    point: Floats
    statistic: float
    settled: bool = True  # False after a refit that stopped short, whose statistic may be too high

    @property
    def root(self) -> float:
        return 0.0 if self.statistic < 0 else math.sqrt(self.statistic)

    def or_better(self, other: "Probe") -> "Probe":
        """A point that is not allowed is no better than one that cannot be solved, nor the reverse."""
        return other if other.statistic < (math.inf if math.isnan(self.statistic) else self.statistic) else self


class _HopelessError(Exception):
    def __init__(self, last: Iteration) -> None:
        self.last = last


class _Watch:
    """Ends a refit that crawls, far outside any region. It is chasing a parameter to where solving is very slow."""

    def __init__(self, optimum: Optimum) -> None:
        self._optimum, self._recent = optimum, deque[float](maxlen=_PATIENCE)

    def __call__(self, iteration: Iteration) -> None:
        self._recent.append(statistic := self._optimum.statistic(iteration.cost))
        crawling = len(self._recent) == _PATIENCE and abs(self._recent[0] - statistic) < _SLOW * statistic
        if crawling and statistic > _FAR_OUTSIDE * max(1.0, self._optimum.level(1) / 4):
            raise _HopelessError(iteration)


class Landscape:
    """Points are on the search scale. Every method raises StoppedError once the call has been stopped."""

    def __init__(self, optimum: Optimum, stop: Stop, counter: Callable[[int], None]) -> None:
        self.optimum, self._stop, self._counter = optimum, stop, counter
        self._objective = Objective(optimum.problem, stop)
        self.best, self.ticks = Probe(optimum.point, 0.0), 0
        self._iterations = self._evaluations = self._failures = 0
        self._earlier = Work()

    def tick(self, steps: int = 1) -> None:
        """Reports progress."""
        self.ticks += steps
        self._counter(steps)

    @property
    def work(self) -> Work:
        counts = {"iterations": self._iterations, "evaluations": self._evaluations}
        return replace(self._earlier + self._objective.solver.work, failed_evaluations=self._failures, **counts)

    def probe(self, point: Floats) -> Probe:
        cost = self._cost(point)
        return self._note(Probe(point, self.optimum.statistic(cost) if math.isfinite(cost) else cost))

    def log_density(self, point: Floats) -> float:
        """Of the posterior, up to a constant. Unknown noise is integrated out under Jeffreys' prior."""
        if not math.isfinite(cost := self._cost(point)):
            return -math.inf
        if cost < self.optimum.fit.minimum.cost:
            self._note(Probe(point, self.optimum.statistic(cost)))
        problem = self.optimum.problem
        density = -self._objective.criterion.deviance(cost) / 2
        return density + problem.prior.log_jacobian(point) if problem.priors else density

    def refit(self, start: Floats, held: Sequence[int], *, patient: bool = False) -> Probe:
        """The best fit with the unknowns `held` as in `start`. Unless `patient`, a hopeless one is given up."""
        try:
            minimum = self._minimise(start, held, None if patient else _Watch(self.optimum))
        except _HopelessError as hopeless:
            self._iterations += hopeless.last.number
            return Probe(hopeless.last.point, self.optimum.statistic(hopeless.last.cost), False)
        if minimum is None:
            return Probe(start, math.nan, False)
        if minimum.outcome is Outcome.INFEASIBLE:
            return Probe(start, math.inf)
        settled = minimum.converged or minimum.outcome is Outcome.FLAT
        return self._note(Probe(minimum.point, self.optimum.statistic(minimum.cost), settled))

    def refit_simulated(self, random: np.random.Generator) -> Floats | None:
        """The optimum for new data from the fitted noise, or None if the search fails. It spoils later probes."""
        fit = self.optimum.fit
        if fit.problem.is_plain:  # a new objective would cost more than the refit
            self._objective.measured[:] = fit.minimum.predictions + draw_noise(fit, random)
        else:
            self._earlier += self._objective.solver.work
            try:
                self._objective = Objective(draw_problem(fit, random), self._stop)
            except InputError:  # such as data of which every value is censored
                self._objective = Objective(fit.problem, self._stop)
                return None
        minimum = self._minimise(fit.minimum.point, ())
        return minimum.point if minimum and minimum.converged else None

    def _cost(self, point: Floats) -> float:
        self._stop.check()
        out_of_bounds = ((point < self.optimum.lower) | (point > self.optimum.upper)).any()
        if out_of_bounds or not self._objective.is_feasible(point):
            return math.inf
        self._evaluations += 1
        try:
            self._objective.fill(point, self.optimum.fit.minimum.accuracy)
        except (SolveError, InputError):
            self._failures += 1
            return math.nan
        cost = self._objective.system.cost
        return cost if math.isfinite(cost) else math.nan

    def _minimise(self, start: Floats, held: Sequence[int], watch: _Watch | None = None) -> Minimum | None:
        try:
            minimum = self._objective.minimise(start, held, watch)
        except (SolveError, InputError):
            self._evaluations, self._failures = self._evaluations + 1, self._failures + 1
            return None
        self._iterations += minimum.iterations
        self._evaluations += minimum.evaluations
        self._failures += minimum.failed_evaluations
        self._stop.check()
        return minimum

    def _note(self, probe: Probe) -> Probe:
        self.best = self.best.or_better(probe)
        return probe
