"""A change too quick for the stated drift. The likelihood of the window's readings says how much more there was."""

import numpy as np

from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop
from plantfit_service.tracking.smoother import Chain, smooth
from plantfit_service.tracking.variables import Variables
from plantfit_service.tracking.window import Window

_FACTORS = 6.0 ** np.arange(1, 12)  # on the variance of the random steps
_RECENT = 4  # intervals
_EVIDENCE = 6.0  # a difference in deviance that decides between two explanations
_LONGEST_STATE_JUMP = 100.0  # usual random steps, if that is more than the state's size


def jump_noise(window: Window, variables: Variables, chain: Chain, stop: Stop) -> Floats | None:
    """The extra variance [node, variable] that explains the readings; None if there is no evidence for any.

    Either the states have jumped or the parameters have. While the readings allow both, both are let jump.
    """
    if len(window) == 1:
        return None
    point, is_state = window.points[-1], np.arange(len(variables)) < variables.state_count
    # A state that has never left zero has no size to measure a jump by.
    sizes = np.where(is_state & (window.sizes == 0) & (point == 0), 1.0, window.sizes)
    usual = variables.noise(sizes, point, window.pace, window.pace)
    largest = np.maximum(variables.scales(sizes, point) ** 2, _LONGEST_STATE_JUMP**2 * usual)
    room = variables.room(sizes, point, window.covariance)
    room[is_state] = np.maximum(largest - window.covariance.diagonal(), 0.0)[is_state]
    plain = smooth(chain)[1]
    found = [_likeliest(chain, plain, usual * kind, room, stop) for kind in (is_state, ~is_state)]
    least = min(deviance for deviance, _ in found)
    if not least < plain - _EVIDENCE:
        return None
    extra: Floats = np.sum([extra for deviance, extra in found if deviance < least + _EVIDENCE], axis=0)
    return extra


def _likeliest(chain: Chain, plain: float, usual: Floats, room: Floats, stop: Stop) -> tuple[float, Floats]:
    """The deviance and the variance of the best multiple of the usual noise, in the latest intervals or in all."""
    least, best, intervals = plain, np.zeros(chain.noise.shape), len(chain.noise) - 1
    for count in sorted({min(_RECENT, intervals), intervals}):
        previous = plain
        for factor in _FACTORS:
            stop.check()
            extra = np.zeros(chain.noise.shape)
            extra[-count:] = np.minimum(factor * usual, room / count)
            deviance = smooth(chain._replace(noise=chain.noise + extra))[1]
            if deviance < least:
                least, best = deviance, extra
            if not deviance < previous:
                break
            previous = deviance
    return least, best
