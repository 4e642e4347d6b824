"""The point of a larger model at which it gives a smaller model's fitted curve.

A declared nesting does not say how the parameters correspond, so the larger model is fitted to that curve.
"""

import numpy as np
from numpy.typing import NDArray

from plantfit_service.discrimination.borrowing import borrowed_values, usable_start
from plantfit_service.discrimination.comparable import common_order
from plantfit_service.discrimination.fitting import FAILURES, Fitted, plain_objective
from plantfit_service.estimation.optimiser.minimiser import Minimum
from plantfit_service.estimation.problem import Problem
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop

_NEGLIGIBLE = 0.1  # the length of a change of all residuals, in standard deviations of one


@frozen(eq=False)
class Embedding:
    values: Floats  # [unknown] of the larger model
    reproduces: bool  # whether the curves agree there
    on_bound: tuple[str, ...]  # the restricted unknowns that lie on a bound there


def embed(smaller: Fitted, larger: Problem, fallback: Floats, stop: Stop) -> Embedding | None:
    """Parameters that the smaller model lacks start from `fallback`. None if the larger cannot be solved there."""
    unknowns, fit = larger.unknowns, smaller.fit
    borrowed = borrowed_values(larger, fit)
    try:
        stop.check()
        objective = plain_objective(larger, stop)
        objective.measured[common_order(larger)] = _curve(smaller, stop)[common_order(smaller.problem)]
        start = unknowns.to_point(usable_start(larger, borrowed, fallback))
        known = np.flatnonzero(~np.isnan(usable_start(larger, borrowed, np.full(len(unknowns), np.nan))))
        minimum = objective.minimise(start, held=known.tolist())
        if not _is_reproduced(minimum, fit.residuals):
            minimum = objective.minimise(minimum.point)
    except FAILURES:
        return None
    values = unknowns.to_values(minimum.point)
    restricted = ~np.isin(unknowns.names, fit.problem.unknowns.names)
    tolerance = _tolerance(minimum, fit.residuals)
    broken, constrained = _near_constraints(larger, minimum, tolerance)
    on_bound = restricted & (_near_bound(larger, minimum, tolerance) | constrained)
    names = tuple(unknowns.names[j] for j in np.flatnonzero(on_bound))
    return Embedding(values, _is_reproduced(minimum, fit.residuals) and not broken, names)


def _curve(fitted: Fitted, stop: Stop) -> Floats:
    """The predictions at the stated times, which a fit with time sigmas has shifted."""
    minimum = fitted.fit.minimum
    if not fitted.problem.has_time_errors:
        return minimum.predictions
    return plain_objective(fitted.problem, stop).evaluate(minimum.point).predictions


def _tolerance(minimum: Minimum, residuals: Floats) -> float:
    return max(_NEGLIGIBLE * float(np.sqrt(np.mean(residuals**2))), 100 * minimum.error)


def _is_reproduced(minimum: Minimum, residuals: Floats) -> bool:
    return minimum.cost <= _tolerance(minimum, residuals) ** 2


def _near_bound(problem: Problem, minimum: Minimum, tolerance: float) -> NDArray[np.bool_]:
    """Whether moving each unknown onto its nearest bound would hardly change the curve."""
    unknowns = problem.unknowns
    values = unknowns.to_values(minimum.point)
    distances = np.minimum(values - unknowns.lowest, unknowns.upper - values) / unknowns.slopes(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(distances * minimum.norms() <= tolerance)


def _near_constraints(problem: Problem, minimum: Minimum, tolerance: float) -> tuple[bool, NDArray[np.bool_]]:
    """Whether a constraint is clearly broken, and which unknowns are in an inequality that all but binds."""
    if not (constraints := problem.constraints):
        return False, np.zeros(len(minimum.point), bool)
    values, normals = constraints(minimum.point)
    norms = np.maximum(minimum.norms(), 1e-100)
    near = np.abs(values) <= tolerance * np.linalg.norm(normals / norms, axis=1)
    broken = ~near & (constraints.equalities | (values > 0))
    return bool(broken.any()), np.asarray((normals[near & ~constraints.equalities] != 0).any(axis=0))
