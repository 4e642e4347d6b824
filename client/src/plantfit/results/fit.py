"""The result of Fit."""

import math

from plantfit.results.base import Named, Result
from plantfit.results.checks import ResidualCheck
from plantfit.results.shared import Estimate, Finding, Matrix, Trajectory, Work
from plantfit.text import number, paragraphs, printable, table
from plantfit.v1 import fit_pb2

ERROR_DIGITS = 4
LARGEST_PRINTED_MATRIX = 12


class Identifiability(Result, shows=fit_pb2.Identifiability):
    """What the data can determine."""

    rank: int
    singular_values: list[float]
    singular_vectors: list[float]


class Residuals(Result, shows=fit_pb2.Residuals):
    """One measured name in one experiment. `weighted` is (measured - fitted) / sigma."""

    experiment: str
    name: str
    times: list[float]
    measured: list[float]
    fitted: list[float]
    weighted: list[float]

    def summary(self) -> str:
        rows = zip(self.times, self.measured, self.fitted, self.weighted, strict=True)
        title = printable(f"{self.name} in experiment {self.experiment}")
        return f"{title}\n{table(['t', 'measured', 'fitted', 'weighted'], rows, labels=0)}"


class FitResult(Result, shows=fit_pb2.FitResponse):
    """The best point found, and how far it can be trusted."""

    converged: bool
    stop_reason: str
    stop_message: str
    sum_of_squares: float
    initial_sum_of_squares: float
    measurements: int
    degrees_of_freedom: int
    confidence: float
    parameters: Named[Estimate]
    covariance: Matrix
    correlation: Matrix
    identifiability: Identifiability
    residuals: Named[Residuals]
    residual_checks: Named[ResidualCheck]
    trajectories: Named[Trajectory]
    warnings: Named[Finding]
    work: Work

    @property
    def values(self) -> dict[str, float]:
        """The estimates by name, as `Problem.with_values` takes them."""
        return {estimate.name: estimate.value for estimate in self.proto.parameters}

    def summary(self) -> str:
        return paragraphs(
            _verdict(self),
            _estimates(self),
            _statistics(self),
            _correlation(self),
        )


def _verdict(fit: FitResult) -> str:
    return f"{'Converged' if fit.converged else 'NOT CONVERGED'}: {printable(fit.stop_message)}"


def _estimates(fit: FitResult) -> str:
    level = f"{100 * fit.confidence:g}%"
    header = ["parameter", "estimate", "std. error", f"{level} lower", f"{level} upper"]
    rows = (
        [
            estimate.name,
            estimate.value,
            number(estimate.standard_error, ERROR_DIGITS),
            estimate.lower,
            estimate.upper,
            number(estimate.independent_half_width, ERROR_DIGITS),
            number(estimate.dependent_half_width, ERROR_DIGITS),
        ]
        for estimate in fit.parameters
    )
    return table([*header, "+/- independent", "+/- dependent"], rows)


def _statistics(fit: FitResult) -> str:
    start = number(fit.initial_sum_of_squares)
    rows = [
        ("sum of squares", f"{number(fit.sum_of_squares)} ({start} at the start)"),
        ("measurements", fit.measurements),
        ("degrees of freedom", fit.degrees_of_freedom),
        ("rank", f"{fit.identifiability.rank} of {len(fit.parameters)}"),
        ("work", fit.work),
    ]
    return table([], rows, labels=2)


def _correlation(fit: FitResult) -> str:
    """The triangle below the diagonal, where it fits on a screen. Undetermined parameters have no correlations."""
    matrix = fit.correlation
    names = [estimate.name for estimate in fit.parameters if math.isfinite(estimate.standard_error)]
    if not 1 < len(names) <= LARGEST_PRINTED_MATRIX:
        return ""
    columns = range(len(names) - 1)
    rows = (
        [names[row], *(f"{matrix[names[row], names[column]]:.3f}" if column < row else "" for column in columns)]
        for row in range(1, len(names))
    )
    return table(["correlation", *names[:-1]], rows)
