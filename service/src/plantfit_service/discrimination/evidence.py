"""The evidence of a model: its likelihood averaged over its priors, by adaptive importance sampling.

An unknown noise scale has the prior 1/sigma in every candidate. Averaged over that, the likelihood is its greatest
value times a constant, which cancels in a Bayes factor.
"""

import math

import numpy as np
from scipy import special

from plantfit_service.discrimination.fitting import Failure, Fitted, attempt, better
from plantfit_service.errors import InputError, SolveError, StoppedError
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.problem import Covariance, Loss, Problem
from plantfit_service.estimation.variants import starting_at
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop

_PILOT, _MOST_PILOTS = 400, 5
_DRAWS, _MORE_DRAWS = 2000, 10_000
_PRIOR_SHARE = 0.1  # of the draws. They bound every weight, wherever the posterior may lie.
_TAILS = 5  # the degrees of freedom of Student's t
_EASY, _SETTLED = 0.04, 0.1  # standard errors of a log evidence: that needs no more draws, and that is relied on
_RTOL = 1e-7


@frozen()
class Evidence:
    log_evidence: float
    standard_error: float
    settled: bool = True  # whether it can be relied on


def find_evidence(seed: int, stop: Stop, candidate: tuple[Problem, Fitted]) -> Evidence | Failure:
    """From a problem with its priors, and its fit without them."""
    problem, likeliest = candidate
    if cause := _obstacle(problem):
        return Failure(cause)
    if not len(problem.unknowns):
        return Evidence(likeliest.fit.log_likelihood, 0.0)
    mode = better(attempt(stop, problem), attempt(stop, starting_at(problem, likeliest.fit.values)))
    if isinstance(mode, Failure):
        return mode
    random = np.random.default_rng(seed)
    try:
        log_weights = _Sampler(mode, stop, random).log_weights()
    except StoppedError as error:
        return Failure.of(error)
    except np.linalg.LinAlgError:
        return Failure("its priors are too wide to average over")
    mass = _mass_within_bounds(problem, random)
    if not np.isfinite(log_weights).any() or mass <= 0:
        return Failure("its priors leave next to no probability where the model can be solved within the bounds")
    log_mean, standard_error = _average(log_weights)
    # Where the data leave a ridge, the draws can miss a whole branch of it and not show that in their error.
    limit = _EASY / 2 if len(likeliest.uncertainty.inverse.null_space) else _SETTLED
    return Evidence(log_mean - math.log(mass), standard_error, standard_error <= limit)


def _average(log_weights: Floats) -> tuple[float, float]:
    """The logarithm of the mean weight, and its standard error."""
    weights = np.exp(log_weights - log_weights.max())
    relative_error = weights.std() / weights.mean() / math.sqrt(len(weights))
    return float(log_weights.max() + math.log(weights.mean())), float(relative_error)


def _obstacle(problem: Problem) -> str:
    options = problem.options
    if missing := [name for name in problem.unknowns.names if name not in problem.prior.labels]:
        return f"every estimated parameter needs a prior, and there is none for {', '.join(missing)}"
    if options.constraints:
        return "priors are not defined under constraints"
    if problem.has_time_errors or (options.loss is Loss.HUBER and options.covariance is not Covariance.KNOWN):
        return "with time sigmas, or Huber's loss of unknown scale, the criterion is no full likelihood"
    return ""


class _Sampler:
    """Draws from Student's t around the posterior, mixed with the prior, on the search scale."""

    def __init__(self, mode: Fitted, stop: Stop, random: np.random.Generator) -> None:
        self.problem, self.stop, self.random = mode.problem, stop, random
        self.objective = Objective(self.problem, stop)
        self.centre = mode.fit.minimum.point
        self.root = np.linalg.inv(mode.fit.minimum.factor)

    def log_weights(self) -> Floats:
        """ln(likelihood * prior / proposal) of fresh draws, once pilot draws have tuned the proposal."""
        for _ in range(_MOST_PILOTS):
            if self._adapt(*self._weighed_draws(_PILOT)):
                break
        log_weights = self._weighed_draws(_DRAWS)[1]
        if np.isfinite(log_weights).any() and _average(log_weights)[1] <= _EASY:
            return log_weights
        return np.concatenate((log_weights, self._weighed_draws(_MORE_DRAWS)[1]))

    def _adapt(self, points: Floats, log_weights: Floats) -> bool:
        """Moves the proposal towards the weighted draws, as far as their effective number allows. True once it fits."""
        if not (inside := np.isfinite(log_weights)).any():
            return False
        weights = special.softmax(log_weights[inside])
        effective = 1 / (weights @ weights)
        trust = effective / (effective + 2 * len(self.centre) + 5)
        shifts = np.linalg.solve(self.root, (points[inside] - self.centre).T).T
        mean = trust * weights @ shifts
        scatter = (shifts - mean).T * weights @ (shifts - mean)
        self.centre = self.centre + self.root @ mean
        self.root = self.root @ np.linalg.cholesky(trust * scatter + (1 - trust) * np.eye(len(mean)))
        return bool(effective > len(points) / 3)

    def _weighed_draws(self, count: int) -> tuple[Floats, Floats]:
        size, from_prior = len(self.centre), round(_PRIOR_SHARE * count)
        steps = self.random.standard_normal((count - from_prior, size))
        steps *= np.sqrt(_TAILS / self.random.chisquare(_TAILS, (len(steps), 1)))
        points = np.vstack((self.centre + steps @ self.root.T, self._prior_draws(from_prior)))
        lower, upper = self.problem.unknowns.point_bounds()
        log_weights = np.full(count, -math.inf)
        for k in np.flatnonzero(((points >= lower) & (points <= upper)).all(axis=1)):
            self.stop.check()
            log_weights[k] = self._log_weight(points[k])
        return points, log_weights

    def _prior_draws(self, count: int) -> Floats:
        """NaN where a value has no logarithm that the search needs."""
        prior, unknowns = self.problem.prior, self.problem.unknowns
        drawn = prior.centres + self.random.standard_normal((count, len(prior))) @ prior.root.T
        points, searched_log = np.empty_like(drawn), unknowns.logarithmic[prior.unknowns]
        with np.errstate(all="ignore"):
            converted = np.where(prior.log, np.exp(drawn), np.log(drawn))
        points[:, prior.unknowns] = np.where(prior.log == searched_log, drawn, converted)
        return np.asarray(points, float)

    def _log_weight(self, point: Floats) -> float:
        try:
            self.objective.fill(point, self.problem.solver.rtol or _RTOL)
        except (InputError, SolveError):
            return -math.inf
        prior = self.problem.prior
        residuals, change_of_scale = prior.table(point)[:, -1], prior.log_jacobian(point)
        log_prior = change_of_scale - (residuals @ residuals + prior.constant) / 2
        proposal = np.logaddexp(math.log(_PRIOR_SHARE) + log_prior, math.log1p(-_PRIOR_SHARE) + self._log_t(point))
        return float(change_of_scale - self.objective.criterion.deviance(self.objective.system.cost) / 2 - proposal)

    def _log_t(self, point: Floats) -> float:
        size, shift = len(point), np.linalg.solve(self.root, point - self.centre)
        power = (_TAILS + size) / 2
        constant = math.lgamma(power) - math.lgamma(_TAILS / 2) - size / 2 * math.log(_TAILS * math.pi)
        return float(constant - np.linalg.slogdet(self.root)[1] - power * math.log1p(shift @ shift / _TAILS))


def _mass_within_bounds(problem: Problem, random: np.random.Generator) -> float:
    """The bounds cut the priors off, and what is left must again add up to 1."""
    prior, unknowns = problem.prior, problem.unknowns
    edges = np.array([unknowns.lowest, unknowns.upper])[:, prior.unknowns]
    with np.errstate(divide="ignore"):
        edges = np.where(prior.log, np.log(np.maximum(edges, 0)), edges)
    spreads = np.linalg.norm(prior.root, axis=1)
    low, high = (edges - prior.centres) / spreads
    if not np.tril(prior.root, -1).any():
        # Of the two tails, the small one keeps its digits.
        low, high = np.where(low > 0, (-high, -low), (low, high))
        return float(np.prod(special.ndtr(high) - special.ndtr(low)))
    from scipy.stats import multivariate_normal  # slow to import

    root = prior.root / spreads[:, None]
    return float(multivariate_normal(cov=root @ root.T, allow_singular=True, seed=random).cdf(high, lower_limit=low))
