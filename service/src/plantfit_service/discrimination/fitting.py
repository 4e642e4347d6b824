"""Fits that may fail, and the test between two of them."""

from dataclasses import replace

import numpy as np

from plantfit_service.discrimination.comparable import common_order
from plantfit_service.discrimination.likelihood import huber_gain, is_least_squares
from plantfit_service.discrimination.statistics import NestedTest, f_test, likelihood_ratio_test
from plantfit_service.errors import InputError, SolveError, StoppedError
from plantfit_service.estimation.criterion import Criterion
from plantfit_service.estimation.fit import fit
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.problem import Loss, Problem
from plantfit_service.estimation.result import Fit
from plantfit_service.frozen import frozen
from plantfit_service.inference.rank import invert
from plantfit_service.inference.uncertainty import Uncertainty, linearised_uncertainty
from plantfit_service.stop import Stop

FAILURES = (InputError, SolveError, StoppedError)
_EXACT = 10.0  # residuals within this many times their numerical error are zero


@frozen()
class Failure:
    """Why a piece of work has no result."""

    cause: str
    bad_input: InputError | None = None

    @staticmethod
    def of(error: Exception) -> "Failure":
        cause = "time ran out" if isinstance(error, StoppedError) else str(error)
        return Failure(cause, error if isinstance(error, InputError) else None)


@frozen(eq=False)
class Fitted:
    """`rank` counts the parameters that the fit is charged for: a product a*b counts once."""

    problem: Problem  # as it was posed; that of the fit may have estimated sigmas filled in
    fit: Fit
    uncertainty: Uncertainty
    rank: int

    @property
    def converged(self) -> bool:
        return self.fit.minimum.converged

    @property
    def deviance(self) -> float:
        """What the fit has minimised, on the scale of -2 log L."""
        return -2 * self.fit.log_likelihood if self.problem.has_unknown_weights else self.fit.deviance

    @property
    def exact(self) -> bool:
        """Whether the model meets the data to within the error of solving it."""
        minimum = self.fit.minimum
        return is_least_squares(self.problem) and minimum.cost <= (_EXACT * minimum.error) ** 2


def attempt(stop: Stop, problem: Problem) -> Fitted | Failure:
    try:
        stop.check()
        result = fit(problem, stop)
    except FAILURES as error:
        return Failure.of(error)
    uncertainty = linearised_uncertainty(result, stop)
    rank = uncertainty.inverse.rank
    if rank < len(problem.unknowns):
        # A parameter that lost its effect only at the optimum, by running away or at a constraint, was still tuned.
        rank = max(rank, _rank_at_start(problem, stop))
    return Fitted(problem, result, uncertainty, rank)


def better(known: Fitted | Failure, new: Fitted | Failure) -> Fitted | Failure:
    """The better of two fits of one problem. A gain within the numerical error counts for less than convergence."""
    if isinstance(new, Failure):
        return known
    if isinstance(known, Failure):
        return new
    improved = beats(new, known) or (new.converged > known.converged and not beats(known, new))
    winner = new if improved else known
    return replace(winner, rank=max(known.rank, new.rank))


def beats(first: Fitted, second: Fitted) -> bool:
    """Whether the first has the greater likelihood, by more than its numerical error."""
    error = 1e-3 + 1e-4 * len(first.problem.measurements)
    return first.deviance < second.deviance - error and not second.exact


def adds_nothing(larger: Fitted, smaller: Fitted) -> bool:
    """Whether the larger model has the same fit, and no further parameter that the data determine."""
    return smaller.rank >= larger.rank and not beats(larger, smaller) and not beats(smaller, larger)


def nested_test(smaller: Fitted, larger: Fitted, significance: float) -> NestedTest | Failure:
    """An F test under least squares; otherwise, or if known sigmas leave no degree of freedom, a likelihood ratio."""
    problem = larger.problem
    restrictions, freedom = larger.rank - smaller.rank, len(problem.measurements) - larger.rank
    if beats(smaller, larger):
        return Failure("the larger model fits worse, so it does not contain the smaller or has missed its optimum")
    if restrictions < 1:
        return Failure("the data determine no more parameters in the larger model than in the smaller")
    if is_least_squares(problem) and freedom > 0:
        cost = larger.fit.minimum.cost
        return f_test(cost if smaller.exact else smaller.fit.minimum.cost, cost, restrictions, freedom, significance)
    if freedom < larger.fit.noise_parameters:
        return Failure("the larger model leaves too few measurements over to estimate the noise from")
    return likelihood_ratio_test(_gain(smaller, larger, freedom), restrictions, significance)


def _gain(smaller: Fitted, larger: Fitted, freedom: int) -> float:
    """The fall in -2 log L. That of a robust loss is scaled by the shape that the residuals show."""
    options, appraisal = larger.problem.options, larger.fit.appraisal
    if options.loss is not Loss.HUBER:
        return (smaller.deviance - larger.deviance) / (appraisal.dispersion or 1.0)
    order, rescaled = common_order(larger.problem), np.empty(len(appraisal.factors))
    rescaled[order] = (smaller.fit.whitened * smaller.fit.appraisal.factors)[common_order(smaller.problem)]
    return huber_gain(rescaled / appraisal.factors, appraisal.whitened, options.huber_threshold, max(freedom, 1))


def plain_objective(problem: Problem, stop: Stop) -> Objective:
    """Least squares at the stated times, whatever the problem's own criterion."""
    return Objective(problem.without_time_errors(), stop, Criterion(problem))


def _rank_at_start(problem: Problem, stop: Stop) -> int:
    try:
        objective = plain_objective(problem, stop)
        jacobian = objective.evaluate(objective.start).jacobian
    except FAILURES:
        return 0
    equalities = problem.constraints.equalities
    normals = np.nan_to_num(problem.constraints(objective.start)[1][equalities]) if equalities.any() else None
    return invert(jacobian, objective.minimiser.accuracy[0], normals).rank
