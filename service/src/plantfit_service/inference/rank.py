"""The numerical rank of a Jacobian, and the inverse of J'J as far as that goes."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plantfit_service.estimation.block_matrix import BlockMatrix, inverse_of
from plantfit_service.estimation.optimiser.dense import tangent_space
from plantfit_service.estimation.optimiser.factor import Arrow
from plantfit_service.estimation.optimiser.system import ROUNDING
from plantfit_service.frozen import frozen
from plantfit_service.inference import small_inverse
from plantfit_service.model.spec import Floats

LARGEST_LEAK = 1e-3  # of a determined quantity into the null space
# Most criteria give no Arrow. With many experiments' own parameters, their factor is still mostly empty.
_MANY, _SPARSE = 150, 0.05


@frozen(eq=False)
class Inverse:
    """`matrix` is a generalised inverse of J'J. Its entries between determined unknowns are the same in every one."""

    rank: int
    entries: Floats | BlockMatrix
    undetermined: NDArray[np.bool_]  # [unknown]
    norms: Floats  # [unknown], of the Jacobian's columns
    null_space: Floats  # [direction, unknown], orthonormal; divide by `norms` for changes of the unknowns
    decomposition: tuple[Floats, Floats] | None = None  # the scaled factor's singular values and vectors, if at hand

    @cached_property
    def matrix(self) -> Floats:
        """[unknown, unknown]."""
        return self.entries.dense() if isinstance(self.entries, BlockMatrix) else self.entries


def invert(factor: Floats | Arrow, accuracy: float, normals: Floats | None = None) -> Inverse:
    """For any `factor` [row, unknown] with the same R'R as the Jacobian, whose relative error is `accuracy`.

    The columns are scaled to length 1, so that units play no part. A singular value no larger than the
    Jacobian's error cannot be told from zero. With the `normals` [constraint, unknown] of active constraints, only
    the directions that they leave free are counted.
    """
    threshold = max(10 * accuracy, 1e4 * ROUNDING)
    if isinstance(factor, Arrow):
        inverse = _of_arrow(factor, threshold) if normals is None else None
        return inverse or _of_any(factor.dense(), threshold, normals)
    is_small = normals is None and 0 < len(factor) == factor.shape[1] <= small_inverse.LARGEST
    return (_of_small(factor, threshold) if is_small else None) or _of_any(factor, threshold, normals)


def _of_small(factor: Floats, threshold: float) -> Inverse | None:
    """None unless it has full rank."""
    count = len(factor)
    norms, values, vectors, matrix = np.empty(count), np.empty(count), np.empty(factor.shape), np.empty(factor.shape)
    if small_inverse.decompose(np.ascontiguousarray(factor), norms, values, vectors, matrix) and values[-1] > threshold:
        return Inverse(count, matrix, np.zeros(count, bool), norms, np.empty((0, count)), (values, vectors))
    return None


def _of_arrow(arrow: Arrow, threshold: float) -> Inverse | None:
    """None unless the inverse's trace proves every singular value above the threshold."""
    norms = arrow.norms()
    with np.errstate(all="ignore"):
        entries = inverse_of(arrow)
        if entries is None or not entries.diagonal() @ norms**2 < threshold**-2:
            return None
    return Inverse(len(norms), entries, np.zeros(len(norms), bool), norms, np.empty((0, len(norms))))


def _of_any(factor: Floats, threshold: float, normals: Floats | None) -> Inverse:
    count = factor.shape[1]
    norms = np.sqrt((factor * factor).sum(axis=0))
    divisors = np.where(norms > 0, norms, 1.0)
    scaled = factor / divisors
    is_sparse = count > _MANY and len(factor) == count and int(np.count_nonzero(factor)) < _SPARSE * factor.size
    root = _plain_inverse(scaled, threshold, is_sparse) if normals is None else None
    undetermined, null_space, basis = np.zeros(count, bool), np.empty((0, count)), None
    if root is None:
        basis = np.eye(count)
        if normals is not None:
            divisors, basis = tangent_space(factor, normals)
            scaled = scaled @ basis
        _, singular_values, directions = np.linalg.svd(scaled, full_matrices=len(scaled) < count)
        directions = directions if normals is None else directions @ basis.T
        rank = int((singular_values > threshold).sum())
        root, null_space = directions[:rank].T / singular_values[:rank], directions[rank:]
        # An error of the Jacobian leaks into the null vectors, by as much as the inverse magnifies it.
        leak = np.minimum(threshold * np.linalg.norm(root, axis=1), LARGEST_LEAK)
        undetermined = np.linalg.norm(null_space, axis=0) > leak
    root = root / divisors[:, None]
    matrix = _as_sparse(root) @ root.T if is_sparse and basis is None else root @ root.T
    return Inverse(root.shape[1], matrix, undetermined, norms, null_space)


def _plain_inverse(scaled: Floats, threshold: float, is_sparse: bool) -> Floats | None:
    """The inverse, if its Frobenius norm proves every singular value above the threshold. That spares the SVD."""
    try:
        inverse = np.asarray(_sparse_inverse(scaled) if is_sparse else np.linalg.inv(scaled), float)
    except (np.linalg.LinAlgError, RuntimeError):  # singular, or not square
        return None
    return inverse if np.vdot(inverse, inverse) < threshold**-2 else None


def _as_sparse(matrix: Floats) -> Any:
    from scipy import sparse  # slow to load, and only large fits need it

    return sparse.csc_array(matrix)


def _sparse_inverse(matrix: Floats) -> Any:
    from scipy.sparse.linalg import splu

    return splu(_as_sparse(matrix)).solve(np.eye(len(matrix)))
