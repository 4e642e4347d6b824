"""Draws from the posterior: the likelihood times the priors, flat on the search scale where there are none."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from plantfit_service.frozen import frozen
from plantfit_service.inference.assessment import mixing
from plantfit_service.inference.assessment.chain import Chain
from plantfit_service.inference.assessment.derived import Quantities
from plantfit_service.inference.assessment.distribution import Distribution, summarise
from plantfit_service.inference.assessment.landscape import Landscape
from plantfit_service.inference.assessment.optimum import NotAssessedError, Optimum
from plantfit_service.inference.assessment.survey import Survey
from plantfit_service.inference.rank import invert
from plantfit_service.model.spec import Floats

CHAINS = 4
_STREAM = 2
_BLOCK = 200  # draws between two reports
_MIXED, _UNMIXED = 1.01, 1.1  # R-hat
_FEWEST_EFFECTIVE = 400


@frozen(eq=False)
class Posterior:
    chains: int
    draws: int
    parameters: list[Distribution]


def posterior(survey: Survey, quantities: Quantities, count: int, seed: int) -> Posterior:
    optimum, length = survey.optimum, math.ceil(count / CHAINS)
    optimum.require_likelihood()
    if optimum.problem.options.constraints and optimum.problem.constraints.equalities.any():
        raise NotAssessedError("no random draw meets an equality constraint; write it into the model as a definition")
    task = partial(_sample, quantities, _proposal_root(optimum), length, seed)
    chains = survey.spread("draw", task, range(CHAINS), CHAINS * length)
    survey.stop.check()
    summaries, tail = [], (1 - optimum.problem.options.confidence) / 2
    for name, draws in zip(quantities.names, np.array(chains, float).transpose(2, 0, 1), strict=True):
        summary = summarise(name, draws.ravel(), tail)
        if math.isfinite(summary.standard_deviation):
            summary = replace(
                summary,
                monte_carlo_error=mixing.error_of_mean(draws),
                r_hat=mixing.r_hat(draws),
                effective_sample_size=mixing.effective_sample_size(draws),
            )
        summaries.append(summary)
    _warn(survey, summaries)
    return Posterior(CHAINS, CHAINS * length, summaries)


def _proposal_root(optimum: Optimum) -> Floats:
    """L with L L' the linearised covariance, narrowed to what the bounds leave."""
    unknowns, (lower, upper) = optimum.problem.unknowns, optimum.ranges
    bounded = np.isfinite(upper - lower) & ~(unknowns.logarithmic & (lower == 0))
    # An active inequality determines nothing here, since the draws leave it.
    undetermined = np.isinf(optimum.spreads) | invert(optimum.factor, optimum.fit.minimum.accuracy).undetermined
    if len(endless := np.flatnonzero(undetermined & ~bounded)):
        names = ", ".join(unknowns.names[j] for j in endless)
        raise NotAssessedError(f"it does not exist while nothing limits {names}; give each a prior, or two bounds")
    widths = optimum.upper - optimum.lower
    free = widths > 0
    rows = np.vstack((optimum.factor / math.sqrt(optimum.variance), np.diag(12**0.5 / np.where(free, widths, 1.0))))
    root = np.zeros((len(free), len(free)))
    root[np.ix_(free, free)] = np.linalg.inv(np.linalg.qr(rows[:, free], mode="r"))
    return root


def _sample(quantities: Quantities, root: Floats, length: int, seed: int, landscape: Landscape, number: int) -> Floats:
    """One chain's quantities [draw, quantity]."""
    optimum, size = landscape.optimum, len(root)
    tails = min(max(4, size), max(optimum.freedom or math.inf, 1))
    chain = Chain(landscape.log_density, optimum.point, root, tails, np.random.default_rng([seed, _STREAM, number]))
    chain.warm_up(max(300, 30 * size, length // 4))
    blocks = []
    for first in range(0, length, _BLOCK):
        blocks.append(quantities.at(chain.draw(min(_BLOCK, length - first))))
        landscape.tick(len(blocks[-1]))
    return np.vstack(blocks)


def _warn(survey: Survey, summaries: list[Distribution]) -> None:
    judged = {each.name: (each.r_hat or math.inf, each.effective_sample_size or 0.0) for each in summaries}
    doubtful = {name: pair for name, pair in judged.items() if pair[0] > _MIXED or pair[1] < _FEWEST_EFFECTIVE}
    if doubtful:
        r_hats, sizes = zip(*doubtful.values(), strict=True)
        message = (
            f"The chains have not settled for {', '.join(doubtful)}: R-hat is up to {max(r_hats):.3f}, and the "
            f"effective sample size down to {min(sizes):.0f}. Ask for more draws. If that does not help, "
            "reparametrise, or give priors or bounds: the posterior may have no end."
        )
        survey.warn("UNSETTLED", message, tuple(doubtful))
        survey.converged &= max(r_hats) < _UNMIXED
