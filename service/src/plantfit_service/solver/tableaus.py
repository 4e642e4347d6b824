"""The coefficients of the Runge-Kutta pairs."""

import numpy as np

from plantfit_service.solver.structs import Tableau


def _tableau(rows: list[list[float]], embedded: list[float], dense: list[float]) -> Tableau:
    matrix = np.array([row + [0.0] * (len(rows) - len(row)) for row in rows])
    nodes = matrix.sum(axis=1).round(15)
    return Tableau(stages=len(rows), nodes=nodes, matrix=matrix, error=matrix[-1] - embedded, dense=np.array(dense))


# Dormand and Prince's pair of orders 5 and 4. `dense` weighs the quartic term that Shampine's continuous
# extension adds to the cubic through both ends.
DORMAND_PRINCE = _tableau(
    [
        [],
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ],
    embedded=[5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40],
    dense=[
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ],
)

# Alexander's ESDIRK34: of order 3, L-stable and stiffly accurate, with an estimate of order 4.
_GAMMA = 0.43586652150845899942
ESDIRK34 = _tableau(
    [
        [],
        [_GAMMA, _GAMMA],
        [0.14073777472470619619, -0.1083655513813208, _GAMMA],
        [0.10239940061991099768, -0.3768784522555561061, 0.83861253012718610911, _GAMMA],
    ],
    embedded=[0.1570248978603249371, 0.1173304413704388487, 0.61667803039212146434, 0.10896663037711474985],
    dense=[0.0] * 4,
)
