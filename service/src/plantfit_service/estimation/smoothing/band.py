"""Symmetric band matrices, stored as [column, diagonal]: entry (i, j) for i >= j lies at [j, i - j]."""

import numpy as np
from scipy.linalg import blas, lapack

from plantfit_service.model.spec import Floats, Indices

_PIN = 1e30  # times the largest diagonal entry: beside it, the rest of a row is rounding
_RIDGES = (1e-15, 1e-13, 1e-10, 1e-6)


class IndefiniteError(Exception):
    """The matrix is not positive definite."""


class Factor:
    """The Cholesky factor of H, for systems H x = b in which x is given at the places `pinned`.

    Where H is singular, because nothing determines some part of a smooth, a ridge keeps that part still.
    A matrix that is not `semidefinite` by construction gets no more ridge than rounding would give it.
    """

    def __init__(self, band: Floats, pinned: Indices, semidefinite: bool) -> None:
        self._pinned, self._pin = pinned, _PIN * band[:, 0].max()
        for ridge in _RIDGES if semidefinite else _RIDGES[:2]:
            work = band.copy()
            work[:, 0] = np.where(band[:, 0] == 0, 1.0, band[:, 0] * (1 + ridge))
            work[pinned, 0] = self._pin
            self._factor, failed = lapack.dpbtrf(work.T, lower=1, overwrite_ab=1)
            if not failed:
                return
        raise IndefiniteError

    def solve(self, right: Floats, given: Floats | float = 0.0) -> Floats:
        """x for b = `right` [coefficient, ...], with x[pinned] = given."""
        right = np.array(right, order="F")
        if not right.size:
            return right
        right[self._pinned] = self._pin * given
        solution: Floats = lapack.dpbtrs(self._factor, right, lower=1, overwrite_b=1)[0]
        solution[self._pinned] = given
        return solution


def multiply(band: Floats, vector: Floats) -> Floats:
    product: Floats = blas.dsbmv(band.shape[1] - 1, 1.0, band.T, vector, lower=1)
    return product
