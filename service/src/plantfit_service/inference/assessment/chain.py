"""One Markov chain, which alternates an independent proposal with a random walk.

The first is all that a nearly normal posterior needs, and the second explores any other. Both take their shape
from the linearised model, and learn a better one during the warm-up. Nothing adapts after it.
"""

import math
from collections.abc import Callable

import numpy as np

from plantfit_service.model.spec import Floats

_ACCEPTANCE = 0.3  # that the random walk aims at
_WINDOWS = (0.15, 0.25, 0.45, 0.15)  # of the warm-up; the shape is learnt between them
_START_ATTEMPTS = 40


class Chain:
    """`root` L has L L' near the covariance. `tails` are the degrees of freedom of the independent proposal."""

    def __init__(
        self,
        log_density: Callable[[Floats], float],
        mode: Floats,
        root: Floats,
        tails: float,
        random: np.random.Generator,
    ) -> None:
        self._log_density, self._mode, self._root, self._tails, self._random = log_density, mode, root, tails, random
        # Everything else is in the coordinates z of mode + L z, which keeps the learnt covariance well conditioned.
        self._centre, self._shape = np.zeros(len(mode)), np.eye(len(mode))
        self._stride = 2.4 / math.sqrt(len(mode))
        self._position, self._density = self._scattered_start()

    def warm_up(self, length: int) -> None:
        for window, share in enumerate(_WINDOWS, start=1):
            positions = self._run(int(share * length), adapt=True)
            if window < len(_WINDOWS):
                self._learn(positions)

    def draw(self, count: int) -> Floats:
        """The next points [draw, unknown]. Each costs two evaluations."""
        return self._mode + self._run(count, adapt=False) @ self._root.T

    def _at(self, position: Floats) -> float:
        return self._log_density(self._mode + self._root @ position)

    def _scattered_start(self) -> tuple[Floats, float]:
        """Wider than the posterior, so that chains that do not mix disagree."""
        for attempt in range(_START_ATTEMPTS):
            position = 2 * 0.8**attempt * self._random.normal(size=len(self._mode))
            if (density := self._at(position)) > -math.inf:
                return position, density
        return self._centre, self._at(self._centre)

    def _learn(self, positions: Floats) -> None:
        """Shrinks towards the old shape, since a short chain sees few directions."""
        moves, count = int(np.diff(positions, axis=0).any(axis=1).sum()), positions.shape[1]
        weight = moves / (moves + 5 + count * count)
        covariance = weight * np.cov(positions, rowvar=False) + (1 - weight) * self._shape @ self._shape.T
        self._centre = weight * positions.mean(axis=0) + (1 - weight) * self._centre
        self._shape = np.asarray(np.linalg.cholesky(covariance), float)

    def _run(self, count: int, *, adapt: bool) -> Floats:
        random, size, inverse = self._random, len(self._mode), np.linalg.inv(self._shape)
        jumps = random.normal(size=(count, size)) / np.sqrt(random.chisquare(self._tails, (count, 1)) / self._tails)
        jumps, steps = self._centre + jumps @ self._shape.T, random.normal(size=(count, size)) @ self._shape.T
        hurdles, positions = (-random.exponential(size=(count, 2))).tolist(), np.empty((count, size))

        def log_proposal(position: Floats) -> float:
            offset = inverse @ (position - self._centre)
            return -(self._tails + size) / 2 * math.log1p(offset @ offset / self._tails)

        for k, (jump_hurdle, step_hurdle) in enumerate(hurdles):
            self._try(jumps[k], jump_hurdle + log_proposal(jumps[k]) - log_proposal(self._position))
            accepted = self._try(self._position + self._stride * steps[k], step_hurdle)
            if adapt:
                self._stride *= math.exp((accepted - _ACCEPTANCE) / math.sqrt(k + 4))
            positions[k] = self._position
        return positions

    def _try(self, position: Floats, hurdle: float) -> bool:
        density = self._at(position)
        if accepted := density - self._density > hurdle:
            self._position, self._density = position, density
        return accepted
