"""What is known of the parameters before the data: a joint normal law over their values or logarithms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import field

import numpy as np

from plantfit_service.errors import InputError, suggestion
from plantfit_service.estimation.unknowns import Unknowns
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats, Model


@frozen()
class Prior:
    """The protos document each field. `place` is where the user wrote it."""

    name: str
    value: float
    sigma: float
    log: bool = False
    correlation: Mapping[str, float] = field(default_factory=dict)
    place: str = "priors"


class JointPrior:
    """One residual for each unknown that has a prior: L^-1 (u - centre), where u is its value or its logarithm."""

    def __init__(self, priors: Sequence[Prior], model: Model, unknowns: Unknowns) -> None:
        self._unknown_count = len(unknowns)
        owners: dict[int, Prior] = {}
        for prior in priors:
            for j in _named(prior, model, unknowns):
                if j in owners:
                    raise InputError(f"{prior.place}.{prior.name}", f"{unknowns.names[j]} has two priors; keep one")
                owners[j] = prior
        self.priors, self.unknowns = tuple(owners.values()), np.array(list(owners), np.int64)
        self.labels = [unknowns.names[j] for j in owners]
        self.log = np.array([prior.log for prior in self.priors], bool)
        self._searched_log = unknowns.logarithmic[self.unknowns]
        self.centres = np.array([math.log(prior.value) if prior.log else prior.value for prior in self.priors])
        self.root = np.array([prior.sigma for prior in self.priors])[:, None] * self._correlation_root()
        self._whitening = np.tril(np.linalg.inv(self.root))
        self.constant = len(self) * math.log(2 * math.pi) + 2 * float(np.log(self.root.diagonal()).sum())

    def __len__(self) -> int:
        return len(self.priors)

    def table(self, point: Floats) -> Floats:
        """[J | r]. A residual is NaN where a log-normal parameter is not positive."""
        table = np.zeros((len(self), self._unknown_count + 1))
        coordinates, slopes = self._coordinates(point)
        table[:, self.unknowns] = self._whitening * slopes
        table[:, -1] = self._whitening @ (coordinates - self.centres)
        return table

    def reach(self) -> Floats:
        """[residual, unknown], not zero where one depends on the other."""
        reach = np.zeros((len(self), self._unknown_count))
        reach[:, self.unknowns] = self._whitening
        return reach

    def log_jacobian(self, point: Floats) -> float:
        """Added to the log-prior, it gives a density over the point."""
        return float(np.log(self._coordinates(point)[1]).sum()) if len(self) else 0.0

    def _coordinates(self, point: Floats) -> tuple[Floats, Floats]:
        """u, and its derivative by the point."""
        own, same = point[self.unknowns], self.log == self._searched_log
        with np.errstate(all="ignore"):
            coordinates = np.where(same, own, np.where(self.log, np.log(own), np.exp(own)))
            return coordinates, np.where(same, 1.0, np.where(self.log, 1 / own, coordinates))

    def _correlation_root(self) -> Floats:
        matrix = np.full((len(self), len(self)), math.nan)
        places = {label: k for k, label in enumerate(self.labels)}
        for k, prior in enumerate(self.priors):
            for other, value in prior.correlation.items():
                where = f"{prior.place}.{prior.name}.correlation.{other}"
                if other not in places or other == self.labels[k]:
                    raise InputError(where, f"is not another parameter with a prior{suggestion(other, places)}")
                if abs(matrix[k, places[other]] - value) > 0:
                    raise InputError(where, f"is {value:g} here, but {matrix[k, places[other]]:g} under {other}")
                matrix[k, places[other]] = matrix[places[other], k] = value
        try:
            return np.asarray(np.linalg.cholesky(np.nan_to_num(matrix) + np.eye(len(self))), float)
        except np.linalg.LinAlgError:
            cause = "these correlations cannot all hold: their matrix is not positive definite"
            raise InputError(self.priors[-1].place, cause) from None


def _named(prior: Prior, model: Model, unknowns: Unknowns) -> list[int]:
    """The unknowns of a prior."""
    where = f"{prior.place}.{prior.name}"
    found = unknowns.named(prior.name)
    if not found and any(parameter.name == prior.name for parameter in model.parameters):
        raise InputError(where, "the parameter is fixed; free it, or remove its prior")
    if not found:
        raise InputError(where, f"is not a parameter{suggestion(prior.name, unknowns.names)}")
    if prior.log and (unknowns.start[found] <= 0).any():
        raise InputError(where, "a log-normal prior needs the parameter to start from a positive value")
    return found
