"""The true contour of the joint confidence region, against its ellipsoid (Stortelder 1998, section 4.5)."""

import math

import numpy as np

from plantfit_service.frozen import frozen
from plantfit_service.inference.assessment.crossing import End, Path, find_crossing
from plantfit_service.inference.assessment.landscape import Landscape, Probe
from plantfit_service.inference.assessment.optimum import NotAssessedError, Optimum
from plantfit_service.inference.assessment.survey import Survey
from plantfit_service.model.spec import Floats

_REACH = 1e3  # times the distance to the ellipsoid
_FAIR_RATIO = 1.25


@frozen(eq=False)
class Ray:
    """Points are on the search scale. `contour` is None, and `ratio` infinite, if the ray never leaves the region."""

    ellipsoid: Floats
    contour: Floats | None
    ratio: float
    statistic: float  # on the ellipsoid
    closed: bool  # whether the data end it, and not a bound


@frozen(eq=False)
class LevelSet:
    mu: float
    omega: float
    rays: list[Ray]
    cut_rays: int


def level_set(survey: Survey) -> LevelSet:
    """mu = rms(S_alpha - S_i) / S and omega = rms |ellipsoid_i - contour_i| / |estimates|, over 4m rays.

    S is s^2 times the degrees of freedom, which carries mu over to every criterion.
    """
    optimum = survey.optimum
    optimum.require_likelihood()
    optimum.require_no_active_constraint()
    optimum.require_full_rank()
    level, steps = optimum.level(len(optimum.point)), _steps(optimum)
    found = survey.spread("ray", _follow, [*steps, *-steps])
    survey.stop.check()
    rays = [ray for ray in found if ray is not None]
    if not rays:
        raise NotAssessedError("every ray meets a bound, a constraint or an unsolvable point before the ellipsoid")
    mu = math.sqrt(np.mean([(ray.statistic - level) ** 2 for ray in rays])) / max(optimum.spare, 1)
    gaps = [math.inf if ray.contour is None else math.dist(ray.contour, ray.ellipsoid) for ray in rays]
    with np.errstate(all="ignore"):
        omega = float(np.sqrt(np.mean(np.square(gaps))) / np.linalg.norm(optimum.point))
    ratios = [ray.ratio for ray in rays if ray.closed or ray.ratio > _FAIR_RATIO]
    if ratios and max(*ratios, 1 / min(ratios)) > _FAIR_RATIO:
        message = (
            f"The true confidence region reaches from {min(ratios):.2g} to {max(ratios):.2g} times as far as its "
            "ellipsoid. Use the profile intervals, or reparametrise."
        )
        survey.warn("NONLINEAR", message)
    return LevelSet(mu, omega, rays, len(found) - len(rays))


def _steps(optimum: Optimum) -> Floats:
    """[2m, unknown]: from the estimates to the ellipsoid, along each parameter's axis and each principal axis."""
    directions = np.vstack((np.eye(len(optimum.point)), np.linalg.svd(optimum.factor)[2]))
    radius = math.sqrt(optimum.level(len(optimum.point)) * optimum.variance)
    return np.asarray(directions * (radius / np.linalg.norm(directions @ optimum.factor.T, axis=1))[:, None])


def _follow(landscape: Landscape, step: Floats) -> Ray | None:
    optimum = landscape.optimum
    landscape.tick()
    with np.errstate(all="ignore"):
        room = np.where(step > 0, optimum.upper - optimum.point, optimum.lower - optimum.point) / step
    limit = float(room[step != 0].min())
    if limit < 1 or not math.isfinite((tip := landscape.probe(optimum.point + step)).statistic):
        return None

    def measure(distance: float, *_: object) -> Probe:
        return landscape.probe((optimum.point + distance * step).clip(optimum.lower, optimum.upper))

    crossing = find_crossing(
        Path(measure, 0.5, limit, _REACH, _REACH), (0.0, Probe(optimum.point, 0.0)), optimum.level(len(step))
    )
    if crossing.end is End.OPEN:
        return Ray(tip.point, None, math.inf, tip.statistic, False)
    contour = optimum.point + crossing.distance * step
    return Ray(tip.point, contour, crossing.distance, tip.statistic, crossing.end is End.CLOSED)
