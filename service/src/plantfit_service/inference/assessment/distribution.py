"""The summary of many refits, or of many draws, of one quantity."""

import numpy as np

from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats


@frozen(eq=False)
class Distribution:
    name: str
    mean: float
    median: float
    standard_deviation: float
    lower: float
    upper: float
    monte_carlo_error: float
    draws: Floats
    bias: float | None = None
    r_hat: float | None = None
    effective_sample_size: float | None = None


def summarise(name: str, draws: Floats, tail: float) -> Distribution:
    """The interval leaves the share `tail` on either side. The error of the mean is that of independent draws."""
    with np.errstate(all="ignore"):
        # Of the usual rules for quantiles, this one's interval holds a further draw with the stated probability.
        lower, median, upper = np.quantile(draws, (tail, 0.5, 1 - tail), method="weibull").tolist()
        mean, deviation = float(draws.mean()), float(draws.std(ddof=1))
    return Distribution(name, mean, median, deviation, lower, upper, deviation / len(draws) ** 0.5, draws)
