"""Fits that may fail, and the test between two of them."""

from dataclasses import dataclass

from plantfit_service.discrimination.likelihood import is_least_squares
from plantfit_service.discrimination.statistics import NestedTest, f_test, likelihood_ratio_test
from plantfit_service.errors import InputError, SolveError, StoppedError
from plantfit_service.estimation.fit import fit
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.result import Fit
from plantfit_service.inference.rank import invert
from plantfit_service.inference.uncertainty import Uncertainty, linearised_uncertainty
from plantfit_service.stop import Stop

FAILURES = (InputError, SolveError, StoppedError)
_EXACT = 10.0  # residuals within this many times their numerical error are zero


@dataclass(frozen=True)
class Failure:
    """Why a piece of work has no result."""

    cause: str

    @staticmethod
    def of(error: Exception) -> "Failure":
        return Failure("time ran out" if isinstance(error, StoppedError) else str(error))


@dataclass(frozen=True, eq=False)
class Fitted:
    """`rank` counts the parameters that the fit is charged for: a product a*b counts once."""

    fit: Fit
    uncertainty: Uncertainty
    rank: int

    @property
    def converged(self) -> bool:
        return self.fit.minimum.converged

    @property
    def exact(self) -> bool:
        """Whether the model meets the data to within the error of solving it."""
        minimum = self.fit.minimum
        return is_least_squares(self.fit.problem) and minimum.cost <= (_EXACT * minimum.error) ** 2


def attempt(stop: Stop, problem: Problem) -> Fitted | Failure:
    try:
        stop.check()
        result = fit(problem, stop)
    except FAILURES as error:
        return Failure.of(error)
    uncertainty = linearised_uncertainty(result)
    rank = uncertainty.inverse.rank
    if rank < len(problem.unknowns):
        # A parameter that lost its effect only at the optimum, by running away or through a zero, was still tuned.
        rank = max(rank, _rank_at_start(problem, stop))
    return Fitted(result, uncertainty, rank)


def better(known: Fitted | Failure, new: Fitted | Failure) -> Fitted | Failure:
    """The better of two fits of one problem. A gain within the numerical error counts for less than convergence."""
    if isinstance(new, Failure):
        return known
    if isinstance(known, Failure):
        return new
    improved = beats(new, known) or (new.converged > known.converged and not beats(known, new))
    winner = new if improved else known
    return Fitted(winner.fit, winner.uncertainty, max(known.rank, new.rank))


def beats(first: Fitted, second: Fitted) -> bool:
    """Whether the first has the greater likelihood, by more than its numerical error."""
    error = 1e-3 + 1e-4 * len(first.fit.problem.measurements)
    return first.fit.deviance < second.fit.deviance - error and not second.exact


def nested_test(smaller: Fitted, larger: Fitted, significance: float) -> NestedTest | Failure:
    """An F test under least squares; otherwise, or if known sigmas leave no degree of freedom, a likelihood ratio."""
    problem = larger.fit.problem
    restrictions, freedom = larger.rank - smaller.rank, len(problem.measurements) - larger.rank
    if beats(smaller, larger):
        return Failure("the larger model fits worse, so it does not contain the smaller or has missed its optimum")
    if restrictions < 1:
        return Failure("the data determine no more parameters in the larger model than in the smaller")
    if is_least_squares(problem) and freedom > 0:
        cost = larger.fit.minimum.cost
        return f_test(cost if smaller.exact else smaller.fit.minimum.cost, cost, restrictions, freedom, significance)
    if larger.fit.scaled and freedom < 1:
        return Failure("the larger model leaves no measurement over to estimate the noise from")
    return likelihood_ratio_test(smaller.fit.deviance - larger.fit.deviance, restrictions, significance)


def _rank_at_start(problem: Problem, stop: Stop) -> int:
    try:
        objective = Objective(problem, stop)
        jacobian = objective.evaluate(objective.start).jacobian
    except FAILURES:
        return 0
    return invert(jacobian, objective.minimiser.accuracy[0]).rank
