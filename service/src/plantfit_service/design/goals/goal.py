"""What all criteria have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from plantfit_service.inference.forecast import Forecast
from plantfit_service.model.spec import Floats

# In coordinates where a plan of average samples has unit information. It keeps a singular plan comparable: one
# of higher rank is always better.
RIDGE = 1e-9
_CHUNK = 1 << 20  # numbers


class Goal(ABC):
    """A criterion, as a function of the Gram matrix of the rows of all measurements, old and planned.

    A measurement has one row for each draw of the parameters, and the value is the mean over the draws.
    More is better. A goal holds arrays only, so threads may share it and workers receive it.
    """

    second_order = False
    expense = 1.0  # of judging a candidate, relative to the D criterion
    known: Floats  # [draw, width, width], of the data and the priors, with the ridge
    ridge: Floats  # [width, width]

    @abstractmethod
    def rows(self, forecasts: Sequence[Forecast], sigmas: Floats) -> Floats:
        """[draw, ..., width], from each model's forecast [draw, ...] and the noise."""

    @abstractmethod
    def value(self, gram: Floats) -> Floats:
        """[...] from [..., draw, width, width]."""

    def screen(self, gram: Floats) -> Floats:
        """What ranks many candidates: the value, or a cheaper likeness of it."""
        return self.value(gram)

    def additions(self, gram: Floats, rows: Floats) -> Floats:
        """[candidate]: `screen` after adding each candidate's rows [candidate, draw, row, width]."""
        chunks = np.array_split(rows, min(len(rows), 1 + len(rows) * gram.size // _CHUNK))
        return np.concatenate([self.screen(gram + outer(chunk)) for chunk in chunks])

    def gram(self, rows: Floats) -> Floats:
        """Of the data and the samples' rows [sample, draw, row, width]."""
        return np.asarray(self.known + outer(rows.swapaxes(0, 1).reshape(len(self.known), -1, len(self.ridge))))

    def is_singular(self, gram: Floats) -> bool:
        """Whether the value rests on the ridge, so that it stands for no information at all."""
        return bool(abs(self.value(gram + 99 * self.ridge) - self.value(gram)) > 1 / len(self.ridge))

    @property
    def reported(self) -> "Goal":
        """The goal in whose terms gains and efficiency are told. Its value is a logarithm."""
        return self


def outer(rows: Floats) -> Floats:
    """F'F for rows F [..., row, width]."""
    return np.asarray(rows.swapaxes(-1, -2) @ rows)


def inverse_root(gram: Floats) -> Floats:
    """W with W W' = gram^-1, for positive definite matrices [..., width, width]."""
    try:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(gram)).swapaxes(-1, -2))
    except np.linalg.LinAlgError:  # rounding has drowned the ridge
        values, vectors = np.linalg.eigh(gram)
        return np.asarray(vectors / np.sqrt(np.maximum(values, 1e-15 * values[..., -1:]))[..., None, :])
