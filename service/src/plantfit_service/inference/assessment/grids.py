"""The criterion over a pair of parameters: a cut through the confidence region, and its shadow."""

import math

import numpy as np

from plantfit_service.frozen import frozen
from plantfit_service.inference.assessment.landscape import Landscape, Probe
from plantfit_service.inference.assessment.optimum import NotAssessedError, Optimum
from plantfit_service.inference.assessment.survey import Survey
from plantfit_service.model.spec import Floats

POINTS = 25  # along each side
_MARGIN = 1.6  # the grid's half-width, over the ellipse's
_WIDEST_LOG = math.log(1e3)


@frozen(eq=False)
class Grid:
    """The tables hold the statistic, as [y, x]."""

    x: str
    y: str
    x_values: Floats
    y_values: Floats
    profiled: Floats
    sliced: Floats
    linearised: Floats
    level: float


def grid(survey: Survey, pair: tuple[int, int]) -> Grid:
    optimum, unknowns = survey.optimum, survey.optimum.problem.unknowns
    optimum.require_likelihood()
    across, down = (_axis(optimum, j) for j in pair)
    rows = survey.spread("grid row", _fill_row, [(pair, across, y) for y in down])
    survey.stop.check()
    tables = np.array(rows, float)
    tables[~np.isfinite(tables)] = math.nan
    if np.isnan(tables).all():
        raise NotAssessedError("the constraints allow no point of it")
    points = np.tile(optimum.point, (POINTS, 1))
    points[:, pair] = np.column_stack((across, down))
    x_values, y_values = unknowns.to_values(points)[:, pair].T
    linearised = _linearised(optimum, pair, across, down)
    x, y = (unknowns.names[j] for j in pair)
    return Grid(x, y, x_values, y_values, tables[:, 0], tables[:, 1], linearised, optimum.level(2))


def _axis(optimum: Optimum, j: int) -> Floats:
    reach = _MARGIN * math.sqrt(optimum.level(2)) * optimum.spreads[j]
    if optimum.problem.unknowns.logarithmic[j]:
        reach = min(reach, _WIDEST_LOG)
    if not 0 < reach < math.inf:
        reach = 0.9 * (abs(optimum.point[j]) or 1.0)
    centre = optimum.point[j]
    return np.linspace(max(centre - reach, optimum.lower[j]), min(centre + reach, optimum.upper[j]), POINTS)


def _linearised(optimum: Optimum, pair: tuple[int, int], across: Floats, down: Floats) -> Floats:
    spreads = optimum.spreads[list(pair)]
    with np.errstate(all="ignore"):
        x, y = ((axis - optimum.point[j]) / optimum.spreads[j] for j, axis in zip(pair, (across, down), strict=True))
        correlation = optimum.covariance[pair] / spreads.prod()
        if not (np.isfinite(spreads).all() and abs(correlation) < 1):
            return np.full((POINTS, POINTS), math.nan)
    return np.asarray((x**2 - 2 * correlation * x * y[:, None] + y[:, None] ** 2) / (1 - correlation**2))


def _fill_row(landscape: Landscape, row: tuple[tuple[int, int], Floats, float]) -> Floats:
    """[profiled or sliced, x]."""
    optimum, ((i, j), across, y) = landscape.optimum, row
    pair, level, statistics = [i, j], optimum.level(2), np.empty((2, len(across)))
    neighbour: Probe | None = None
    for k, x in enumerate(across):
        point = optimum.point.copy()
        point[pair] = x, y
        best = sliced = landscape.probe(point)
        if len(point) > 2:
            starts = [optimum.point + optimum.follow(pair, (point - optimum.point)[pair])]
            starts.append(neighbour.point.copy() if neighbour and neighbour.statistic < 2 * level else point)
            for start in starts:
                start[pair] = x, y
                best = best.or_better(refit := landscape.refit(start, pair))
                if refit.settled and refit.statistic < level:
                    break
        statistics[:, k], neighbour = (best.statistic, sliced.statistic), best
    landscape.tick()
    return statistics
