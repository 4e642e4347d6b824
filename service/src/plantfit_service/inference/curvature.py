"""Bates and Watts' curvatures and Box's bias, from arrays of derivatives (Stortelder 1998, sections 4.3 and 4.4)."""

import math

import numpy as np

from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats

_MOST_STARTS = 16  # of each kind
_MOST_SWEEPS = 200
_SETTLED = 1e-13


@frozen(eq=False)
class Curvature:
    """Relative curvatures: the largest over all directions, and their root mean square."""

    max_intrinsic: float
    max_parameter_effects: float
    rms_intrinsic: float
    rms_parameter_effects: float
    # [parameter]: the direction of the largest parameter-effects curvature, each entry over its standard error.
    direction: Floats


def curvatures(jacobian: Floats, hessians: Floats, radius: float) -> Curvature:
    """From the weighted derivatives J [row, parameter], of full rank, and H [row, parameter, parameter].

    `radius` is the standard radius s sqrt(m), for m parameters and a weighted residual's deviation s.
    Raises numpy.linalg.LinAlgError if J is singular.
    """
    count = jacobian.shape[1]
    basis, root = _orthonormalise(jacobian)
    accelerations = radius * (root.T @ hessians @ root).reshape(len(jacobian), -1)
    tangential = basis.T @ accelerations
    # A rotation of the rows changes no length, and leaves at most m^2 of them.
    normal = np.reshape(np.linalg.qr(accelerations - basis @ tangential, mode="r"), (-1, count, count))
    faces = tangential.reshape(count, count, count)
    largest, worst = _largest(faces)
    direction = root @ worst / np.linalg.norm(root, axis=1)
    direction *= np.sign(direction[np.abs(direction).argmax()])
    return Curvature(_largest(normal)[0], largest, _root_mean_square(normal), _root_mean_square(faces), direction)


def box_bias(jacobian: Floats, hessians: Floats, variance: float) -> Floats:
    """The estimates' bias to second order: -variance/2 (J'J)^-1 J'z, where z_i = trace(H_i (J'J)^-1)."""
    basis, root = _orthonormalise(jacobian)
    traces = np.tensordot(hessians, root @ root.T)
    return np.asarray(-variance / 2 * root @ (basis.T @ traces))


def _orthonormalise(jacobian: Floats) -> tuple[Floats, Floats]:
    """Q and L with J L = Q and Q'Q = I, so that L L' = (J'J)^-1."""
    basis, triangle = np.linalg.qr(jacobian)
    return basis, np.asarray(np.linalg.inv(triangle), float)


def _root_mean_square(faces: Floats) -> float:
    """Of |g'A g| over the unit sphere, for faces A [face, m, m]."""
    count = faces.shape[1]
    traces = np.trace(faces, axis1=1, axis2=2)
    return math.sqrt((2 * np.vdot(faces, faces) + traces @ traces) / (count * (count + 2)))


def _largest(faces: Floats) -> tuple[float, Floats]:
    """The maximum of |g'A g| over unit vectors g, and where it is.

    With u along g'A g, the next g is the dominant eigenvector of sum(u_i A_i), which never lowers the
    length. There may be several local maxima, so several starts climb side by side.
    """
    count = faces.shape[1]
    flat = faces.reshape(len(faces), -1)
    axes = np.linalg.eigh(np.tensordot(faces, faces, ((0, 1), (0, 1))))[1].T[-_MOST_STARTS:]
    scattered = np.random.default_rng(0).normal(size=(_MOST_STARTS, count))
    directions = np.vstack((axes, scattered / np.linalg.norm(scattered, axis=1, keepdims=True)))
    lengths = np.zeros(len(directions))
    for _ in range(_MOST_SWEEPS):
        accelerations = (directions[:, :, None] * directions[:, None]).reshape(len(directions), -1) @ flat.T
        previous, lengths = lengths, np.linalg.norm(accelerations, axis=1)
        if (lengths - previous).max() <= _SETTLED * lengths.max():
            break
        values, vectors = np.linalg.eigh((accelerations @ flat).reshape(-1, count, count))
        directions = vectors[np.arange(len(vectors)), :, np.abs(values).argmax(axis=1)]
    return float(lengths.max()), directions[lengths.argmax()]
