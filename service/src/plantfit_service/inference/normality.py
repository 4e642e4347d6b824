"""Tests against the normal law, from a sample's moments."""

import math
from collections.abc import Sequence

_FEWEST = 20


def upper_tail(score: float) -> float:
    return 0.5 * math.erfc(score / math.sqrt(2))


def normality_p_value(n: float, power_sums: Sequence[float]) -> float | None:
    """Twice the lesser p-value of skewness (D'Agostino 1970) and of heavy tails (Anscombe and Glynn 1983).

    `power_sums` are those of the n values, and of their squares, cubes and fourth powers. None if they cannot tell.
    """
    if n < _FEWEST:
        return None
    mean, second, third, fourth = (total / n for total in power_sums)
    variance = second - mean * mean
    if not (1e-4 * second < variance and 1e-140 < variance < 1e140):
        return None
    skewness = (third - 3 * mean * variance - mean**3) / variance**1.5
    kurtosis = (fourth - 4 * mean * third + 6 * mean * mean * second - 3 * mean**4) / variance**2
    tails = 2 * upper_tail(abs(_skewness_score(skewness, n))), upper_tail(_kurtosis_score(kurtosis, n))
    return min(2 * min(tails), 1.0)


def _skewness_score(skewness: float, n: float) -> float:
    scaled = skewness * math.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    kurtosis = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    shape = math.sqrt(2 * (kurtosis - 1)) - 1
    return math.asinh(scaled * math.sqrt((shape - 1) / 2)) / math.sqrt(math.log(shape) / 2)


def _kurtosis_score(kurtosis: float, n: float) -> float:
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    scaled = (kurtosis - 3 * (n - 1) / (n + 1)) / math.sqrt(variance)
    skewness = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    skewness *= math.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    shape = 6 + 8 / skewness * (2 / skewness + math.sqrt(1 + 4 / skewness**2))
    divisor = 1 + scaled * math.sqrt(2 / (shape - 4))
    if divisor <= 0:
        return -math.inf
    return (1 - 2 / (9 * shape) - math.cbrt((1 - 2 / shape) / divisor)) / math.sqrt(2 / (9 * shape))
