"""Searches from many seeded starts, and the distinct minima that they reach."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from plantfit_service.errors import InputError, SolveError, StoppedError
from plantfit_service.estimation.block_matrix import inverse_of
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.optimiser.factor import Arrow
from plantfit_service.estimation.optimiser.loop import ERROR_SAFETY
from plantfit_service.estimation.optimiser.minimiser import Minimum
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.route import Route
from plantfit_service.estimation.unknowns import Unknowns
from plantfit_service.model.spec import Floats
from plantfit_service.parallel import Map, available_cores
from plantfit_service.progress import Progress, Report
from plantfit_service.stop import Stop
from plantfit_service.work import Work

_LEAST_VALUE = 1e-8  # singular, with columns of length 1
SCATTER = 10.0  # the factor by which a start may differ from the user's, where bounds do not say
_WIDEST_RANGE = 1e3  # in sizes: bounds that are further apart say nothing of where to look
_REPORTS = 20


class Ending(NamedTuple):
    """Where one search ended. Its cost is infinite if it could not begin."""

    start: Floats
    point: Floats
    cost: float
    outcome: Outcome
    converged: bool
    variance: float  # the rise in cost that one standard error makes
    spreads: Floats  # [unknown], the standard errors on the search scale
    work: Work


def draw_starts(unknowns: Unknowns, count: int, scatter: float, random: np.random.Generator) -> Floats:
    """Points [start, unknown] of a Latin hypercube: between the bounds if both are given, else within a factor."""
    shares = (
        random.permuted(np.tile(np.arange(count), (len(unknowns), 1)), axis=1) + random.random((len(unknowns), count))
    ) / count
    columns = zip(shares, unknowns.start, unknowns.lower, unknowns.upper, unknowns.logarithmic, strict=True)
    return unknowns.to_point(np.array([_draw(*column, scatter) for column in columns]).reshape(-1, count).T)


def _draw(shares: Floats, start: float, lower: float, upper: float, log: bool, scatter: float) -> Floats:
    if lower > 0 and upper < math.inf and (log or upper > 100 * lower):
        return np.asarray(lower * (upper / lower) ** shares)
    if not log and upper - lower <= _WIDEST_RANGE * (abs(start) or 1.0):
        return lower + (upper - lower) * shares
    if start == 0 and lower < 0 < upper:
        return np.clip(math.sqrt(scatter) * (2 * shares - 1), lower, upper)
    sign = math.copysign(1.0, start or lower + upper)
    near, far = sorted((sign * lower, sign * upper))
    low, high = max((abs(start) or 1.0) / scatter, near), min((abs(start) or 1.0) * scatter, far)
    return np.asarray(sign * low * (high / low) ** shares).clip(lower, upper)


def search_from(problem: Problem, stop: Stop, max_iterations: int | None, start: Floats) -> Ending:
    """One task of a map."""
    if stop.requested:
        return Ending(start, start, math.inf, Outcome.STOPPED, False, 0.0, 0 * start, Work())
    objective = Objective(problem, stop)
    route = Route(objective)
    try:
        minimum = route.follow(start, max_iterations)
    except (SolveError, InputError, StoppedError) as error:
        outcome = Outcome.STOPPED if isinstance(error, StoppedError) else Outcome.BAD_START
        work = route.work + objective.solver.work + Work(evaluations=1, failed_evaluations=1)
        return Ending(start, start, math.inf, outcome, False, 0.0, 0 * start, work)
    variance = variance_at(objective, minimum)
    spreads, work = math.sqrt(variance) * unit_spreads(minimum), route.work + objective.solver.work
    return Ending(start, minimum.point, minimum.cost, minimum.outcome, minimum.converged, variance, spreads, work)


def search_all(problem: Problem, starts: Floats, stop: Stop, report: Report | None, spread: Map) -> list[Ending]:
    endings: list[Ending] = []
    batch = max(2 * available_cores(), len(starts) // _REPORTS)
    for first in range(0, len(starts), batch):
        if stop.requested:
            break
        endings += spread(partial(search_from, problem, stop, None), starts[first : first + batch])
        if report:
            report(Progress("start", len(endings), len(starts), min(ending.cost for ending in endings)))
    return endings


def variance_at(objective: Objective, minimum: Minimum) -> float:
    """It is never so small that the cost's own error would look like a difference."""
    count = len(objective.measured)
    length = objective.problem.residual_length(minimum.cost)
    error = ERROR_SAFETY * minimum.error  # in full, since an exact fit has nothing else
    noise = (2 * length + error) * error
    return max(minimum.cost / max(count - len(minimum.point), 1) if objective.criterion.scaled else 1.0, 100 * noise)


def unit_spreads(minimum: Minimum) -> Floats:
    """The roots of the diagonal of (J'J)^-1. They are huge, not infinite, along what the data do not fix."""
    norms = minimum.norms() + 1e-150
    if isinstance(minimum.root, Arrow):
        with np.errstate(all="ignore"):
            inverse = inverse_of(minimum.root)
            if inverse and ((spreads := np.sqrt(inverse.diagonal())) * norms < 1 / _LEAST_VALUE).all():
                return spreads
    _, values, axes = np.linalg.svd(minimum.factor / norms)
    return np.asarray(np.linalg.norm(axes / np.maximum(values, _LEAST_VALUE)[:, None], axis=0) / norms)


def distinct_minima(endings: Sequence[Ending]) -> list[list[Ending]]:
    """The converged endings, best first, in groups that agree to a fraction of a standard error."""
    groups: list[list[Ending]] = []
    for ending in sorted((each for each in endings if each.converged), key=lambda each: each.cost):
        for group in reversed(groups):
            best = group[0]
            near = (np.abs(ending.point - best.point) <= 0.3 * np.maximum(ending.spreads, best.spreads)).all()
            if near and ending.cost - best.cost <= 0.1 * ending.variance:
                group.append(ending)
                break
        else:
            groups.append([ending])
    return groups
