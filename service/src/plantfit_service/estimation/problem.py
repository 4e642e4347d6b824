"""What is to be fitted, and by which rules."""

import math
from collections.abc import Mapping
from dataclasses import field, replace
from enum import Enum, StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.estimation.constraints import Constraints
from plantfit_service.estimation.measurements import Measurements, gather_measurements
from plantfit_service.estimation.optimiser.minimiser import MAX_ITERATIONS
from plantfit_service.estimation.priors import JointPrior, Prior
from plantfit_service.estimation.smoothing.options import SmoothingOptions
from plantfit_service.estimation.unknowns import Unknowns, lay_out_unknowns
from plantfit_service.frozen import frozen
from plantfit_service.model.cache import CompiledModel
from plantfit_service.model.spec import Experiment, Floats
from plantfit_service.solver.options import SolverOptions
from plantfit_service.work import Work


class Covariance(Enum):
    """What is known about the noise."""

    SCALED = "scaled"
    KNOWN = "known"
    DIAGONAL = "diagonal"
    FULL = "full"


class Loss(Enum):
    SQUARES = "squares"
    L1 = "l1"
    HUBER = "huber"


_BY_NAME = (Covariance.DIAGONAL, Covariance.FULL)


class Method(Enum):
    """How the model is brought to the data."""

    SINGLE_SHOOTING = "single_shooting"
    SMOOTHING = "smoothing"
    MULTIPLE_SHOOTING = "multiple_shooting"


class Extra(StrEnum):
    """What takes a criterion beyond weighted least squares, as a refusal names it."""

    UNKNOWN_VARIANCES = "an unknown variance for each name"
    ROBUST_LOSS = "a robust loss"
    CONSTRAINTS = "constraints"
    REGULARISATION = "regularisation"
    TIME_SIGMAS = "time sigmas"
    RELATIVE_NOISE = "relative noise"
    CORRELATED_NOISE = "correlated noise"
    PRIORS = "priors"
    CENSORING = "censored values"


@frozen()
class FitOptions:
    covariance: Covariance = Covariance.SCALED
    confidence: float = 0.95
    max_iterations: int = MAX_ITERATIONS
    method: Method = Method.SINGLE_SHOOTING
    loss: Loss = Loss.SQUARES
    huber_threshold: float = 1.345
    constraints: tuple[str, ...] = ()
    max_time_shift: float = math.inf
    estimate_time_sigma: bool = False
    regularisation: tuple[float, ...] = ()
    l1_start: bool = False
    starts: int = 1
    seed: int = 0
    remedies: bool = True
    segments: int | None = None


DEFAULT_OPTIONS = FitOptions()


class SettledWeights(NamedTuple):
    """The factors by which `time_weights` has multiplied a problem's sigmas, and the minimum under them."""

    factors: Floats  # [name], or one for the times
    of_times: bool
    point: Floats
    vanished: bool | None  # whether one fell to nothing; None if they did not settle
    work: Work


@frozen(eq=False)
class Problem:
    """It never changes, so threads may share it. `dataclasses.replace` gives a variant.

    `sigmas` has the standard deviation of each measured name, for data that bring none; the default is 1.
    """

    model: CompiledModel
    experiments: tuple[Experiment, ...]
    sigmas: Mapping[str, float] = field(default_factory=dict)
    options: FitOptions = DEFAULT_OPTIONS
    solver: SolverOptions = field(default_factory=SolverOptions)
    smoothing: SmoothingOptions = field(default_factory=SmoothingOptions)
    relative: Mapping[str, float] = field(default_factory=dict)  # by name: sd = hypot(sigma, relative * prediction)
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)  # of the noise of two names
    priors: tuple[Prior, ...] = ()
    settled: SettledWeights | None = None

    @cached_property
    def unknowns(self) -> Unknowns:
        return lay_out_unknowns(self.model.spec, self.experiments)

    @cached_property
    def measurements(self) -> Measurements:
        return gather_measurements(self.experiments, self.sigmas, self.relative)

    @cached_property
    def prior(self) -> JointPrior:
        return JointPrior(self.priors, self.model.spec, self.unknowns)

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.options.constraints, self.model, self.experiments, self.unknowns)

    @cached_property
    def extras(self) -> dict[Extra, str]:
        """Each with a place where it stands in a problem file."""
        options = self.options
        present = (
            (options.covariance in _BY_NAME, "fit.covariance", Extra.UNKNOWN_VARIANCES),
            (options.loss is not Loss.SQUARES, "fit.loss", Extra.ROBUST_LOSS),
            (options.constraints, "fit.constraints", Extra.CONSTRAINTS),
            (options.regularisation, "fit.regularisation", Extra.REGULARISATION),
            (options.max_time_shift < math.inf, "fit.max_time_shift", Extra.TIME_SIGMAS),
            (options.estimate_time_sigma, "fit.estimate_time_sigma", Extra.TIME_SIGMAS),
            (self.relative, "noise", Extra.RELATIVE_NOISE),
            (self.correlations, "noise", Extra.CORRELATED_NOISE),
            (self.priors, "priors", Extra.PRIORS),
        )
        extras = {what: place for given, place, what in present if given}
        for experiment in self.experiments:
            if experiment.time_sigmas is not None:
                extras.setdefault(Extra.TIME_SIGMAS, f"experiments.{experiment.name}.data")
            for column in experiment.measurements:
                if column.censoring is not None:
                    extras.setdefault(Extra.CENSORING, f"experiments.{experiment.name}.data.{column.name}")
        return extras

    @property
    def is_plain(self) -> bool:
        return not self.extras

    def require_plain(self, user: str) -> None:
        for what, place in self.extras.items():
            raise InputError(place, f"{user} cannot take {what}")

    @property
    def minimises_squares(self) -> bool:
        """Whether the criterion is a sum of squares with fixed weights."""
        if self.options.covariance in _BY_NAME or self.options.loss is not Loss.SQUARES:
            return False
        return not (self.relative or self.priors or Extra.CENSORING in self.extras)

    def residual_length(self, cost: float) -> float:
        """The norm of the weighted residuals at this cost. Any other criterion scales them to about 1 each."""
        return math.sqrt(cost if self.minimises_squares else len(self.measurements))

    @property
    def has_time_errors(self) -> bool:
        return any(experiment.time_sigmas is not None for experiment in self.experiments)

    @property
    def has_unknown_weights(self) -> bool:
        """Whether the ratio between the noise of the times and that of the values must be estimated."""
        unknown = self.options.estimate_time_sigma or self.options.covariance is Covariance.DIAGONAL
        return unknown and bool(self.measurements.time_sigmas.any())

    def with_options(self, **changes: Any) -> "Problem":
        return replace(self, options=replace(self.options, **changes))

    def without_time_errors(self) -> "Problem":
        exact = replace(self, experiments=tuple(replace(each, time_sigmas=None) for each in self.experiments))
        return exact.with_options(max_time_shift=math.inf, estimate_time_sigma=False)

    def noise_parts(self) -> tuple[Floats, Floats]:
        """The relative and the absolute part of each measurement's standard deviation."""
        relative, absolute = np.zeros(len(self.measurements)), self.measurements.sigmas.copy()
        for series, column in self.measurements.columns():
            if column.name in self.relative and column.sigmas is None:
                relative[series.span], absolute[series.span] = self.relative[column.name], self.sigmas[column.name]
        return relative, absolute

    def parameter_values(self, experiment: int, values: Floats) -> Floats:
        """All of the model's parameters in one experiment, given the values of the unknowns."""
        parameters = self.experiments[experiment].parameter_values(self.model.spec)
        for j in self.unknowns.of_experiment(experiment):
            parameters[self.unknowns.parameter[j]] = values[j]
        return parameters
