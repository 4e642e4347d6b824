"""The singular values of a small factor, and its inverse, in one kernel.

With a few unknowns, NumPy's way to LAPACK costs far more than the arithmetic.
The method is one-sided Jacobi (Hestenes 1958).
"""

import math

from plantfit_service.model.spec import Floats
from plantfit_service.native.compiler import compiled, kernel

LARGEST = 24  # unknowns; beyond it LAPACK is the quicker
_ORTHOGONAL = 4e-16  # the cosine between two columns
_NEGLIGIBLE = 1e-34  # the squared length of a column that is all rounding error
_MOST_SWEEPS = 40


@kernel
def _inner(rows: Floats, i: int, j: int) -> float:
    total = 0.0
    for k in range(rows.shape[1]):
        total += rows[i, k] * rows[j, k]
    return total


@kernel
def _rotate(rows: Floats, i: int, j: int, cosine: float, sine: float) -> None:
    for k in range(rows.shape[1]):
        rows[i, k], rows[j, k] = cosine * rows[i, k] - sine * rows[j, k], sine * rows[i, k] + cosine * rows[j, k]


@kernel
def _sweep(columns: Floats, squares: Floats, vectors: Floats) -> bool:
    """Makes each pair of columns orthogonal in turn, the longer first. Says whether they all were already."""
    is_done = True
    for i in range(len(columns)):
        squares[i] = _inner(columns, i, i)
    for i in range(len(columns)):
        for j in range(i + 1, len(columns)):
            overlap = _inner(columns, i, j)
            if min(squares[i], squares[j]) > _NEGLIGIBLE and overlap**2 > _ORTHOGONAL**2 * squares[i] * squares[j]:
                ratio = (squares[j] - squares[i]) / (2 * overlap)
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                _rotate(columns, i, j, cosine, cosine * tangent)
                _rotate(vectors, i, j, cosine, cosine * tangent)
                squares[i], squares[j], is_done = squares[i] - tangent * overlap, squares[j] + tangent * overlap, False
            if squares[j] > squares[i]:
                _rotate(columns, i, j, 0.0, 1.0)
                _rotate(vectors, i, j, 0.0, 1.0)
                squares[i], squares[j], is_done = squares[j], squares[i], False
    return is_done


@compiled
def decompose(factor: Floats, norms: Floats, values: Floats, vectors: Floats, inverse: Floats) -> bool:
    """For a square R: its columns' `norms`, the SVD of R / norms, and (R'R)^-1. Says whether that converged.

    `values` fall, and `vectors` [value, unknown] are the right ones. `inverse` means nothing if a value is 0.
    """
    count, columns = len(factor), inverse
    for j in range(count):
        for k in range(count):
            columns[j, k], vectors[j, k] = factor[k, j], j == k
        norms[j] = math.sqrt(_inner(columns, j, j))
        for k in range(count if norms[j] > 0 else 0):
            columns[j, k] /= norms[j]
    for _ in range(_MOST_SWEEPS):
        if _sweep(columns, values, vectors):
            _invert(norms, values, vectors, inverse)
            return True
    return False


@kernel
def _invert(norms: Floats, squares: Floats, vectors: Floats, inverse: Floats) -> None:
    """Also turns the squares of the singular values into these."""
    for i in range(len(norms)):
        for j in range(i + 1):
            total = 0.0
            for k in range(len(norms)):
                total += vectors[k, i] * vectors[k, j] / squares[k]
            inverse[i, j] = inverse[j, i] = total / norms[i] / norms[j]
    for k in range(len(norms)):
        squares[k] = math.sqrt(squares[k])
