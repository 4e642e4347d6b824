"""Keeps the basis from biasing the estimates.

Splines cannot follow a model's solution exactly. What they miss counts in the penalty, and a large weight then
pulls the parameters towards solutions that splines follow better. That part of the penalty is the ripple.
"""

import numpy as np

from plantfit_service.estimation.smoothing.assembly import ORDER
from plantfit_service.estimation.smoothing.basis import ripple
from plantfit_service.estimation.smoothing.knots import subdivide
from plantfit_service.estimation.smoothing.profile import Profile
from plantfit_service.estimation.smoothing.size import most_knots
from plantfit_service.estimation.smoothing.smoother import Smooth, Smoother
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats

# The ripple allowed: this share of one residual's variance, and of the penalty, since what the model lacks ripples too.
_ALLOWED_SHARE = 0.1
_SPARED_SHARE = 0.05  # of the allowance: the intervals that together hold no more get no new knots
_ROUNDS, _MOST_PIECES = 20, 4
_SHORTEST = 1e-11  # of the time, or of an experiment's length
_START_SHARE = 0.03  # of the information on an initial value, the most that may come from the basis
_FARTHEST_START = 30.0  # times the state's size: a larger standard error says that nothing is known
_NUDGE = 1e-4  # of a standard error


@frozen()
class Resolution:
    fine: bool  # whether the ripple of the smooths is within its allowance
    cramped: tuple[int, ...]  # the unknowns that are read off, and that the basis holds back from moving


def resolve(profile: Profile, deviation: float) -> Resolution:
    """Adds knots where the ripple is largest, unless they are fixed. `deviation` is that of a weighted residual."""
    rounds_left = 0 if profile.problem.smoothing.knot_density else _ROUNDS
    while True:
        pairs = list(zip(profile.smoothers, profile.best.smooths, strict=True))
        allowed = _ALLOWED_SHARE * (deviation**2 + profile.penalty)
        ripples = [ripple(smooth.equation_residuals) / allowed for _, smooth in pairs]
        starts = [_start_ripples(smoother, smooth, profile.sizes, deviation) for smoother, smooth in pairs]
        cramped = tuple(j for start in starts for j, each in start.items() if each.sum() > 1)
        resolution = Resolution(bool(np.concatenate(ripples).sum() <= 1), cramped)
        if not rounds_left or (resolution.fine and not cramped):
            return resolution
        shares = np.split(_pieces(np.concatenate(ripples)), np.cumsum([len(each) for each in ripples])[:-1])
        additions = []
        for smoother, pieces, start in zip(profile.smoothers, shares, starts, strict=True):
            knots = smoother.basis.knots
            pieces = np.max([pieces, *map(_pieces, start.values())], axis=0)
            additions.append(subdivide(knots, np.where(np.diff(knots) > _SHORTEST * np.abs(knots).max(), pieces, 1)))
        if not 0 < sum(map(len, additions)) <= most_knots(profile.problem) - profile.knots:
            return resolution
        for position, more in enumerate(additions):
            if len(more):
                profile.refine(position, more)
        rounds_left -= 1


def _pieces(ripples: Floats) -> np.ndarray:
    """Into how many to cut each interval, for ripples over their allowance. They fall as length^(2 ORDER - 2)."""
    ordered = np.sort(ripples)
    if not ordered.sum() > 1:
        return np.ones(len(ripples), int)
    level = ordered[ordered.cumsum().searchsorted(_SPARED_SHARE)]
    pieces = np.ceil((ripples / level) ** (1 / (2 * ORDER - 2))).clip(2, _MOST_PIECES)
    return np.where(ripples < level, 1, pieces).astype(int)


def _start_ripples(smoother: Smoother, smooth: Smooth, sizes: Floats, deviation: float) -> dict[int, Floats]:
    """By unknown that is read off: the ripple, over its allowance, of a change of it by one standard error.

    A basis that cannot hold a fast decay makes the smooth start at equilibrium. The smooth itself then has no
    ripple, and the initial value would seem well known.
    """
    if not smoother.batch.read_off:
        return {}
    modes, ripples = smoother.free_modes(smoother.linearise(smooth)), {}
    unmoved = smoother.equation_residuals(smooth.coefficients)
    for mode, (j, state) in zip(modes.T, smoother.batch.read_off.items(), strict=True):
        shift = min(deviation * np.sqrt(mode[state]), _FARTHEST_START * sizes[state])
        moved = smoother.equation_residuals(smooth.coefficients + _NUDGE * shift / mode[state] * mode)
        ripples[j] = ripple(np.nan_to_num(moved - unmoved) / _NUDGE) / (_START_SHARE * deviation**2)
    return ripples
