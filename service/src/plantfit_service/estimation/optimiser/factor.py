"""The factor R of a search's Jacobian, with R'R = J'J, in the form that its size calls for."""

from typing import NamedTuple

import numpy as np

from plantfit_service.estimation.optimiser.system import System
from plantfit_service.model.spec import Floats, Indices
from plantfit_service.native.compiler import compiled

MOST_DENSE = 100  # unknowns that blocks have to themselves; beyond it, nothing may grow with their square


class Arrow(NamedTuple):
    """R where each block has equally many unknowns of its own. Their rows touch no other block's."""

    own: Indices  # [block, k], the unknowns
    shared: Indices  # [s]
    diagonal: Floats  # [block, k, k], upper triangular
    border: Floats  # [block, k, s]
    corner: Floats  # [s, s], upper triangular

    def dense(self) -> Floats:
        matrix = np.zeros((self.own.size + self.shared.size,) * 2)
        matrix[self.own[:, :, None], self.own[:, None]] = self.diagonal
        matrix[self.own[:, :, None], self.shared] = self.border
        matrix[self.shared[:, None], self.shared] = self.corner
        return matrix

    def norms(self) -> Floats:
        """Of the columns."""
        squares = np.empty(self.own.size + self.shared.size)
        squares[self.own] = (self.diagonal**2).sum(axis=1)
        squares[self.shared] = (self.border**2).sum(axis=(0, 1)) + (self.corner**2).sum(axis=0)
        return np.sqrt(squares)


def as_arrow(system: System, triangle: Floats) -> Arrow | None:
    """None unless the blocks have many unknowns of their own, and equally many each."""
    shared, own_count = system.shared, system.unknowns - system.shared
    if own_count <= MOST_DENSE or system.blocks == 1:
        return None
    start, order, each = system.array("start"), system.array("order"), own_count // system.blocks
    if (np.diff(start)[system.array("lead")] != each + shared + 1).any() or own_count % system.blocks:
        return None
    own, common = order[:own_count].reshape(-1, each).copy(), order[own_count:].copy()
    rows, columns = np.triu_indices(each, m=each + shared)
    blocks = np.zeros((len(own), each, each + shared))
    blocks[:, rows, columns] = triangle[start[own][:, rows] + columns - rows]
    rows, columns = np.triu_indices(shared)
    corner = np.zeros((shared, shared))
    corner[rows, columns] = triangle[start[common][rows] + columns - rows]
    return Arrow(own, common, blocks[:, :, :each], blocks[:, :, each:], corner)


def as_dense(system: System, triangle: Floats) -> Floats:
    """[unknown, unknown]. It is triangular in the order of elimination."""
    dense = np.zeros((system.unknowns, system.unknowns))
    scatter(system.array("start"), system.array("columns"), triangle, dense)
    return dense


@compiled
def scatter(start: Indices, columns: Indices, triangle: Floats, dense: Floats) -> None:
    for i in range(len(dense)):
        for k in range(start[i], start[i + 1] - 1):
            dense[i, columns[k]] = triangle[k]
