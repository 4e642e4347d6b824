"""The result of Fit."""

import math

from plantfit.results.base import Named, Result
from plantfit.results.checks import ResidualCheck
from plantfit.results.criteria import Attempt, ConstraintState, LocalMinimum, NoiseEstimate, Outlier, RegularisedFit
from plantfit.results.shared import Estimate, Finding, Matrix, Trajectory, Work
from plantfit.results.smoothing import Smoothing
from plantfit.text import number, paragraphs, printable, table
from plantfit.v1 import fit_pb2

ERROR_DIGITS = 4
LARGEST_PRINTED_MATRIX = 12
LONGEST_PRINTED_LIST = 20


class Identifiability(Result, shows=fit_pb2.Identifiability):
    """What the data can determine."""

    rank: int
    singular_values: list[float]
    singular_vectors: list[float]
    combinations: list[str]


class Residuals(Result, shows=fit_pb2.Residuals):
    """One measured name in one experiment. `weighted` is (measured - fitted) / sigma."""

    experiment: str
    name: str
    times: list[float]
    measured: list[float]
    fitted: list[float]
    weighted: list[float]
    time_shifts: list[float]
    censored: list[bool]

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
    noise_degrees_of_freedom: float
    new_noise: Named[Result]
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
    smoothing: Smoothing
    criterion: float
    log_likelihood: float
    log_prior: float
    noise_factor: float | None
    noise: NoiseEstimate
    outliers: Named[Outlier]
    constraints: Named[ConstraintState]
    attempts: Named[Attempt]
    minima: Named[LocalMinimum]
    failed_starts: int
    regularisation_path: Named[RegularisedFit]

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
            self.smoothing.summary(),
            self.noise.summary(),
            *_lists(self),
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
            number(estimate.proto.independent_half_width, ERROR_DIGITS),
            number(estimate.proto.dependent_half_width, ERROR_DIGITS),
        ]
        for estimate in fit.parameters
    )
    return table([*header, "+/- independent", "+/- dependent"], rows)


def _statistics(fit: FitResult) -> str:
    start = number(fit.initial_sum_of_squares)
    rows = [
        ("sum of squares", f"{number(fit.sum_of_squares)} ({start} at the start)"),
        ("log-likelihood", fit.log_likelihood),
        ("log-prior", fit.log_prior or None),
        ("noise over given sigmas", fit.noise_factor),
        ("measurements", fit.measurements),
        ("degrees of freedom", fit.degrees_of_freedom),
        ("rank", f"{fit.identifiability.rank} of {len(fit.parameters)}"),
        ("determined combinations", fit.identifiability.combinations or None),
        ("starts that failed", fit.failed_starts or None),
        ("work", fit.work),
    ]
    return table([], [row for row in rows if row[1] is not None], labels=2)


def _lists(fit: FitResult) -> list[str]:
    """The tables that only some fits have."""
    names = [estimate.name for estimate in fit.parameters][:LARGEST_PRINTED_MATRIX]
    tables: list[tuple[list[str], list[list[object]], int]] = [
        (
            ["constraint", "in", "active", "slack", "multiplier"],
            [[c.expression, c.experiment, _yes(c.active), c.slack, c.multiplier] for c in fit.constraints],
            2,
        ),
        (
            ["outlier", "in", "t", "measured", "fitted", "deviations"],
            [[o.name, o.experiment, o.time, o.measured, o.fitted, f"{o.deviations:.1f}"] for o in fit.outliers],
            2,
        ),
        (
            ["attempt", "criterion", "converged", "chosen"],
            [[a.method, a.criterion, _yes(a.converged), _yes(a.chosen)] for a in fit.attempts],
            1,
        ),
        (["minimum", "starts", *names], [[m.criterion, m.starts, *m.values[: len(names)]] for m in fit.minima], 0),
        (
            ["regularisation", "criterion", "distance", *names],
            [[p.weight, p.criterion, p.distance, *p.values[: len(names)]] for p in fit.regularisation_path],
            0,
        ),
    ]
    return [_shortened(header, rows, labels) for header, rows, labels in tables if rows]


def _shortened(header: list[str], rows: list[list[object]], labels: int) -> str:
    more = len(rows) - LONGEST_PRINTED_LIST
    return table(header, rows[:LONGEST_PRINTED_LIST], labels) + (f"\nand {more} more" if more > 0 else "")


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"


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
