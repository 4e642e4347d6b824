"""Telling two models apart (Stortelder 1998, section 5.5)."""

import copy
from collections.abc import Sequence

import numpy as np

from plantfit_service.design.goals.goal import RIDGE, Goal, outer
from plantfit_service.inference.forecast import Forecast
from plantfit_service.model.spec import Floats

_NO_GAP = 1e-9  # of the squared gap, which the ridge alone leaves


class Contrast(Goal):
    """A row is the weighted gap d between the models, then each model's weighted derivatives J.

    With H = J M^-1 J' for the information M of the data and the plan, a model that is refitted to the other's
    predictions keeps the lack of fit d'(I - H)d. The value is the logarithm of its mean over the two models.

    With a `margin` mu it is the separation |d| - mu (s1 + s2) instead, where s^2 = d'H d / d'd is the variance of
    a model's prediction along the gap. For one measurement that is (5.16), in sigmas.
    """

    expense = 10.0

    def __init__(self, roots: Sequence[Floats], known: Sequence[Floats], margin: float | None) -> None:
        self.roots, self.margin = tuple(roots), margin
        middle = 1 + roots[0].shape[1]
        self._blocks = (slice(1, middle), slice(middle, middle + roots[1].shape[1]))
        self.ridge = RIDGE * np.eye(self._blocks[1].stop)
        self.ridge[0, 0] = RIDGE**2
        self.known = np.repeat(self.ridge[None], len(known[0]), axis=0)
        for block, root, rows in zip(self._blocks, roots, known, strict=True):
            self.known[:, block, block] += outer(rows @ root)

    def rows(self, forecasts: Sequence[Forecast], sigmas: Floats) -> Floats:
        gap = forecasts[0].values - forecasts[1].values
        slopes = (forecast.first @ root for forecast, root in zip(forecasts, self.roots, strict=True))
        return np.asarray(np.concatenate((gap[..., None], *slopes), axis=-1) / sigmas[..., None])

    def value(self, gram: Floats) -> Floats:
        if self.margin is None:
            return np.asarray(np.log(self.lack_of_fit(gram).mean(axis=0)).mean(axis=-1))
        return self.separation(gram, self.margin)

    def lack_of_fit(self, gram: Floats) -> Floats:
        """[model, ..., draw]: the sum of squares that each model is expected to gain if the other is true."""
        squares = gram[..., 0, 0]
        return np.asarray(np.maximum(squares - self._absorbed(gram), _NO_GAP * squares))

    def separation(self, gram: Floats, margin: float) -> Floats:
        squares = gram[..., 0, 0]
        spreads = np.sqrt(np.maximum(self._absorbed(gram), 0) / squares)
        return np.asarray((np.sqrt(squares) - margin * spreads.sum(axis=0)).mean(axis=-1))

    @property
    def reported(self) -> "Contrast":
        plain = copy.copy(self)
        plain.margin = None
        return plain

    def _absorbed(self, gram: Floats) -> Floats:
        """[model, ...]: d'H d."""
        return np.array(
            [
                (gram[..., :1, block] @ np.linalg.solve(gram[..., block, block], gram[..., block, :1]))[..., 0, 0]
                for block in self._blocks
            ]
        )
