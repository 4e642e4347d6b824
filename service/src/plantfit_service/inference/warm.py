"""Makes the kernels of a fit's statistics ready ahead of the first call."""

import numpy as np

from plantfit_service.inference import error_tables, residual_sums, small_inverse
from plantfit_service.native.compiler import is_cached

_KERNELS = (residual_sums.add_up, small_inverse.decompose, error_tables.fill_errors, error_tables.fill_matrices)


def is_warm() -> bool:
    """Whether the kernels are on disk."""
    return all(map(is_cached, _KERNELS))


def warm_up() -> None:
    """Compiles the kernels, or loads them."""
    vector, matrix, flags = np.ones(1), np.ones((1, 1)), np.zeros(1, bool)
    residual_sums.add_up(vector, vector, vector, np.array([[0, 0, 1]]), np.zeros((1, residual_sums.WIDTH)))
    small_inverse.decompose(matrix, vector, vector, matrix, matrix)
    error_tables.fill_errors(
        vector, vector, flags, vector, vector, flags, (1.0, 1.0, 1.0), np.ones((error_tables.HEIGHT, 1))
    )
    error_tables.fill_matrices(matrix, flags, vector, matrix, matrix)
