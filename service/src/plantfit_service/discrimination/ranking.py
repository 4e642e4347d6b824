"""The candidates in the order of their information criteria."""

import math
from collections.abc import Mapping

import numpy as np

from plantfit_service.discrimination.fitting import Fitted
from plantfit_service.discrimination.statistics import Criteria, information_criteria, weights
from plantfit_service.estimation.criterion import Criterion
from plantfit_service.frozen import frozen


@frozen(eq=False)
class Ranked:
    fitted: Fitted
    deviance: float
    estimated: int
    criteria: Criteria
    weights: Criteria


def rank(fits: Mapping[str, Fitted]) -> dict[str, Ranked]:
    """Best first by AIC; among equals, the one with fewer parameters."""
    if not fits:
        return {}
    problem = next(iter(fits.values())).problem
    deviances = {name: -2 * each.fit.log_likelihood for name, each in fits.items()}
    if exact := {name: each.fit.minimum for name, each in fits.items() if each.exact}:
        # Exact fits differ only by rounding, which must not rank them.
        floor = max(np.finfo(float).tiny.item(), *(max(each.cost, each.error**2) for each in exact.values()))
        deviances |= dict.fromkeys(exact, Criterion(problem).deviance(floor))
    # A model with a parameter for each measurement meets any data, and leaves the noise without an estimate.
    saturated = [
        name for name, each in fits.items() if each.fit.noise_parameters and each.rank >= len(problem.measurements)
    ]
    counts = {name: each.rank + each.fit.noise_parameters for name, each in fits.items()}
    criteria = [
        information_criteria(
            math.inf if name in saturated else deviances[name], counts[name], len(problem.measurements)
        )
        for name in fits
    ]
    shares = np.apply_along_axis(weights, 0, np.array(criteria))
    ranking = {
        name: Ranked(fits[name], deviances[name], counts[name], values, Criteria(*share.tolist()))
        for name, values, share in zip(fits, criteria, shares, strict=True)
    }
    return dict(sorted(ranking.items(), key=lambda item: (item[1].criteria.aic, len(item[1].fitted.fit.values))))
