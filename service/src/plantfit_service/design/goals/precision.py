"""Small errors of chosen functions of the parameters: the family (5.5) of Stortelder (1998)."""

import math
from collections.abc import Sequence

import numpy as np

from plantfit_service.design.goals.goal import RIDGE, Goal, inverse_root, outer
from plantfit_service.inference.forecast import Forecast
from plantfit_service.model.spec import Floats

_TINY = 1e-300
_BATCH = 64


class Precision(Goal):
    """log Psi of the inverse of the covariance C = K' M^-1 K, where Psi = mean(eigenvalues^kappa)^(1/kappa).

    `root` [unknown, width] leads to the coordinates of the information M, `known` [draw, row, unknown] are the
    weighted rows of the data, and `targets` [draw, unknown, target] the gradients K. A share `blend` of the value
    is the D criterion on everything, which keeps a plan from being singular.
    """

    def __init__(self, root: Floats, known: Floats, targets: Floats, kappa: float, blend: float = 0.0) -> None:
        self.root, self.kappa, self.blend = root, kappa, blend
        self.ridge = RIDGE * np.eye(root.shape[1])
        self.known = outer(known @ root) + self.ridge
        self.targets = root.T @ targets
        if targets.shape[-1] == 1:
            self.kappa = -1.0  # all criteria agree, and this is the cheapest
        elif kappa == 0:
            self.targets = np.linalg.qr(self.targets)[0]  # only a constant changes
        self.expense = 1.0 if self.kappa in (0, -1) else 3.0 * targets.shape[-1]

    def rows(self, forecasts: Sequence[Forecast], sigmas: Floats) -> Floats:
        return np.asarray(forecasts[0].first @ self.root / sigmas[..., None])

    def value(self, gram: Floats) -> Floats:
        inverse = inverse_root(gram)
        variances = np.linalg.svd(inverse.swapaxes(-1, -2) @ self.targets, compute_uv=False) ** 2
        values = log_psi(variances, self.kappa)
        if self.blend:
            values = self._blended(values, -2 * np.linalg.slogdet(inverse)[1])
        return np.asarray(values.mean(axis=-1))

    def additions(self, gram: Floats, rows: Floats) -> Floats:
        """By Woodbury's identity, rows F lower C by G'(I + Z Z')^-1 G, for Z = F W, G = Z W'K and W W' = M^-1."""
        if self.kappa > 0:  # the smallest variances count, and a difference would lose them
            return super().additions(gram, rows)
        inverse = inverse_root(gram)
        spread = inverse.swapaxes(-1, -2) @ self.targets
        whitened = _times(rows, inverse)
        volume = _log_volume(whitened)
        width, count = spread.shape[-2:]
        if self.kappa == 0:
            directions, lengths, _ = np.linalg.svd(spread)
            nuisance = _log_volume(_times(whitened, directions[..., count:])) if count < width else 0.0
            values = log_psi(lengths**2, 0) + (volume - nuisance) / count
        else:
            values = self._lowered(spread, _damped(whitened))
        if self.blend:
            values = self._blended(values, volume - 2 * np.linalg.slogdet(inverse)[1])
        return np.asarray(values.mean(axis=-1))

    def _lowered(self, spread: Floats, damped: Floats) -> Floats:
        drops, total = _times(damped, spread), (spread**2).sum(axis=(-1, -2))
        if self.kappa == -1:
            left = np.maximum(total - np.einsum("cdrk,cdrk->cd", drops, drops), 1e-15 * total)
            return np.asarray(-np.log(left / spread.shape[-1] + _TINY))
        _, lengths, axes = np.linalg.svd(spread, full_matrices=False)
        drops, floor = _times(drops, axes.swapaxes(-1, -2)), 1e-15 * total[:, None]
        covariance = lengths[..., None] ** 2 * np.eye(lengths.shape[-1])
        # The diagonal along today's axes overrates a candidate, so most can be ruled out without their eigenvalues.
        values = log_psi(np.maximum(lengths**2 - (drops**2).sum(axis=2), floor), self.kappa)
        waiting, best = np.argsort(-values.mean(axis=-1)), -np.inf
        while len(waiting):
            batch, waiting = waiting[:_BATCH], waiting[_BATCH:]
            values[batch] = log_psi(np.maximum(np.linalg.eigvalsh(covariance - outer(drops[batch])), floor), self.kappa)
            best = max(best, values[batch].mean(axis=-1).max())
            waiting = waiting[values[waiting].mean(axis=-1) > best]
        return values

    def _blended(self, values: Floats, log_determinant: Floats) -> Floats:
        return (1 - self.blend) * values + self.blend * log_determinant / len(self.ridge)


def log_psi(variances: Floats, kappa: float) -> Floats:
    """[...] from the eigenvalues [..., target] of the covariance."""
    logs = -np.log(variances + _TINY)
    if abs(kappa) < 1e-8:
        return np.asarray(logs.mean(axis=-1))
    extreme = logs.max(axis=-1) if kappa > 0 else logs.min(axis=-1)
    if math.isinf(kappa):
        return np.asarray(extreme)
    return np.asarray(extreme + np.log(np.exp(kappa * (logs - extreme[..., None])).mean(axis=-1)) / kappa)


def _times(rows: Floats, matrices: Floats) -> Floats:
    """rows [candidate, draw, row, i] @ matrices [draw, i, j], as one large product for each draw."""
    candidates, draws, count, width = rows.shape
    product = rows.swapaxes(0, 1).reshape(draws, -1, width) @ matrices
    return np.asarray(product.reshape(draws, candidates, count, -1).swapaxes(0, 1))


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("cdri,cdri->cd", rows, rows))


def _log_volume(rows: Floats) -> Floats:
    """log det(I + Z Z')."""
    if rows.shape[2] == 1:
        return np.log1p(_squares(rows))
    return np.asarray(np.linalg.slogdet(np.eye(rows.shape[2]) + outer(rows.swapaxes(-1, -2)))[1])


def _damped(rows: Floats) -> Floats:
    """(I + Z Z')^-1/2 Z."""
    if rows.shape[2] == 1:
        return np.asarray(rows / np.sqrt(1 + _squares(rows))[..., None, None])
    return np.asarray(inverse_root(np.eye(rows.shape[2]) + outer(rows.swapaxes(-1, -2))).swapaxes(-1, -2) @ rows)
