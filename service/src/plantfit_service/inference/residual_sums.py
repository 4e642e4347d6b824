"""The kernel behind the residual checks: one pass over the residuals gives every sum that they need."""

import math

from plantfit_service.model.spec import Floats, Indices
from plantfit_service.native.compiler import compiled, kernel

# The columns of the result. A "level" is the weighted mean of the replicates at one point, scaled to variance 1.
COUNT, SUM, SQUARES, CUBES, FOURTHS, LEVELS, LEVEL_SQUARES, PURE_ERROR, LAGGED, POSITIVE, RUNS, RUNS_P, LAST = range(13)
WIDTH = 13
_MOST_EXACT = 200  # signs; beyond it the number of runs is as good as normal


@kernel
def _add_level(row: Floats, level: float) -> None:
    if level == 0.0:  # a value that the model cannot miss, such as a known start
        return
    row[LEVELS] += 1
    row[LEVEL_SQUARES] += level * level
    row[LAGGED] += level * row[LAST]
    row[POSITIVE] += level > 0
    row[RUNS] += level * row[LAST] <= 0
    row[LAST] = level


@kernel
def _add_replicates(row: Floats, residuals: Floats, sigmas: Floats, first: int, last: int) -> None:
    weighted = weights = 0.0
    for i in range(first, last):
        value, weight = residuals[i], sigmas[first] / sigmas[i]
        weighted += weight * value
        weights += weight * weight
        row[COUNT] += value != 0.0
        row[SUM] += value
        row[SQUARES] += value * value
        row[CUBES] += value * value * value
        row[FOURTHS] += value * value * value * value
    for i in range(first, last):
        row[PURE_ERROR] += (residuals[i] - weighted / weights * sigmas[first] / sigmas[i]) ** 2
    _add_level(row, weighted / math.sqrt(weights))


@kernel
def _few_runs_probability(runs: float, positive: float, negative: float) -> float:
    """Of so few runs, when these signs are shuffled (Wald and Wolfowitz)."""
    count, product = positive + negative, 2 * positive * negative
    if product == 0:
        return 1.0
    if count > _MOST_EXACT:
        variance = product * (product - count) / (count * count * (count - 1))
        return 0.5 * math.erfc((product / count + 0.5 - runs) / math.sqrt(2 * variance))
    # `ways` is C(positive - 1, k - 1) C(negative - 1, k - 1), over all orders.
    ways = math.exp(math.lgamma(positive + 1) + math.lgamma(negative + 1) - math.lgamma(count + 1))
    total = 0.0
    for k in range(1, int(runs) // 2 + 1):
        total += 2 * ways
        if 2 * k < runs:
            total += ways * (count - 2 * k) / k
        ways *= (positive - k) * (negative - k) / (k * k)
    return min(total, 1.0)


@compiled
def add_up(residuals: Floats, sigmas: Floats, places: Floats, series: Indices, sums: Floats) -> bool:
    """Fills `sums` [name, WIDTH], which starts at zero, from `series` [series, (name, first, last)].

    Equal `places` mark replicates. Returns False, with `sums` spoiled, if a series' places are out of order.
    """
    for k in range(len(series)):
        first, end = series[k, 1], series[k, 2]
        for i in range(first + 1, end + 1):
            if i < end and places[i] < places[first]:
                return False
            if i == end or places[i] > places[first]:
                _add_replicates(sums[series[k, 0]], residuals, sigmas, first, i)
                first = i
    for k in range(len(sums)):
        row = sums[k]
        row[RUNS_P] = _few_runs_probability(row[RUNS], row[POSITIVE], row[LEVELS] - row[POSITIVE])
    return True
