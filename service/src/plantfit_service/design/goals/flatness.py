"""A fit that is nearly linear (Stortelder 1998, section 5.6)."""

import math
from collections.abc import Sequence

import numpy as np

from plantfit_service.design.goals.goal import RIDGE, Goal, outer
from plantfit_service.inference.curvature import curvatures
from plantfit_service.inference.forecast import Forecast
from plantfit_service.model.spec import Floats

_FLAT = 1e-12
_BLINDNESS = 50.0  # the penalty for a direction without information, which would otherwise look perfectly flat


class Flatness(Goal):
    """Minus the logarithm of the larger of the maximum intrinsic and parameter-effects curvatures.

    A row is a measurement's weighted first derivatives, then its second. Curvatures do not change when rows are
    rotated, so the Gram matrix settles them. Candidates are screened by the root mean square curvatures, which
    have a closed form.
    """

    second_order = True

    def __init__(self, root: Floats, measured: Forecast, priors: Floats) -> None:
        """`measured` [draw, row] is weighted already, and `priors` [draw, row, unknown] are rows without a bend."""
        self.root, self._count = root, root.shape[1]
        width = self._count * (1 + self._count)
        self.ridge = RIDGE * np.diag(np.arange(width) < self._count)
        self.known = outer(self.rows([measured], np.ones(measured.values.shape))) + self.ridge
        self.known[:, : self._count, : self._count] += outer(priors @ root)
        self.expense = 100.0 + width**2 / 4

    def rows(self, forecasts: Sequence[Forecast], sigmas: Floats) -> Floats:
        _, first, second = forecasts[0]
        assert second is not None
        bends = (self.root.T @ second @ self.root).reshape(*sigmas.shape, self._count**2)
        return np.asarray(np.concatenate((first @ self.root, bends), axis=-1) / sigmas[..., None])

    def value(self, gram: Floats) -> Floats:
        largest = [self._largest(each) for each in gram.reshape(-1, *self.ridge.shape)]
        return _score(np.reshape(largest, gram.shape[:-2]), self._inverse(gram))

    def screen(self, gram: Floats) -> Floats:
        """For a part S of the bends' Gram matrix and P = (J'J)^-1, the mean square is 2 <S, P x P> + P'S P."""
        count, outside = self._count, gram.shape[:-2]
        inverse = self._inverse(gram)
        tangential = gram[..., count:, :count] @ inverse @ gram[..., :count, count:]
        weights = 2 * np.einsum("...ik,...jl->...ijkl", inverse, inverse)
        weights += np.einsum("...ij,...kl->...ijkl", inverse, inverse)
        weights = weights.reshape(*outside, count**2, count**2)
        along = np.einsum("...ij,...ij->...", weights, tangential)
        across = np.einsum("...ij,...ij->...", weights, gram[..., count:, count:]) - along
        squares = np.maximum(np.maximum(along, across), 0) / (count + 2)
        return _score(np.sqrt(squares), inverse)

    def _inverse(self, gram: Floats) -> Floats:
        return np.asarray(np.linalg.inv(gram[..., : self._count, : self._count]), float)

    def _largest(self, gram: Floats) -> float:
        count, lengths = self._count, np.sqrt(gram.diagonal()) + _FLAT
        values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
        rows = (vectors * np.sqrt(np.maximum(values, 1e-30))).T * lengths
        found = curvatures(rows[:, :count], rows[:, count:].reshape(-1, count, count), math.sqrt(count))
        return max(found.max_intrinsic, found.max_parameter_effects)


def _score(curvature: Floats, inverse: Floats) -> Floats:
    """[...] from the curvature [..., draw] and (J'J)^-1."""
    blindness = RIDGE * np.trace(inverse, axis1=-2, axis2=-1)
    return np.asarray((-np.log(curvature + _FLAT) - _BLINDNESS * blindness).mean(axis=-1))
