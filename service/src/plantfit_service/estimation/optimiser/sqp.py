"""Gauss-Newton SQP with Levenberg-Marquardt damping, for constraints and for the kinks of the L1 loss.

Constraints cost nothing beside the model, so each trial point is brought back onto them before it is evaluated. Then
the cost alone judges a step, and the best point is feasible whenever the search is stopped.
"""

import math
from collections.abc import Callable

import numpy as np

from plantfit_service.estimation.optimiser.loop import ERROR_SAFETY, LEAST_OFFSET
from plantfit_service.estimation.optimiser.minimiser import Iteration, Minimum, Progress, cost_noise
from plantfit_service.estimation.optimiser.region import Region
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.optimiser.subproblem import Linear
from plantfit_service.estimation.optimiser.system import ROUNDING
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop

_ERROR_SHARE = 1e-6  # the error aimed at in the residuals, over their norm
_FIRST_RADIUS = 0.5  # in sizes
_SUBPROBLEM_ERROR = 1e-11  # of the promised fall, over the sum of squares
_PATIENCE = 3
_RESIZINGS = 60


@frozen(eq=False)
class Local:
    """The cost near a point: |r + J d|^2 over the squares, and 2 |k + K d| over the kinks."""

    point: Floats
    accuracy: float
    cost: float
    magnitude: float
    predictions: Floats
    squares: Linear
    kinks: Linear | None
    factor: Floats  # R of all rows
    length: float  # |r|, in which a kink counts as 1

    @property
    def error(self) -> float:
        rounding = ROUNDING * float(np.linalg.norm(self.factor, axis=0) @ np.abs(self.point))
        return self.accuracy * max(self.magnitude, self.length) + rounding

    @property
    def noise(self) -> float:
        return cost_noise(self.length, self.error)

    def fall(self, step: Floats) -> float:
        moved = self.squares.matrix @ step
        fall = -float(moved @ (2 * self.squares.values + moved))
        if self.kinks is not None:
            fall += 2 * float((np.abs(self.kinks.values) - np.abs(self.kinks.values + self.kinks.matrix @ step)).sum())
        return fall


@frozen(eq=False)
class Proposal:
    step: Floats
    multipliers: Floats
    metric: Floats
    predicted: float
    length: float  # in sizes


class Sqp:
    """One search. `evaluate(point, accuracy)` gives None where the cost has no value."""

    def __init__(
        self,
        evaluate: Callable[[Floats, float], Local | None],
        region: Region,
        accuracy: tuple[float, float],
        stop: Stop,
    ) -> None:
        self._function, self._region, self._stop = evaluate, region, stop
        self._coarsest, self._finest = accuracy
        self._logarithmic = np.isfinite(region.reach)
        self._iterations = self._evaluations = self._failures = self._idle = 0
        self._damping, self._radius, self._blocked = 0.0, _FIRST_RADIUS, False
        self._multipliers = np.zeros(len(region.equalities))

    def run(self, start: Floats, max_iterations: int, progress: Progress | None) -> Minimum:
        start = np.clip(start, self._region.lower, self._region.upper)
        with np.errstate(all="ignore"):
            point = self._region.enter(start, np.where(self._logarithmic | (start == 0), 1.0, np.abs(start)))
            if point is None:
                return self._without_value(Outcome.INFEASIBLE, "no point near the start meets the constraints", start)
            if (first := self._evaluate(point, self._coarsest)) is None:
                return self._without_value(Outcome.BAD_START, "the criterion cannot be computed at the start", point)
            self._least_sizes = 0.1 * np.maximum(np.abs(start), np.abs(point))
            self._keep(first)
            while (end := self._iterate(max_iterations, progress)) is None:
                pass
        best, active = self._best, self._region.equalities | (self._multipliers > 0)
        return Minimum(
            *end,
            point=best.point,
            cost=best.cost,
            initial_cost=first.cost,
            root=best.factor,
            predictions=best.predictions,
            accuracy=best.accuracy,
            error=best.error,
            iterations=self._iterations,
            evaluations=self._evaluations,
            failed_evaluations=self._failures,
            multipliers=self._multipliers,
            normals=self._region.linearise(best.point).matrix[active] if active.any() else None,
        )

    def _iterate(self, max_iterations: int, progress: Progress | None) -> tuple[Outcome, str] | None:
        best = self._best
        if not self._region.free.any():
            return Outcome.CONVERGED, "nothing is free to move"
        proposal = self._propose()
        left = f"the derivatives promise a further fall of {proposal.predicted:.2g} in the criterion"
        if self._stop.requested:
            return Outcome.STOPPED, f"time ran out after {self._iterations} iterations; {left}"
        least = max(best.error, LEAST_OFFSET * best.length) ** 2 if best.kinks is None else 0.1 * self._noise
        if proposal.predicted <= least or self._idle >= _PATIENCE:
            return self._conclude(proposal)
        if self._iterations >= max_iterations:
            return Outcome.ITERATION_LIMIT, f"the limit of {max_iterations} iterations was reached; {left}"
        if self._try(proposal):
            self._iterations += 1
            if progress is not None:
                progress(Iteration(self._iterations, self._best.cost, self._best.point))
        return None

    def _try(self, proposal: Proposal) -> bool:
        """Evaluates a step, keeps it if it helps, and sets the damping by how well it was predicted."""
        best, region = self._best, self._region
        point = region.restore(region.move(best.point, proposal.step), proposal.metric, self._sizes, 10)
        trial = None if point is None else self._evaluate(point, best.accuracy)
        ratio = (best.cost - trial.cost) / proposal.predicted if trial else -math.inf
        blind, self._blocked = proposal.predicted <= self._noise, trial is None
        self._idle = self._idle + 1 if blind and not 0.25 < ratio < 2 else 0
        if ratio > 0.75:
            self._damping, self._radius = self._damping / 5, max(self._radius, 2 * proposal.length)
        elif ratio < 0.25:
            self._damp(proposal)
            self._radius = proposal.length / 2
        if trial and ratio > 1e-4:
            self._keep(trial)
        return ratio > 1e-4

    def _damp(self, proposal: Proposal) -> None:
        """The promised fall over the squared length is about the damping that halves a step."""
        self._damping = max(3 * self._damping, 0.5 * proposal.predicted / proposal.length**2)

    def _propose(self) -> Proposal:
        for _ in range(_RESIZINGS):
            proposal = self._solve(self._damping)
            if not (proposal.length > 1.1 * self._radius and proposal.predicted > 0):
                break
            self._damp(proposal)
        self._multipliers = proposal.multipliers
        play = self._region.play(self._best.point, self._multipliers) if proposal.length < 1e-3 else 0.0
        rounding = _SUBPROBLEM_ERROR * self._best.length**2 * self._multipliers.any()
        self._noise = self._best.noise + ERROR_SAFETY * play + rounding
        return proposal

    def _solve(self, damping: float) -> Proposal:
        best, free, sizes = self._best, self._region.free, self._sizes
        norms = np.linalg.norm(best.factor, axis=0)
        weakest = max(10 * best.accuracy, 1e-10) * np.where(norms > 0, norms, (best.length or 1.0) / sizes)
        metric = np.vstack([best.squares.matrix, self._bend, np.diag(np.maximum(math.sqrt(damping) / sizes, weakest))])
        squares = Linear(
            np.append(best.squares.values, np.zeros(len(metric) - len(best.squares.values))), metric[:, free]
        )
        kinks = best.kinks and Linear(best.kinks.values, best.kinks.matrix[:, free])
        limits = self._region.linearise(best.point)
        # The point is feasible, so what is left of c is rounding, and no step at all must stay allowed.
        limits = Linear(np.where(self._region.equalities, 0.0, np.minimum(limits.values, 0.0)), limits.matrix)
        step, multipliers = self._region.step(best.point, limits, squares, kinks) or (0 * sizes, self._multipliers)
        predicted = best.fall(step) - float(np.square(self._bend @ step).sum())
        metric = np.vstack([best.factor, metric[len(best.squares.values) :]])[:, free]
        return Proposal(step, multipliers, metric, predicted, float(np.linalg.norm(step / sizes)))

    def _conclude(self, proposal: Proposal) -> tuple[Outcome, str] | None:
        """No step helps. That is an optimum if little is promised without damping, or if the slope is level."""
        best = self._best
        wanted = max(_ERROR_SHARE * best.length / (best.magnitude or 1.0), self._finest)
        if best.accuracy > 3 * wanted:
            if refined := self._evaluate(best.point, wanted):
                self._keep(refined)
                self._damping, self._radius, self._idle = self._damping / 100, max(self._radius, 0.01), 0
                return None
            self._finest = best.accuracy
        full = self._solve(0.0)
        if not np.linalg.norm(best.factor[:, self._region.free]) and best.length > best.error:
            return Outcome.FLAT, "no parameter has a noticeable effect on the residuals at these values"
        if full.predicted <= self._noise:
            self._multipliers = full.multipliers
            gain = max(full.predicted, 0.0)
            return Outcome.CONVERGED, f"another step would lower the criterion by {gain:.2g}, within {self._noise:.2g}"
        if not self._blocked and proposal.predicted <= math.sqrt(self._noise) * best.length * proposal.length:
            message = f"no step lowers the criterion, and its slope is level within its error of {self._noise:.2g}"
            return Outcome.AT_NOISE, message
        cause = "the model cannot be solved further on" if self._blocked else "no step delivers it"
        return Outcome.STALLED, f"the derivatives promise a further fall of {full.predicted:.2g}, but {cause}"

    def _keep(self, local: Local) -> None:
        norms = np.linalg.norm(local.factor, axis=0)
        telling = np.where(norms > 0, max(local.magnitude, local.length) / norms, math.inf)
        self._least_sizes = np.where((self._least_sizes == 0) & (telling < math.inf), telling, self._least_sizes)
        # A value so small that doubling it would not show above the cost's error says nothing of its size.
        visible = np.where(norms > 0, 1e3 * local.noise / (local.length or 1.0) / norms, 0.0)
        sizes = np.maximum(np.maximum(np.abs(local.point), self._least_sizes), visible)
        sizes = np.where(self._logarithmic | (sizes == 0), 1.0, sizes)
        self._best, self._sizes = local, np.where(telling > 0, np.minimum(sizes, 10 * telling), sizes)
        self._bend = self._curvature()

    def _curvature(self) -> Floats:
        """B with 2 B'B the positive part of the constraints' share in the Lagrangian's Hessian, by differences."""
        point, sizes, region = self._best.point, self._sizes, self._region
        if not self._multipliers.any():
            return np.empty((0, len(point)))
        here = region.linearise(point).matrix
        changes = [self._multipliers @ (region.linearise(point + move).matrix - here) for move in np.diag(1e-6 * sizes)]
        hessian = np.nan_to_num(np.array(changes) * sizes / 1e-6, posinf=0.0, neginf=0.0)
        values, axes = np.linalg.eigh((hessian + hessian.T) / 4)
        return np.asarray((axes * np.sqrt(np.maximum(values, 0.0))).T / sizes)

    def _evaluate(self, point: Floats, accuracy: float) -> Local | None:
        local = self._function(point, accuracy)
        self._evaluations += 1
        self._failures += local is None and not self._stop.requested
        return local

    def _without_value(self, outcome: Outcome, message: str, point: Floats) -> Minimum:
        nothing = np.zeros((len(point), len(point)))
        counts = (0, self._evaluations, self._failures)
        return Minimum(outcome, message, point, math.inf, math.inf, nothing, np.empty(0), self._coarsest, 0.0, *counts)
