"""Eliminates the nodes from the linearised problem, one after another, so that the cost is linear in their number.

The elimination is orthogonal. Unlike a product of transition matrices, it stays accurate where the model is unstable.
"""

import numpy as np

from plantfit_service.estimation.multiple_shooting.segments import Piece
from plantfit_service.estimation.optimiser.dense import square_factor
from plantfit_service.model.spec import Floats


class Condensed:
    """For the sum of the squared misfits and of the squared `weights * gaps` [node, differential state].

    `table` is [J | r] over the experiment's unknowns alone, with every node at its best.
    """

    def __init__(self, pieces: list[Piece], gaps: Floats, weights: Floats) -> None:
        n = len(weights)
        self._eliminated = []  # rows over [this node, the next, the unknowns, 1]
        carried = np.empty((0, pieces[0].misfits.shape[1]))
        for k, piece in enumerate(pieces):
            known = np.vstack([carried, piece.misfits, weights[:, None] * piece.end][: 3 if k < len(gaps) else 2])
            following = np.zeros((len(known), n))
            if k < len(gaps):
                known[-n:, -1], following[-n:] = weights * gaps[k], -np.diag(weights)
            if k:
                triangle = square_factor(np.hstack([known[:, :n], following, known[:, n:]]))
                self._eliminated.append(triangle[:n])
                carried = triangle[n:, n:]
            else:
                carried = np.hstack([following, known[:, n:]])
        self.table = carried[:, n:]

    def node_steps(self, step: Floats) -> Floats:
        """[node, differential state], for this step of the unknowns."""
        n = len(self._eliminated[0]) if self._eliminated else 0
        steps = np.zeros((len(self._eliminated) + 1, n))
        for k in reversed(range(len(self._eliminated))):
            rows = self._eliminated[k]
            steps[k] = -np.linalg.solve(rows[:, :n], rows[:, n:] @ np.concatenate([steps[k + 1], step, [1.0]]))
        return steps[:-1]
