"""What a fit did on the way to its result. The protos document each field."""

from typing import NamedTuple

from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats


class Attempt(NamedTuple):
    method: str
    criterion: float
    converged: bool
    chosen: bool = False


class LocalMinimum(NamedTuple):
    criterion: float
    starts: int
    values: Floats


class RegularisedFit(NamedTuple):
    weight: float
    criterion: float
    distance: float
    converged: bool
    values: Floats


class Outlier(NamedTuple):
    measurement: int
    fitted: float
    deviations: float


@frozen(eq=False)
class Record:
    attempts: tuple[Attempt, ...] = ()
    minima: tuple[LocalMinimum, ...] = ()
    failed_starts: int = 0
    path: tuple[RegularisedFit, ...] = ()
    outliers: tuple[Outlier, ...] = ()
