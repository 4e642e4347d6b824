"""Gauss-Newton over the unknowns and the nodes, with a weight on the gaps that rises until the segments join.

While the weight is low the curves stay near the data whatever the parameters are, which is what removes the false
minima of single shooting.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plantfit_service.errors import SolveError
from plantfit_service.estimation.multiple_shooting.condensing import Condensed
from plantfit_service.estimation.multiple_shooting.segments import Chain, Piece
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.optimiser.dense import square_factor
from plantfit_service.estimation.optimiser.minimiser import Minimum
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.optimiser.subproblem import Linear
from plantfit_service.estimation.problem import Covariance, Problem
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats
from plantfit_service.progress import Progress, Report
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.solver.solver import Solver
from plantfit_service.work import Work

# On the gaps. At 1, a gap of a state's whole range weighs as much as missing a segment's data by theirs.
_WEIGHTS = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1e3, 1e4, 1e5)
_STAGE_ITERATIONS = 40
_STAGE_GAIN, _FINAL_GAIN = 3e-3, 1e-7  # of the cost, below which a further step is not worth taking
_CLOSED = 1e-4  # the gaps' share of the cost
_HALVINGS = 8


@frozen(eq=False)
class Shot:
    """All segments solved. Lists are by chain."""

    point: Floats
    nodes: list[Floats]
    pieces: list[list[Piece]]
    gaps: list[Floats]  # [node, differential state]: the end of the segment before, less the node
    misfit: float


class MultipleShooting:
    """It minimises the weighted sum of squares within the bounds and constraints, whatever the criterion is."""

    def __init__(self, objective: Objective, report: Report | None) -> None:
        self._problem = problem = objective.problem
        self._solver, self._report = Solver(problem.model, problem.solver, objective.solver.stop), report
        self._region, self._sizes, self.weights = objective.region(), problem.unknowns.sizes, _data_weights(problem)
        counts = problem.measurements.counts
        self._chains = [Chain(problem, k, self._solver, self.weights) for k, count in enumerate(counts) if count]
        self._magnitude = float(np.linalg.norm(problem.measurements.values * self.weights))
        self._rtol, self._radius = problem.solver.rtol or 1e-6, 1.0
        self._iterations = self._evaluations = self._failures = 0
        self.closed = False
        self.shot: Shot

    @property
    def work(self) -> Work:
        counts = Work(iterations=self._iterations, evaluations=self._evaluations, failed_evaluations=self._failures)
        return self._solver.work + counts

    @property
    def error(self) -> float:
        return self._rtol * self._magnitude

    def stages(self, start: Floats) -> Iterator[Shot]:
        """The minimum at each weight, until the gaps are closed. Raises SolveError only at the start."""
        inside = self._region.enter(start, self._sizes)
        point = start if inside is None else inside
        values = self._problem.unknowns.to_values(point)
        self.shot = self._shoot(point, [chain.first_nodes(values, self._rtol) for chain in self._chains])
        for weight in _WEIGHTS:
            self._weigh_gaps(weight)
            settled = self._descend(_STAGE_GAIN if weight < 100 else _FINAL_GAIN)
            self.closed = settled and self._gap_cost(self.shot) <= _CLOSED * self.shot.misfit + self._noise()
            yield self.shot
            if (self.closed and weight >= 100) or self._iterations >= self._problem.options.max_iterations:
                return

    def minimum(self) -> tuple[Minimum, tuple[Trajectory, ...]]:
        """The segments' own result, with the factor of the condensed problem."""
        shot, measurements = self.shot, self._problem.measurements
        predictions = np.empty(len(measurements))
        for chain, pieces in zip(self._chains, shot.pieces, strict=True):
            for segment, piece in zip(chain.segments, pieces, strict=True):
                predictions[segment.measurements] = piece.values[segment.samples, segment.names]
        gap = max(
            float(np.abs(gaps / ranges).max(initial=0.0))
            for gaps, ranges in zip(shot.gaps, self._ranges(), strict=True)
        )
        minimum = Minimum(
            Outcome.CONVERGED if self.closed else Outcome.STALLED,
            f"the widest gap between segments is {gap:.1g} of its state's range",
            *(shot.point, shot.misfit, math.inf, self._condense()[1][:-1, :-1]),
            predictions=predictions,
            accuracy=self._rtol,
            error=self.error,
            iterations=0,
            evaluations=0,
            failed_evaluations=0,
        )
        return minimum, tuple(chain.trajectory(pieces) for chain, pieces in zip(self._chains, shot.pieces, strict=True))

    def _weigh_gaps(self, weight: float) -> None:
        measurements = self._problem.measurements
        spreads = [
            np.ptp(measurements.values[span]) * np.linalg.norm(self.weights[span]) for _, _, span in measurements.series
        ]
        segments = sum(len(chain.segments) for chain in self._chains)
        unit = (float(np.linalg.norm(spreads)) or self._magnitude or 1.0) / math.sqrt(segments)
        self._gap_weights = [weight * unit / ranges for ranges in self._ranges()]
        if weight >= 100 and self._problem.solver.rtol is None and self._rtol > 1e-9:
            self._rtol, coarse = 1e-9, self._rtol
            if refined := self._try(self.shot.point, self.shot.nodes):
                self.shot = refined
            else:
                self._rtol = coarse

    def _ranges(self) -> list[Floats]:
        """Of each differential state over the nodes and the data's times, by chain."""
        ranges = []
        for chain, nodes, pieces in zip(self._chains, self.shot.nodes, self.shot.pieces, strict=True):
            states = np.vstack([pieces[0].values[:1, : nodes.shape[1]], nodes])[:, chain.differential]
            spans = np.ptp(states, axis=0) + 1e-2 * np.abs(states).max(axis=0)
            ranges.append(np.where(spans > 0, spans, spans.max() or 1.0))
        return ranges

    def _descend(self, least_gain: float) -> bool:
        """Returns whether it came to rest. The unknowns have a trust region, and the whole step a line search."""
        for _ in range(min(_STAGE_ITERATIONS, self._problem.options.max_iterations - self._iterations)):
            cost, (condensed, table) = self._cost(self.shot), self._condense()
            step, damped = self._step(table)
            promise = cost - float(np.square(table[:, :-1] @ step + table[:, -1]).sum())
            if promise <= least_gain * cost + self._noise():
                return not damped or promise <= self._noise()
            moves = [each.node_steps(step[chain.unknowns]) for chain, each in zip(self._chains, condensed, strict=True)]
            for share in 0.5 ** np.arange(_HALVINGS):
                trial = self._move(share * step, [share * move for move in moves])
                if trial and self._cost(trial) < cost - 0.1 * share * promise:
                    break
            else:
                return False
            length = float(np.linalg.norm(step / self._sizes))
            self._radius = max(self._radius, 2 * length) if share == 1 else max(share * length, 0.01)
            self.shot, self._iterations = trial, self._iterations + 1
            self._sizes = np.where(
                self._problem.unknowns.logarithmic, 1.0, np.maximum(np.abs(trial.point), self._sizes / 2)
            )
            self._sizes = np.maximum(self._sizes, 0.1 * self._problem.unknowns.sizes)
            if self._report:
                self._report(Progress("multiple shooting", self._iterations, criterion=trial.misfit))
        return False

    def _condense(self) -> tuple[list[Condensed], Floats]:
        """Each chain's own, and the triangle of [J | r] over all unknowns."""
        parts = zip(self.shot.pieces, self.shot.gaps, self._gap_weights, strict=True)
        condensed, tables = [Condensed(*part) for part in parts], []
        for chain, each in zip(self._chains, condensed, strict=True):
            tables.append(np.zeros((len(each.table), len(self._sizes) + 1)))
            tables[-1][:, [*chain.unknowns, -1]] = each.table
        return condensed, square_factor(np.vstack(tables))

    def _step(self, table: Floats) -> tuple[Floats, bool]:
        """The step of the unknowns, and whether the trust region has shortened it."""
        free, point = self._region.free, self.shot.point
        jacobian, sizes = table[:, :-1][:, free], self._sizes[free]
        if not jacobian.any():
            return 0 * point, False
        axes, values, _ = np.linalg.svd(jacobian * sizes, full_matrices=False)
        roots = values[0] * np.logspace(-8, 4, 73)
        lengths = np.linalg.norm(axes.T @ table[:, -1] * values / (values**2 + roots[:, None] ** 2), axis=1)
        root = roots[min(int((lengths > self._radius).sum()), len(roots) - 1)]
        squares = Linear(np.append(table[:, -1], 0 * sizes), np.vstack([jacobian, np.diag(root / sizes)]))
        answer = self._region.step(point, self._region.linearise(point), squares)
        return (0 * point if answer is None else answer.step), bool(root > 1e-4 * values[0])

    def _move(self, step: Floats, moves: list[Floats]) -> Shot | None:
        region, nodes = self._region, []
        for chain, old, move in zip(self._chains, self.shot.nodes, moves, strict=True):
            nodes.append(old.copy())
            if len(old):
                nodes[-1][:, chain.differential] += move
            np.maximum(nodes[-1], chain.floors, out=nodes[-1])
        metric = np.diag(1 / self._sizes[region.free])
        point = region.restore(region.move(self.shot.point, step), metric, self._sizes, 10)
        return None if point is None else self._try(point, nodes)

    def _try(self, point: Floats, nodes: list[Floats]) -> Shot | None:
        try:
            return self._shoot(point, nodes)
        except SolveError:
            self._failures += 1
            return None

    def _shoot(self, point: Floats, nodes: list[Floats]) -> Shot:
        self._evaluations += 1
        values, solved, gaps, renewed = self._problem.unknowns.to_values(point), [], [], []
        for chain, own in zip(self._chains, nodes, strict=True):
            solved.append(pieces := chain.solve(values, own, self._rtol))
            if not all(np.isfinite(np.square(piece.misfits).sum()) for piece in pieces):
                experiment = chain.segments[0].run
                raise SolveError(experiment.experiment, experiment.times[0], "a measured output is not finite")
            ends = np.array([piece.values[-1, : own.shape[1]] for piece in pieces])[:-1]
            gaps.append((ends - own)[:, chain.differential])
            # The ends are the better guesses of the algebraic states.
            ends[:, chain.differential] = own[:, chain.differential]
            renewed.append(ends)
        misfit = sum(float(piece.misfits[:, -1] @ piece.misfits[:, -1]) for pieces in solved for piece in pieces)
        return Shot(point, renewed, solved, gaps, misfit)

    def _gap_cost(self, shot: Shot) -> float:
        return sum(
            float(np.square(gaps * weights).sum()) for gaps, weights in zip(shot.gaps, self._gap_weights, strict=True)
        )

    def _cost(self, shot: Shot) -> float:
        return shot.misfit + self._gap_cost(shot)

    def _noise(self) -> float:
        """The error of the cost, which the weight on the gaps magnifies."""
        errors = replace(
            self.shot,
            gaps=[
                self._rtol * nodes[:, chain.differential]
                for chain, nodes in zip(self._chains, self.shot.nodes, strict=True)
            ],
        )
        gap_error = 10 * math.sqrt(self._gap_cost(errors))
        misfit_error = 10 * self.error * (math.sqrt(self.shot.misfit) + 10 * self.error)
        return misfit_error + gap_error * (math.sqrt(self._gap_cost(self.shot)) + gap_error)


def _data_weights(problem: Problem) -> Floats:
    """Where each name has an unknown scale, the size of its data stands in for it."""
    measurements = problem.measurements
    weights = 1 / measurements.sigmas
    if problem.options.covariance in (Covariance.DIAGONAL, Covariance.FULL):
        sizes = np.sqrt(
            np.bincount(measurements.name_of, (measurements.values * weights) ** 2) / np.bincount(measurements.name_of)
        )
        weights /= np.where(sizes > 0, sizes, 1.0)[measurements.name_of]
    return weights
