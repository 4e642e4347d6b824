"""The rules that choose the weight of the equations (Campbell, Hooker and McAuley 2012, section 3.3)."""

import math

import numpy as np

from plantfit_service.errors import SolveError, StoppedError
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.problem import Covariance, Problem
from plantfit_service.estimation.smoothing.options import LEAST_WEIGHT, MOST_WEIGHT
from plantfit_service.estimation.smoothing.stages import Stage, Stages
from plantfit_service.frozen import frozen

_FIRST_ITERATIONS = 20  # a small weight only leads the way; each later one may take half as many again
_SETTLED_SHIFT, _SETTLED_ERRORS = 0.2, 0.15  # in standard errors, and as a share of them
_SETTLED_PENALTY = 0.25  # of the sum of squares
_MATCH, _MATCH_STEPS = 0.005, 12


@frozen(eq=False)
class Choice:
    stage: Stage
    reason: str
    failure: Outcome | None = None  # of the path as a whole
    limited: bool = False  # by the basis


def first_weight(problem: Problem) -> float:
    """The power of ten at which a smooth averages over about three measurements, or the given weight if less."""
    measurements = problem.measurements
    most = max(len(np.unique(measurements.times[series.span])) for series in measurements.series)
    return min(10.0 ** round(math.log10(10 / most)), 1.0, problem.smoothing.weight or math.inf)


def choose_weight(stages: Stages) -> Choice:
    """Raises SolveError or StoppedError only if there is no fit at any weight."""
    given = stages.problem.smoothing.weight
    try:
        return _reach(stages, given) if given else _raise_until_settled(stages)
    except (SolveError, StoppedError) as error:
        if not stages:
            raise
        if isinstance(error, SolveError):
            return Choice(stages[-1], f"smoothing failed at weight {stages.profile.weight:g}: {error}", Outcome.STALLED)
        return Choice(stages[-1], "time ran out before the path ended", Outcome.STOPPED)


def _reach(stages: Stages, goal: float) -> Choice:
    weight = stages.profile.weight
    while weight < 0.99 * goal:
        if spent := _spent(stages, stages.advance(weight, _FIRST_ITERATIONS * 1.5 ** len(stages))):
            return spent
        weight *= 10
    return Choice(stages.advance(goal), "it was given")


def _raise_until_settled(stages: Stages) -> Choice:
    weight, known = stages.profile.weight, stages.problem.options.covariance is Covariance.KNOWN
    before = None
    while weight <= MOST_WEIGHT:
        stage = stages.advance(weight, _FIRST_ITERATIONS * 1.5 ** len(stages))
        if spent := _spent(stages, stage):
            return spent
        if stage.too_coarse:
            return Choice(before or stage, "a larger one would let the basis bias the estimates", limited=True)
        if known and stage.step.converged and _excess(stage) > 0:
            return _match_sigmas(stages, before, stage)
        if before and (shift := _shift(stages.problem, before, stage)) <= _SETTLED_SHIFT:
            return Choice(
                stage, f"the estimates have settled, and moved by {shift:.2g} standard errors in the last step"
            )
        before, weight = stage if stage.step.converged else None, 10 * weight
    return Choice(stages[-1], f"the estimates have not settled at the largest weight, {MOST_WEIGHT:g}", Outcome.STALLED)


def _spent(stages: Stages, stage: Stage) -> Choice | None:
    limit = stages.problem.options.max_iterations
    if stage.minimum.outcome is Outcome.ITERATION_LIMIT and stages.work.iterations >= limit:
        reason = f"the limit of {limit} iterations was reached before the path ended"
        return Choice(stage, reason, Outcome.ITERATION_LIMIT)
    return None


def _shift(problem: Problem, before: Stage, stage: Stage) -> float:
    """The most that an estimate has moved, in its standard errors; inf if it is too early to judge.

    A penalty that rivals the misfit means that the smooths still lead the model, however steady the estimates.
    """
    penalty = stage.step.weight * stage.step.penalty
    if not stage.step.converged or penalty > _SETTLED_PENALTY * len(stage.sigmas) * stage.deviation**2:
        return math.inf
    if stage.lost.any() and not stage.response.solved:
        return math.inf  # the smooths stand in for what a lost parameter should do
    old, new = before.response.errors, stage.response.errors
    if not (determined := np.isfinite(new) & ~stage.lost).any():
        change = (stage.minimum.predictions - before.minimum.predictions) / stage.sigmas
        return float(np.linalg.norm(change)) / stage.deviation
    if not np.allclose(old[determined], new[determined], rtol=_SETTLED_ERRORS, atol=0):
        return math.inf
    change = problem.unknowns.to_point(stage.step.values) - problem.unknowns.to_point(before.step.values)
    return float(np.abs(change[determined] / new[determined]).max()) / stage.deviation


def _excess(stage: Stage) -> float:
    """ln of the mean squared weighted residual."""
    return math.log(max(stage.step.sum_of_squares / len(stage.sigmas), 1e-300))


def _match_sigmas(stages: Stages, low: Stage | None, high: Stage) -> Choice:
    """Their equation 20, by false position on the logarithms. The residuals are too large at `high`, not at `low`."""
    for _ in range(_MATCH_STEPS):
        if low is None:
            weight = high.step.weight / 10
        else:
            share = min(max(_excess(low) / (_excess(low) - _excess(high)), 0.1), 0.7)
            weight = low.step.weight * (high.step.weight / low.step.weight) ** share
        if weight < LEAST_WEIGHT:
            break
        stage = stages.advance(weight)
        if not stage.step.converged:
            return Choice(stage, "the search failed there, on the way to the known sigmas")
        if abs(_excess(stage)) <= _MATCH:
            return Choice(stage, "the residuals are as large as the known sigmas")
        low, high = (low, stage) if _excess(stage) > 0 else (stage, high)
    reason = "no weight makes the residuals as small as the known sigmas; they may be too small, or a shape wrong"
    return Choice(high, reason, Outcome.STALLED)
