"""A window's linear problem with bounds on its variables, by a primal-dual active-set method.

An active bound is an all but exact observation of its variable, and the smoother gives its multiplier.
"""

import numpy as np

from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop
from plantfit_service.tracking.smoother import Chain, Smoothed, smooth

_SOFTNESS = 1e-10  # the variance of an active bound, against that of its variable
_SLACK = 1e-7  # standard deviations by which a bound may be crossed
_BLOCK_ROUNDS, _MOST_ROUNDS = 10, 200


def within_bounds(chain: Chain, free: Smoothed, lower: Floats, upper: Floats, stop: Stop) -> tuple[Floats, Floats]:
    """The points and adjoints of the solution between bounds [node, variable]. `free` is that without bounds."""
    if ((free.points >= lower) & (free.points <= upper)).all():
        return free.points, free.adjoints
    nodes, n = free.points.shape
    prior = free.covariances.diagonal(axis1=1, axis2=2)
    slack = _SLACK * np.sqrt(prior)
    slopes = np.concatenate((chain.slopes, np.broadcast_to(np.eye(n), (nodes, n, n))), axis=1)
    sides = np.zeros((nodes, n))  # 1 on the lower bound, -1 on the upper
    solution, pushes = free, sides
    for attempt in range(_MOST_ROUNDS):
        wanted = np.where(sides * pushes > 0, sides, 0.0)
        wanted[(sides == 0) & (solution.points < lower - slack)] = 1.0
        wanted[(sides == 0) & (solution.points > upper + slack)] = -1.0
        changes = np.flatnonzero((wanted != sides) & (prior > 0))
        if not len(changes):
            break
        stop.check()
        # Changing all at once may cycle; changing only the first cannot (Murty's rule).
        changes = changes if attempt < _BLOCK_ROUNDS else changes[:1]
        sides.flat[changes] = wanted.flat[changes]
        residuals = np.hstack((chain.residuals, np.where(sides > 0, lower, upper)))
        variances = np.hstack((chain.variances, np.where(sides != 0, _SOFTNESS * prior, np.inf)))
        solution, _ = smooth(chain._replace(slopes=slopes, residuals=residuals, variances=variances))
        pushes = solution.multipliers[:, -n:]
    points = np.where(sides == 0, np.clip(solution.points, lower, upper), np.where(sides > 0, lower, upper))
    return points, solution.adjoints
