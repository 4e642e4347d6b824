"""Dense linear algebra on a whole Jacobian."""

import numpy as np

from plantfit_service.model.spec import Floats


def square_factor(rows: Floats) -> Floats:
    """A square R with R'R = rows'rows."""
    padding = np.zeros((max(rows.shape[1] - len(rows), 0), rows.shape[1]))
    return np.asarray(np.linalg.qr(np.vstack([rows, padding]), mode="r"), float)


def tangent_space(jacobian: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """Divisors D [unknown] that scale the Jacobian's columns to length 1, and an orthonormal Z with normals Z / D = 0.

    An unknown that acts only through the constraints takes its scale from them.
    """
    norms = np.linalg.norm(jacobian, axis=0)
    acting = norms > 0
    rows = np.linalg.norm(normals[:, acting] / norms[acting], axis=1)
    borrowed = np.linalg.norm(normals[rows > 0] / rows[rows > 0, None], axis=0)
    divisors = np.where(acting, norms, np.where(borrowed > 0, borrowed, 1.0))
    scaled = normals / divisors
    _, sizes, axes = np.linalg.svd(scaled / (np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300))
    basis = axes[int((sizes > 1e-10).sum()) :].T
    return divisors, np.where(np.abs(basis) > 1e-14, basis, 0.0)
