"""A symmetric matrix over many experiments' own unknowns, in room and time linear in the experiments."""

from typing import NamedTuple

import numpy as np

from plantfit_service.estimation.optimiser.factor import Arrow
from plantfit_service.model.spec import Floats, Indices


class BlockMatrix(NamedTuple):
    """factor @ factor.T, plus each of `blocks` in the rows and columns of its `positions`.

    Two experiments' estimates covary only through the shared ones, so this holds a covariance exactly.
    """

    factor: Floats  # [unknown, shared unknown]
    positions: Indices  # [block, k]
    blocks: Floats  # [block, k, k]

    def diagonal(self) -> Floats:
        diagonal = np.asarray((self.factor**2).sum(axis=1))
        diagonal[self.positions] += self.blocks.diagonal(axis1=1, axis2=2)
        return diagonal

    def scaled(self, scales: Floats) -> "BlockMatrix":
        """With each row and each column multiplied by its scale."""
        own = scales[self.positions]
        return BlockMatrix(self.factor * scales[:, None], self.positions, self.blocks * own[:, None] * own[:, :, None])

    def whole_blocks(self) -> Floats:
        """[block, k, k], the matrix's own entries at each block's positions."""
        rows = self.factor[self.positions]
        return np.asarray(self.blocks + rows @ rows.swapaxes(1, 2))

    def dense(self) -> Floats:
        return among(self, np.arange(len(self.factor)))


def among(matrix: Floats | BlockMatrix, chosen: Indices) -> Floats:
    """The dense matrix of these rows and columns, which must differ."""
    if not isinstance(matrix, BlockMatrix):
        return matrix[np.ix_(chosen, chosen)]
    place = np.full(len(matrix.factor), -1)
    place[chosen] = np.arange(len(chosen))
    rows, columns = np.broadcast_arrays(place[matrix.positions][:, :, None], place[matrix.positions][:, None])
    kept = (rows >= 0) & (columns >= 0)
    with np.errstate(all="ignore"):
        dense = matrix.factor[chosen] @ matrix.factor[chosen].T
        dense[rows[kept], columns[kept]] += matrix.blocks[kept]
    return dense


def inverse_of(arrow: Arrow) -> BlockMatrix | None:
    """(R'R)^-1, or None if R is singular."""
    try:
        own, corner = np.linalg.inv(arrow.diagonal), np.linalg.inv(arrow.corner)
    except np.linalg.LinAlgError:
        return None
    factor = np.empty((arrow.own.size + arrow.shared.size, arrow.shared.size))
    factor[arrow.own], factor[arrow.shared] = -own @ arrow.border @ corner, corner
    return BlockMatrix(factor, arrow.own, own @ own.swapaxes(1, 2))
