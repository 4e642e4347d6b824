"""A change too quick for the stated drift. The likelihood of the window's readings says how much more there was."""

import numpy as np

from plantfit_service.model.spec import Floats
from plantfit_service.tracking.smoother import Chain, smooth
from plantfit_service.tracking.variables import Variables
from plantfit_service.tracking.window import Window

_FACTORS = 4.0 ** np.arange(1, 14)  # on the variance of the random steps
_RECENT = 4  # intervals
_EVIDENCE = 6.0  # the fall in deviance that a jump must bring
_LONGEST_STATE_JUMP = 100.0  # usual random steps, if that is more than the state's size


def jump_noise(window: Window, variables: Variables, chain: Chain) -> Floats | None:
    """The extra variance [node, variable] that best explains the readings; None if there is no evidence for any.

    It is a multiple of the usual noise, in the latest intervals or in all, up to each variable's ceiling.
    """
    if len(window) == 1:
        return None
    point = window.points[-1]
    usual = variables.noise(window.sizes, point, window.pace, window.pace)
    room, states = variables.room(window.sizes, point, window.covariance), slice(variables.state_count)
    largest = np.maximum(variables.scales(window.sizes, point) ** 2, _LONGEST_STATE_JUMP**2 * usual)
    room[states] = np.maximum(largest - window.covariance.diagonal(), 0.0)[states]
    plain = smooth(chain)[1]
    best, least = None, plain - _EVIDENCE
    for intervals in sorted({min(_RECENT, len(window) - 1), len(window) - 1}):
        previous = plain
        for factor in _FACTORS:
            extra = np.zeros(window.noise.shape)
            extra[-intervals:] = np.minimum(factor * usual, room / intervals)
            deviance = smooth(chain._replace(noise=chain.noise + extra))[1]
            if deviance < least:
                best, least = extra, deviance
            if not deviance < previous:
                break
            previous = deviance
    return best
