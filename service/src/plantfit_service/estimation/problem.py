"""What is to be fitted, and by which rules."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property

from plantfit_service.estimation.measurements import Measurements, gather_measurements
from plantfit_service.estimation.optimiser.minimiser import MAX_ITERATIONS
from plantfit_service.estimation.smoothing.options import SmoothingOptions
from plantfit_service.estimation.unknowns import Unknowns, lay_out_unknowns
from plantfit_service.model.cache import CompiledModel
from plantfit_service.model.spec import Experiment, Floats
from plantfit_service.solver.options import SolverOptions


class Covariance(Enum):
    """What is known about the noise."""

    SCALED = "scaled"
    KNOWN = "known"


class Method(Enum):
    """How the model is brought to the data."""

    SINGLE_SHOOTING = "single_shooting"
    SMOOTHING = "smoothing"


@dataclass(frozen=True)
class FitOptions:
    covariance: Covariance = Covariance.SCALED
    confidence: float = 0.95
    max_iterations: int = MAX_ITERATIONS
    method: Method = Method.SINGLE_SHOOTING


@dataclass(frozen=True, eq=False)
class Problem:
    """It never changes, so threads may share it. `dataclasses.replace` gives a variant.

    `sigmas` has the standard deviation of each measured name, for data that bring none; the default is 1.
    """

    model: CompiledModel
    experiments: tuple[Experiment, ...]
    sigmas: Mapping[str, float] = field(default_factory=dict)
    options: FitOptions = FitOptions()
    solver: SolverOptions = field(default_factory=SolverOptions)
    smoothing: SmoothingOptions = field(default_factory=SmoothingOptions)

    @cached_property
    def unknowns(self) -> Unknowns:
        return lay_out_unknowns(self.model.spec, self.experiments)

    @cached_property
    def measurements(self) -> Measurements:
        return gather_measurements(self.experiments, self.sigmas)

    def parameter_values(self, experiment: int, values: Floats) -> Floats:
        """All of the model's parameters in one experiment, given the values of the unknowns."""
        parameters = self.experiments[experiment].parameter_values(self.model.spec)
        for j in self.unknowns.of_experiment(experiment):
            parameters[self.unknowns.parameter[j]] = values[j]
        return parameters
