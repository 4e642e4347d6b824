"""The convex problem of one SQP step: min |q + Q d|^2 + 2 sum |k + K d|, subject to c + A d <= 0 or = 0.

Without kinks k it is a least-distance problem, which SciPy's NNLS solves exactly (Lawson and Hanson, chapter 23). With
them, an interior-point method eliminates the slack of every row, so that its cost is linear in the rows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plantfit_service.model.spec import Floats

_INTERIOR_ITERATIONS = 80
_HARD = 1e6  # the price of breaking a constraint, over any pull of the kinks and the squares


class Linear(NamedTuple):
    """values + matrix d."""

    values: Floats
    matrix: Floats


class Step(NamedTuple):
    step: Floats
    multipliers: Floats  # y, with gradient + A'y = 0; exactly 0 for a constraint that does not bind


def solve_step(squares: Linear, kinks: Linear | None, limits: Linear, equalities: NDArray[np.bool_]) -> Step | None:
    """Q must have full column rank. None if the constraints contradict each other."""
    stacked = squares.matrix if kinks is None else np.vstack([squares.matrix, kinks.matrix])
    basis, factor = np.linalg.qr(stacked)
    # In u = factor d the problem is well conditioned, whatever Q is.
    normals = np.linalg.solve(factor.T, limits.matrix.T).T
    lengths = np.linalg.norm(normals, axis=1)
    lengths[lengths == 0] = 1.0
    unit, top = Linear(limits.values / lengths, normals / lengths[:, None]), len(squares.values)
    if kinks is None:
        answer = _least_distance(-basis.T @ squares.values, unit, equalities)
    else:
        answer = _with_kinks(Linear(squares.values, basis[:top]), Linear(kinks.values, basis[top:]), unit, equalities)
    return answer and Step(np.linalg.solve(factor, answer.step), 2 * answer.multipliers / lengths)


def _least_distance(centre: Floats, limits: Linear, equalities: NDArray[np.bool_]) -> Step | None:
    """The point nearest to the centre."""
    from scipy.optimize import nnls  # slow to import, and most fits never need it

    values = limits.values + limits.matrix @ centre
    normals, values = np.vstack([limits.matrix, -limits.matrix[equalities]]), np.append(values, -values[equalities])
    scale = values.max(initial=0.0)
    if not scale > 0:
        return Step(centre, np.zeros(len(equalities)))
    # The small allowance keeps rounding from making redundant constraints contradictory.
    matrix = np.vstack([normals.T, np.maximum(values / scale, -1e8) - 1e-13])
    try:
        weights, miss = nnls(matrix, np.eye(len(matrix))[-1], maxiter=30 * len(values))
    except RuntimeError:
        return None
    if miss < 1e-9:
        return None
    weights *= scale / miss**2
    multipliers = weights[: len(equalities)].copy()
    multipliers[equalities] -= weights[len(equalities) :]
    return Step(centre - normals.T @ weights, multipliers)


def _with_kinks(squares: Linear, kinks: Linear, limits: Linear, equalities: NDArray[np.bool_]) -> Step:
    count = len(kinks.values)
    price = _HARD * (np.sqrt(count) + np.linalg.norm(squares.values))
    lower = np.append(np.full(count, -1.0), np.where(equalities, -price, 0.0))
    upper = np.append(np.ones(count), np.full(len(equalities), price))
    rows = Linear(np.append(kinks.values, limits.values), np.vstack([kinks.matrix, limits.matrix]))
    step, multipliers = _interior_point(squares, rows, lower, upper)
    slacks = -(limits.values + limits.matrix @ step)
    binding = equalities | ((multipliers[count:] > 1e3 * slacks) & (slacks < 1e-7))
    return Step(step, np.where(binding, multipliers[count:], 0.0))


def _interior_point(squares: Linear, rows: Linear, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Minimises |q + Q u|^2 / 2 + sum max(lower z, upper z) for z = rows(u), by Mehrotra's predictor and corrector.

    z is split into parts[0] - parts[1]; each part is complementary to its room, upper - y or y - lower.
    """
    hessian, gradient, matrix = squares.matrix.T @ squares.matrix, squares.matrix.T @ squares.values, rows.matrix
    point, duals = np.zeros(len(gradient)), np.where(lower < 0, 0.0, 1.0)
    rooms, signs = np.array([upper - duals, duals - lower]), np.array([[1.0], [-1.0]])
    size = float(np.abs(rows.values[upper == 1]).mean()) + 1e-3
    parts = np.maximum(signs * rows.values, 0.0) + size / rooms
    for _ in range(_INTERIOR_ITERATIONS):
        gap = float(np.vdot(parts, rooms)) / parts.size
        if gap < 1e-14 * size:
            break
        weights = 1 / (parts / rooms).sum(axis=0)
        normal = hessian + (matrix.T * weights) @ matrix
        normal.flat[:: len(normal) + 1] *= 1 + 1e-14
        stationarity, z = hessian @ point + gradient + matrix.T @ duals, rows.values + matrix @ point
        targets = np.zeros_like(parts)
        for is_corrector in (False, True):
            pulls = weights * (z - targets[0] / rooms[0] + targets[1] / rooms[1])
            move = np.linalg.solve(normal, -stationarity - matrix.T @ pulls)
            dual_move = pulls + weights * (matrix @ move)
            room_moves = -signs * dual_move
            part_moves = (targets - parts * room_moves) / rooms - parts
            length = 1 / max(1.0, -1.0005 * min((part_moves / parts).min(), (room_moves / rooms).min()))
            if not is_corrector:
                reached = np.vdot(parts + length * part_moves, rooms + length * room_moves) / parts.size
                targets = gap * (reached / gap) ** 3 - length * part_moves * room_moves
        point, duals = point + length * move, duals + length * dual_move
        parts, rooms = parts + length * part_moves, rooms + length * room_moves
    return point, duals
