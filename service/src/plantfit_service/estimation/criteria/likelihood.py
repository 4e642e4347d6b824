"""The general criterion: standardise the residuals, weigh them by a law of noise, and add the priors."""

import math
from typing import NamedTuple

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.estimation.criteria.correlated import Correlated
from plantfit_service.estimation.criteria.dependence import refuse_dependent_data
from plantfit_service.estimation.criteria.law import Groups, Law
from plantfit_service.estimation.criteria.layout import Layout, Rows
from plantfit_service.estimation.criteria.normal import Normal
from plantfit_service.estimation.criteria.patterns import Whitening, find_patterns, known_correlation
from plantfit_service.estimation.criteria.robust import Huber, Laplace
from plantfit_service.estimation.criteria.time_errors import TimeErrors
from plantfit_service.estimation.criterion import Criterion
from plantfit_service.estimation.predictor import Predictor
from plantfit_service.estimation.problem import Covariance, Loss, Problem
from plantfit_service.model.spec import Floats

_LEAST_NOISE = 1e-11  # of the data's size


class Standardised(NamedTuple):
    """The residuals, after all that is known of the noise."""

    table: Floats  # [J | z]
    sigmas: Floats  # [measurement]
    log_sigmas: Floats | None  # [J | 1] with J the derivatives of log sigma, under relative noise
    held: float  # the cost of time shifts that is not in the table


class Likelihood(Criterion):
    """Its cost is a sum of squares where `squares` is set, and otherwise the deviance itself."""

    def __init__(self, predictor: Predictor) -> None:
        problem = predictor.problem
        super().__init__(problem)
        options, measurements = problem.options, problem.measurements
        self.predictor, self.squares = predictor, problem.minimises_squares
        self.scaled = self.scaled and self.squares
        self._by_name = options.covariance in (Covariance.DIAGONAL, Covariance.FULL)
        self.whitening = None
        if problem.correlations and not self._by_name:
            self.whitening = Whitening(find_patterns(problem), known_correlation(problem))
        self.law = _choose_law(problem, self._groups())
        self.time_errors = TimeErrors(predictor, self._whiten) if measurements.time_sigmas.any() else None
        self._uncensored = measurements.censoring == 0
        self._gains = self.whitening.gains() if self.whitening else 1.0
        self._constant = self.whitening.log_determinant if self.whitening else 0.0
        self._relative, self._absolute = problem.noise_parts()
        self._centre, self._pulls = _regularisation(problem)
        reach = np.vstack([problem.prior.reach(), self._pulls])
        self.layout = Layout(predictor, 2 if problem.relative else 1, reach)
        self.kinks: Floats | None = None  # of the latest evaluation, under L1

    def deviance(self, cost: float) -> float:
        return super().deviance(cost) + self._constant if self.squares else cost

    def forget(self) -> None:
        """Makes the next evaluation independent of those before."""
        if self.time_errors:
            self.time_errors.forget()

    def fill(self) -> bool:
        """Fills the layout's system at its own point, and returns whether all of that is finite."""
        system = self.layout.system
        point = system.array("point").copy()
        with np.errstate(all="ignore"):
            if (standardised := self.standardise(point, system.accuracy)) is None:
                return False
            try:
                rows = self._rows(standardised, point)
            except np.linalg.LinAlgError:
                return False
            self.layout.write(rows)
            system.array("predictions")[:], self.kinks = self.predictor.system.array("predictions"), rows.kinks
            return math.isfinite(rows.cost + rows.table.sum())

    def standardise(self, point: Floats, accuracy: float) -> Standardised | None:
        """Solves the model. None if that fails."""
        if not self.time_errors:
            return self.standardise_in_place(point, accuracy)
        robust = self.problem.options.loss is not Loss.SQUARES
        answer = self.time_errors.eliminate(point, accuracy, as_distances=robust)
        return None if answer is None else Standardised(answer[0], 1 / self.predictor.weights, None, answer[1])

    def standardise_in_place(self, point: Floats, accuracy: float) -> Standardised | None:
        """The same, at the times that the predictor has."""
        predictor, sigmas = self.predictor, 1 / self.predictor.weights
        if not predictor.solve(point, accuracy):
            return None
        table, log_sigmas = predictor.table(), None
        if self.problem.relative:
            predictions = predictor.system.array("predictions")
            table *= sigmas[:, None]
            sigmas = np.hypot(self._absolute, self._relative * predictions)
            log_sigmas = table * (self._relative**2 * predictions / sigmas**2)[:, None]
            table /= sigmas[:, None]
            table[:, :-1] -= table[:, -1:] * log_sigmas[:, :-1]
            log_sigmas[:, -1] = 1.0
            log_sigmas *= self._uncensored[:, None]
        return Standardised(self._whiten(table), sigmas, log_sigmas, 0.0)

    def sum_of_squares(self, standardised: Standardised) -> float:
        """A censored value counts only where the model is on the wrong side of its limit."""
        z = standardised.table[:, -1]
        return float(np.square(z[self.problem.measurements.censoring * z <= 0]).sum()) + standardised.held

    def normalisation(self, standardised: Standardised) -> float:
        """What turns -2 log density of the standardised residuals into that of the measurements."""
        return 2 * float(np.log(standardised.sigmas[self._uncensored]).sum()) + self._constant

    def extra_rows(self, point: Floats) -> Floats:
        """[J | r] of the priors, and then of the regularisation."""
        pulled = np.column_stack([self._pulls, self._pulls @ (point - self._centre)])
        return np.vstack([self.problem.prior.table(point), pulled]) if self.problem.priors else pulled

    def _rows(self, standardised: Standardised, point: Floats) -> Rows:
        table, extra = standardised.table, self.extra_rows(point)
        sizes = self.predictor.system.array("predictions") / standardised.sigmas * self._gains
        cost, kinks = float(extra[:, -1] @ extra[:, -1]), None
        if self.squares:
            cost += float(table[:, -1] @ table[:, -1]) + standardised.held
        else:
            # The shifts that a bound holds share the scale of the residuals, so they join them in its estimate.
            squares = float(table[:, -1] @ table[:, -1])
            stretch = math.sqrt(1 + standardised.held / squares) if standardised.held and squares else 1.0
            if stretch > 1:
                table = np.column_stack([table[:, :-1] / stretch, table[:, -1] * stretch])
            misfit, table, gains, kinks = self.law.weigh(table)
            cost += misfit + self.normalisation(standardised) + self.problem.prior.constant
            sizes = sizes * gains
        if standardised.log_sigmas is not None:
            table = np.vstack([table, standardised.log_sigmas])
        return Rows(cost, table, extra, math.sqrt(sizes @ sizes), kinks)

    def _whiten(self, table: Floats) -> Floats:
        return self.whitening(table) if self.whitening else table

    def _groups(self) -> Groups:
        measurements = self.problem.measurements
        of = measurements.name_of if self._by_name else 0 * measurements.name_of
        sizes = np.bincount(of, (measurements.values / measurements.sigmas) ** 2) / np.bincount(of)
        floors = _LEAST_NOISE**2 * np.where(sizes > 0, sizes, 1.0)
        return Groups(of, floors, self.problem.options.covariance is not Covariance.KNOWN)


def _choose_law(problem: Problem, groups: Groups) -> Law:
    options = problem.options
    if options.loss is Loss.L1:
        return Laplace(groups)
    if options.loss is Loss.HUBER:
        return Huber(groups, options.huber_threshold, len(problem.unknowns))
    if options.covariance is Covariance.FULL:
        refuse_dependent_data(problem, patterns := find_patterns(problem))
        return Correlated(groups, patterns, None)
    if options.covariance is Covariance.DIAGONAL and problem.correlations:
        return Correlated(groups, find_patterns(problem), known_correlation(problem))
    return Normal(groups, problem.measurements.censoring)


def _regularisation(problem: Problem) -> tuple[Floats, Floats]:
    """The start, and the rows P of the penalty |P (point - start)|^2."""
    unknowns, weight = problem.unknowns, problem.options.regularisation[-1] if problem.options.regularisation else 0.0
    pulls = np.diag(math.sqrt(weight) / unknowns.sizes) if weight else np.empty((0, len(unknowns)))
    return unknowns.to_point(unknowns.start), pulls


def explain_failure(criterion: Likelihood) -> Exception:
    """What to raise when `fill` has failed."""
    predictor, problem = criterion.predictor, criterion.problem
    if problem.relative and not predictor.status:
        relative, absolute = problem.noise_parts()
        sigmas = np.hypot(absolute, relative * predictor.system.array("predictions"))
        if not sigmas.all():
            place = int(sigmas.argmin())
            name, time = problem.measurements.locate(place)[1], problem.measurements.times[place]
            cause = f"the model gives {name} = 0 at t = {time:g}, where purely relative noise would be none"
            return InputError(f"noise.{name}", f"{cause}; add a sigma")
    return predictor.failure(predictor.status)
