"""The tests and criteria as formulas (Stortelder 1998, appendix 1.C)."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats


@frozen()
class NestedTest:
    """An F test, or with no `degrees_of_freedom` a likelihood-ratio test."""

    statistic: float
    p_value: float
    restrictions: int
    degrees_of_freedom: int
    critical_value: float

    @property
    def rejected(self) -> bool:
        return self.statistic > self.critical_value


# The outcome where the restricted parameters are ones that the data cannot determine anyway.
NO_RESTRICTION = NestedTest(0.0, 1.0, 0, 0, 0.0)


class Variance(NamedTuple):
    sum_of_squares: float
    degrees_of_freedom: int


class VarianceRatio(NamedTuple):
    statistic: float
    lower: float
    upper: float
    p_value: float  # two-sided


@frozen()
class SplitTest:
    ratios: tuple[VarianceRatio, VarianceRatio]

    @property
    def p_value(self) -> float:
        return min(1.0, 2 * min(ratio.p_value for ratio in self.ratios))

    @property
    def winner(self) -> int | None:
        """0 or 1 for the model that one ratio favours while the other does not object (1.37, 1.38)."""
        first = any(ratio.statistic < ratio.lower for ratio in self.ratios)
        second = any(ratio.statistic > ratio.upper for ratio in self.ratios)
        return None if first == second else int(second)


class Criteria(NamedTuple):
    aic: float
    aicc: float
    bic: float


def f_test(smaller: float, larger: float, restrictions: int, freedom: int, significance: float) -> NestedTest:
    """F = ((S_smaller - S_larger) / restrictions) / (S_larger / freedom), from the sums of squares (1.36)."""
    statistic = _ratio(max(smaller - larger, 0.0) / restrictions, larger / freedom, both_zero=0.0)
    p_value = float(special.fdtrc(restrictions, freedom, statistic))
    return NestedTest(statistic, p_value, restrictions, freedom, _f_quantile(restrictions, freedom, significance))


def likelihood_ratio_test(gain: float, restrictions: int, significance: float) -> NestedTest:
    """`gain` is the fall in -2 log L, which is chi-square with `restrictions` degrees of freedom (Wilks)."""
    statistic = max(gain, 0.0)
    p_value = float(special.chdtrc(restrictions, statistic))
    return NestedTest(statistic, p_value, restrictions, 0, float(special.chdtri(restrictions, significance)))


def split_test(first: tuple[Variance, Variance], second: tuple[Variance, Variance], significance: float) -> SplitTest:
    """Each model's variance on one half over the other's on the other half. The four tails share the level."""
    tail = significance / 4
    return SplitTest((_variance_ratio(first[0], second[1], tail), _variance_ratio(first[1], second[0], tail)))


def information_criteria(deviance: float, estimated: int, measurements: int) -> Criteria:
    """From -2 log L and the count of estimated quantities."""
    aic, spare = deviance + 2 * estimated, measurements - estimated - 1
    aicc = aic + 2 * estimated * (estimated + 1) / spare if spare > 0 else math.inf
    return Criteria(aic, aicc, deviance + estimated * math.log(measurements))


def weights(criteria: Floats) -> Floats:
    """exp(-criterion / 2), scaled to add up to 1. All are 0 if no criterion is finite."""
    finite = np.isfinite(criteria)
    shares = np.zeros(len(criteria))
    if finite.any():
        shares[finite] = special.softmax(-criteria[finite] / 2)
    return shares


def _variance_ratio(above: Variance, below: Variance, tail: float) -> VarianceRatio:
    m, n = above.degrees_of_freedom, below.degrees_of_freedom
    statistic = _ratio(above.sum_of_squares / m, below.sum_of_squares / n, both_zero=1.0)
    p_value = 2 * float(min(special.fdtr(m, n, statistic), special.fdtrc(m, n, statistic)))
    return VarianceRatio(statistic, 1 / _f_quantile(n, m, tail), _f_quantile(m, n, tail), p_value)


def _f_quantile(m: int, n: int, tail: float) -> float:
    """The upper quantile of F(m, n), by way of the lower one of F(n, m): 1 - tail would round a small tail away."""
    lower = float(special.fdtri(n, m, tail))
    return 1 / lower if lower else math.inf


def _ratio(above: float, below: float, both_zero: float) -> float:
    return above / below if below > 0 else math.inf if above > 0 else both_zero
