"""The parametric bootstrap: refits to data that are simulated from the fit (Stortelder 1998, section 4.3.2)."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from plantfit_service.errors import StoppedError
from plantfit_service.frozen import frozen
from plantfit_service.inference.assessment.derived import Quantities
from plantfit_service.inference.assessment.distribution import Distribution, summarise
from plantfit_service.inference.assessment.landscape import Landscape
from plantfit_service.inference.assessment.optimum import NotAssessedError
from plantfit_service.inference.assessment.survey import Survey
from plantfit_service.model.spec import Floats

_STREAM = 1  # keeps these random numbers apart from the posterior's
_FEWEST_TASKS, _LARGEST_TASK = 32, 64
_FEWEST_IN_TAIL = 5


@frozen(eq=False)
class Bootstrap:
    refits: int
    failed: int
    parameters: list[Distribution]


def bootstrap(survey: Survey, quantities: Quantities, count: int, seed: int) -> Bootstrap:
    """Where the noise is estimated, the percentiles move out from the normal law's quantile to Student's."""
    optimum = survey.optimum
    optimum.require_likelihood()
    size = min(max(count // _FEWEST_TASKS, 1), _LARGEST_TASK)
    tasks = [(first, min(size, count - first)) for first in range(0, count, size)]
    parts = [part for part in survey.spread("refit", partial(_refit, quantities, seed), tasks, count) if part]
    made, draws = sum(made for made, _ in parts), [values for _, values in parts]
    if (good := sum(map(len, draws))) < 2:
        survey.stop.check()
        raise NotAssessedError(f"only {good} of {made} refits converged")
    tail = float(special.ndtr(-math.sqrt(optimum.level(1))))
    summaries = []
    for k, (estimate, values) in enumerate(zip(quantities.estimates(optimum), np.vstack(draws).T, strict=True)):
        summary = summarise(estimate.name, values, tail)
        summary = replace(summary, bias=summary.mean - estimate.value)
        if math.isinf(estimate.standard_error):  # refits stay where they start, which would look precise
            lower, upper = optimum.ranges[:, k] if k < len(optimum.point) else (-math.inf, math.inf)
            summary = replace(
                summary,
                lower=lower,
                upper=upper,
                bias=math.nan,
                standard_deviation=math.inf,
                monte_carlo_error=math.inf,
            )
        summaries.append(summary)
    _warn(survey, count, made, good, tail)
    return Bootstrap(made, made - good, summaries)


def _refit(quantities: Quantities, seed: int, landscape: Landscape, task: tuple[int, int]) -> tuple[int, Floats]:
    """How many refits were made, and the quantities [refit, quantity] of those that converged."""
    first, count = task
    random = np.random.default_rng([seed, _STREAM, first])
    points: list[Floats | None] = []
    with suppress(StoppedError):
        while len(points) < count:
            points.append(landscape.refit_simulated(random))
    landscape.tick(len(points))
    converged = [point for point in points if point is not None]
    return len(points), quantities.at(np.reshape(converged, (len(converged), len(landscape.optimum.point))))


def _warn(survey: Survey, wanted: int, made: int, good: int, tail: float) -> None:
    if made < wanted:
        survey.fall_short(f"Time ran out after {made} of the bootstrap's {wanted} refits. Allow more time.")
    if made - good > tail * made / _FEWEST_IN_TAIL:
        message = (
            f"{made - good} of {made} refits did not converge. They tend to be the extreme ones, so the bootstrap's "
            "intervals may be too narrow. Use the profile intervals."
        )
        survey.warn("UNSETTLED", message)
    if tail * good < _FEWEST_IN_TAIL:
        needed = _FEWEST_IN_TAIL / max(tail, 1e-300)
        remedy = f"Ask for {math.ceil(needed)} or more" if needed < 1e6 else "Use the profile intervals"
        survey.warn("UNSETTLED", f"{good} refits are too few to place the ends of the bootstrap's intervals. {remedy}.")
