"""The way from a start to a minimum: the preliminary fits that the options ask for, and then the problem's own."""

import math
from dataclasses import replace

import numpy as np

from plantfit_service.errors import InputError, SolveError, StoppedError
from plantfit_service.estimation.multiple_shooting.search import MultipleShooting
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.optimiser.minimiser import Iteration, Minimum
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.problem import Covariance, Loss, Method, Problem
from plantfit_service.estimation.record import Outlier, RegularisedFit
from plantfit_service.estimation.single_shooting import conclude, infeasible
from plantfit_service.findings import Finding
from plantfit_service.model.spec import Floats
from plantfit_service.progress import Progress, Report
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.work import Work


class Route:
    """It keeps what its searches cost, and what they found on the way. `stage` names them in progress reports."""

    def __init__(self, objective: Objective, report: Report | None = None, stage: str = "iteration") -> None:
        self.objective, self._report, self._stage = objective, report, stage
        self.spent: list[Work] = []  # apart from the integration by `objective`
        self._has_point = False
        self.is_direct = True  # whether the minimum comes from one search, from the start
        self.outliers: tuple[Outlier, ...] = ()
        self.path: list[RegularisedFit] = []
        self.findings: list[Finding] = []
        self.stitched: tuple[Trajectory, ...] | None = None  # the segments' curves, if only they fit

    @property
    def work(self) -> Work:
        return sum(self.spent, Work())

    def follow(self, start: Floats, max_iterations: int | None = None) -> Minimum:
        """Raises InputError, or SolveError and StoppedError if there is no point to return."""
        problem, point = self.objective.problem, start
        options = problem.options
        if options.method is Method.MULTIPLE_SHOOTING:
            return self.by_segments(start)
        if problem.is_plain and not options.l1_start:
            return self.search(self.objective, point, max_iterations)
        return self.finish(self._prepare(point), max_iterations)

    def finish(self, point: Floats, max_iterations: int | None = None) -> Minimum:
        """The problem's own search, which ends any path of regularisation."""
        minimum = self.search(self.objective, point, max_iterations)
        for weight in self.objective.problem.options.regularisation[-1:]:
            self._note_path(weight, minimum)
        return minimum

    def search(
        self, objective: Objective, point: Floats, max_iterations: int | None = None, stage: str = ""
    ) -> Minimum:
        report, name = self._report, stage or self._stage

        def watch(step: Iteration) -> None:
            if report:
                report(Progress(name, step.number, criterion=step.cost))

        try:
            minimum = objective.minimise(point, (), watch if report else None, max_iterations)
        except StoppedError:
            if not self._has_point:
                raise
            with objective.predictor.overtime():
                minimum = objective.minimise(point)
        if minimum.outcome is Outcome.INFEASIBLE:
            raise infeasible(objective)
        self.spent.append(Work(0, minimum.iterations, minimum.evaluations, minimum.failed_evaluations))
        self._has_point = True
        if objective is not self.objective:
            self.spent.append(objective.solver.work)
            self.is_direct = False
        return minimum

    def variant(self, problem: Problem) -> Objective:
        return Objective(problem, self.objective.solver.stop)

    def by_segments(self, start: Floats) -> Minimum:
        """Multiple shooting, until one solve from the start fits about as well as the segments do."""
        problem = self.objective.problem
        if all(state.algebraic for state in problem.model.spec.states):
            raise InputError(
                "fit.method", "multiple shooting needs a model with a differential state; leave the method out"
            )
        shooting, self.is_direct = MultipleShooting(self.objective, self._report), False
        try:
            with np.errstate(all="ignore"):
                joined = any(self._fits_as_well(shooting, shot.point, 1.5) for shot in shooting.stages(start))
        except StoppedError:
            if not hasattr(shooting, "shot"):
                raise
            minimum, self.stitched = shooting.minimum()
            if problem.is_plain:
                return replace(minimum, outcome=Outcome.STOPPED, message=f"time ran out; {minimum.message}")
            joined, self.stitched = True, None
        finally:
            self.spent.append(shooting.work)
        self._has_point = True
        return self.finish(self._prepare(shooting.shot.point)) if joined else self._after_unjoined(shooting)

    def _fits_as_well(self, shooting: MultipleShooting, point: Floats, ratio: float) -> bool:
        try:
            return self._compares(shooting, self.objective.evaluate(point).predictions, ratio)
        except (SolveError, InputError):
            return False

    def _compares(self, shooting: MultipleShooting, predictions: Floats, ratio: float) -> bool:
        misses = (predictions - self.objective.measured) * shooting.weights
        return bool(misses @ misses <= ratio * shooting.shot.misfit + (100 * shooting.error) ** 2)

    def _after_unjoined(self, shooting: MultipleShooting) -> Minimum:
        """Least squares can stand on closed segments alone. Any other criterion needs one solve from the start."""
        stands = shooting.closed and self.objective.problem.is_plain
        try:
            whole = self.finish(self._prepare(shooting.shot.point), 50 if stands else None)
            if not shooting.closed or self._compares(shooting, whole.predictions, 1.01 if stands else 2.0):
                return whole
        except (SolveError, InputError):
            if not stands:
                raise
        message = "The model magnifies small errors so much that one solve from the start cannot follow the data"
        if not stands:
            self.findings.append(Finding("UNSTABLE", f"{message}. Only plain least squares can do without that solve."))
            return replace(whole, outcome=Outcome.STALLED, message="the segments fit far better than one solve does")
        advice = "The curves and the errors are those of the joined segments; a simulation will drift away from them."
        self.findings.append(Finding("UNSTABLE", f"{message}. {advice}"))
        minimum, self.stitched = shooting.minimum()
        return minimum

    def _prepare(self, point: Floats) -> Floats:
        problem = self.objective.problem
        options = problem.options
        if problem.settled and point is self.objective.start:
            return problem.settled.point
        if options.l1_start and options.loss is not Loss.L1:
            point = self._start_by_l1(point)
        elif problem.has_time_errors:
            # Far from the optimum the shifts would chase the curve, at many solves each.
            point = self.search(self.variant(problem.without_time_errors()), point, stage="exact times").point
        for weight in options.regularisation[:-1]:
            objective = self.variant(problem.with_options(regularisation=(weight,)))
            self._note_path(weight, minimum := self.search(objective, point, stage=f"weight {weight:g}"))
            point = minimum.point
        return point

    def _start_by_l1(self, point: Floats) -> Floats:
        """Under the given sigmas alone: at the measured values, uncorrelated, and at exact times."""
        problem = self.objective.problem.without_time_errors()
        sigmas, columns = problem.measurements.sigmas, iter(problem.measurements.columns())
        experiments = tuple(
            replace(
                each,
                measurements=tuple(
                    replace(column, sigmas=sigmas[next(columns)[0].span], censoring=None)
                    for column in each.measurements
                ),
            )
            for each in problem.experiments
        )
        covariance = (
            Covariance.DIAGONAL if problem.options.covariance is Covariance.FULL else problem.options.covariance
        )
        robust = replace(problem, experiments=experiments, relative={}, correlations={})
        objective = self.variant(robust.with_options(loss=Loss.L1, covariance=covariance))
        fit = conclude(objective, self.search(objective, point, stage="L1"))
        listed = fit.record.outliers if fit.record else ()
        self.outliers = tuple(each for each in listed if not problem.measurements.censoring[each.measurement])
        return fit.minimum.point

    def _note_path(self, weight: float, minimum: Minimum) -> None:
        unknowns = self.objective.problem.unknowns
        distance = math.hypot(*(minimum.point - self.objective.start) / unknowns.sizes)
        values = unknowns.to_values(minimum.point)
        self.path.append(
            RegularisedFit(weight, minimum.cost - weight * distance**2, distance, minimum.converged, values)
        )
