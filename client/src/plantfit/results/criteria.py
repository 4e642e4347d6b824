"""The parts of a fit's result that only some criteria and searches fill."""

from plantfit.results.base import Named, Result
from plantfit.results.shared import Matrix
from plantfit.text import number, paragraphs, table
from plantfit.v1 import noise_pb2, search_pb2


class NoiseLevel(Result, shows=noise_pb2.NoiseLevel):
    """The estimated noise of one measured name. `factor` is `sigma` over the sigma that was given."""

    name: str
    sigma: float
    factor: float


class NoiseEstimate(Result, shows=noise_pb2.NoiseEstimate):
    """The noise that a fit has estimated for each measured name."""

    levels: Named[NoiseLevel]
    correlation: Matrix
    covariance: Matrix
    determinant: float | None
    time_factor: float | None

    def summary(self) -> str:
        if not self.levels:
            return ""
        rows = [[level.name, level.sigma, level.factor] for level in self.levels]
        for row, correlations in zip(rows, self.correlation.rows, strict=False):
            row += [f"{correlation:.3f}" for correlation in correlations]
        lines = [table(["noise of", "sigma", "over given", *self.correlation.names], rows)]
        if self.determinant is not None:
            lines.append(f"determinant of Z'Z  {number(self.determinant)}")
        if self.time_factor is not None:
            lines.append(f"sigma of the times, over given  {number(self.time_factor)}")
        return paragraphs(*lines)


class Outlier(Result, shows=noise_pb2.Outlier):
    """A measurement that lies more than three standard deviations from a robust fit."""

    experiment: str
    name: str
    time: float
    measured: float
    fitted: float
    deviations: float


class ConstraintState(Result, shows=search_pb2.ConstraintState):
    """One constraint at the estimates."""

    expression: str
    experiment: str
    active: bool
    slack: float
    multiplier: float


class Attempt(Result, shows=search_pb2.Attempt):
    """One search of a fit that needed several."""

    method: str
    criterion: float
    converged: bool
    chosen: bool


class LocalMinimum(Result, shows=search_pb2.LocalMinimum):
    """A minimum that several starts have found. `values` are in the order of the fit's parameters."""

    criterion: float
    starts: int
    values: list[float]


class RegularisedFit(Result, shows=search_pb2.RegularisedFit):
    """The fit at one weight of the regularisation."""

    weight: float
    criterion: float
    distance: float
    converged: bool
    values: list[float]
