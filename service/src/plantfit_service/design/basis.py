"""Coordinates in which the information of a set of rows is the identity, as far as its rank goes."""

import numpy as np
from numpy.typing import NDArray

from plantfit_service.estimation.optimiser.dense import square_factor
from plantfit_service.frozen import frozen
from plantfit_service.inference.rank import LARGEST_LEAK, invert
from plantfit_service.model.spec import Floats


@frozen(eq=False)
class Basis:
    """For rows J, J @ root has orthonormal columns, so root @ root' is a generalised inverse of J'J."""

    root: Floats  # [unknown, rank]
    undetermined: NDArray[np.bool_]  # [unknown]
    null_space: Floats  # [unknown, direction], orthonormal

    @property
    def rank(self) -> int:
        return int(self.root.shape[1])

    @property
    def errors(self) -> Floats:
        return np.where(self.undetermined, np.inf, np.linalg.norm(self.root, axis=1))

    def error_of(self, gradient: Floats) -> float:
        """The standard error of a function of the unknowns."""
        leak = np.linalg.norm((gradient * self.undetermined) @ self.null_space)
        return np.inf if leak > LARGEST_LEAK * np.linalg.norm(gradient) else float(np.linalg.norm(gradient @ self.root))

    def determined_part(self, chosen: NDArray[np.bool_]) -> Floats:
        """[unknown, combination]: an orthonormal basis of the combinations of the chosen that the rows determine."""
        identity, doubtful = np.eye(len(chosen)), chosen & self.undetermined
        directions, leaks, _ = np.linalg.svd(self.null_space[doubtful])
        combinations = identity[:, doubtful] @ directions[:, int((leaks > LARGEST_LEAK).sum()) :]
        return np.hstack((identity[:, chosen & ~doubtful], combinations))


def basis_of(rows: Floats, accuracy: float) -> Basis:
    """Rank is judged as in a fit, for rows [row, unknown] with this relative error."""
    if not rows.shape[1]:
        return Basis(np.empty((0, 0)), np.empty(0, bool), np.empty((0, 0)))
    factor = square_factor(rows)
    inverse = invert(factor, accuracy)
    norms = np.where(inverse.norms > 0, inverse.norms, 1.0)
    _, singular_values, directions = np.linalg.svd(factor / norms)
    root = directions[: inverse.rank].T / singular_values[: inverse.rank] / norms[:, None]
    null_space = np.linalg.qr((inverse.null_space * inverse.undetermined / norms).T)[0]
    return Basis(root, inverse.undetermined, null_space)


def compress(rows: Floats) -> Floats:
    """No more rows than columns, with the same J'J."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] > 0 else rows
