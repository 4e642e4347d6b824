"""What a caller brings to an update. The protos document each field."""

import math
from collections.abc import Mapping
from dataclasses import field
from typing import NamedTuple

import numpy as np

from plantfit_service.estimation.block_matrix import BlockMatrix
from plantfit_service.frozen import frozen
from plantfit_service.model.cache import CompiledModel
from plantfit_service.model.spec import Experiment, Floats, Input
from plantfit_service.solver.options import SolverOptions

LONGEST_HORIZON = 1000
LARGEST = 1e100  # of a time, a value or a standard deviation, whose square must be a number too


@frozen(eq=False)
class TrackOptions:
    horizon: int = 20
    drift: Mapping[str, float] = field(default_factory=dict)
    process_noise: Mapping[str, float] = field(default_factory=dict)
    uncertainty: Mapping[str, float] = field(default_factory=dict)
    max_uncertainty: Mapping[str, float] = field(default_factory=dict)
    spike_threshold: float = 5.0
    start: float | None = None  # None: at the first reading
    forecast: Floats = field(default_factory=lambda: np.empty(0))


@frozen(eq=False)
class Plant:
    """The process that is tracked. A measured name that `sigmas` lacks has its sigma learned."""

    model: CompiledModel
    experiment: Experiment
    sigmas: Mapping[str, float]
    options: TrackOptions
    solver: SolverOptions
    plan: tuple[Input, ...] = ()
    relative: Mapping[str, float] = field(default_factory=dict)
    has_priors: bool = False

    def sigma(self, name: str, value: float) -> float | None:
        """The stated standard deviation of a measurement of this value."""
        if name not in self.sigmas:
            return None
        return math.hypot(self.sigmas[name], self.relative.get(name, 0.0) * value)


class Reading(NamedTuple):
    name: str
    time: float
    value: float
    sigma: float | None = None
    bad: bool = False


class Calibration(NamedTuple):
    """The estimates of a fit, in the user's units. An undetermined one has infinite variance."""

    names: tuple[str, ...]
    values: Floats
    covariance: Floats | BlockMatrix
