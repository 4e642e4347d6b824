"""The result of Assess."""

import math

from plantfit.results.assess_parts import (
    BetterOptimum,
    Bootstrap,
    Curvature,
    Grid,
    Influence,
    LevelSet,
    Posterior,
    Profile,
    Score,
)
from plantfit.results.base import Named, Result
from plantfit.results.fit import ERROR_DIGITS, FitResult
from plantfit.results.shared import Estimate, Finding, Trajectory, Work
from plantfit.text import number, paragraphs, printable, table
from plantfit.v1 import assess_pb2

ANALYSES = ("curvature", "level_set", "better_optimum", "bootstrap", "posterior")


class AssessResult(Result, shows=assess_pb2.AssessResponse):
    """A fit and its analyses. One that was not made is None, or an empty list."""

    converged: bool
    fit: FitResult
    curvature: Curvature | None
    level_set: LevelSet | None
    grids: Named[Grid]
    profiles: Named[Profile]
    better_optimum: BetterOptimum | None
    bootstrap: Bootstrap | None
    posterior: Posterior | None
    trajectories: Named[Trajectory]
    derived: Named[Estimate]
    scores: Named[Score]
    sensitivity_map: Named[Influence]
    warnings: Named[Finding]
    work: Work

    def __init__(self, message: assess_pb2.AssessResponse) -> None:
        super().__init__(message)
        # Zeros would read as a linear model.
        vars(self).update({name: None for name in ANALYSES if not self.proto.HasField(name)})

    def summary(self) -> str:
        parts = (self.better_optimum, self.curvature, self.level_set, *self.grids, self.bootstrap, self.posterior)
        return paragraphs(
            self.fit.summary(),
            _profiles(self),
            *(part.summary() for part in parts if part is not None),
            _derived(self),
            _scores(self),
            _sensitivity_map(self),
            *(trajectory.summary() for trajectory in self.trajectories),
        )


def _titled(title: str, header: list[str], rows: list[list[object]], labels: int = 1) -> str:
    return f"{printable(title)}\n{table(header, rows, labels)}" if rows else ""


def _profiles(result: AssessResult) -> str:
    def end(value: float, kind: str) -> str:
        return number(value) if kind == "closed" else f"{number(value)} ({kind})"

    estimates = result.fit.values
    rows: list[list[object]] = [
        [each.name, estimates[each.name], end(each.lower, each.lower_end), end(each.upper, each.upper_end)]
        for each in result.profiles
    ]
    title = f"Profile likelihood, {100 * result.fit.confidence:g}% intervals"
    return _titled(title, ["parameter", "estimate", "lower", "upper"], rows)


def _derived(result: AssessResult) -> str:
    rows: list[list[object]] = [
        [each.name, each.value, number(each.standard_error, ERROR_DIGITS), each.lower, each.upper]
        for each in result.derived
    ]
    return _titled("Derived quantities", ["name", "estimate", "std. error", "lower", "upper"], rows)


def _scores(result: AssessResult) -> str:
    rows: list[list[object]] = [
        [
            each.experiment,
            each.name,
            each.measurements,
            *(number(error, ERROR_DIGITS) for error in (each.rms_error, each.mean_error)),
            f"{each.coverage:.0%}",
            "" if math.isnan(each.p_value) else number(each.p_value, 2),
        ]
        for each in result.scores
    ]
    header = ["experiment", "name", "values", "rms error", "mean error", "in band", "p"]
    return _titled("Experiments left out of the fit", header, rows, labels=2)


def _sensitivity_map(result: AssessResult) -> str:
    experiments: dict[str, dict[str, dict[str, str]]] = {}
    for each in result.sensitivity_map:
        over_noise = "" if each.signal_to_noise is None else f" ({number(each.signal_to_noise, 3)})"
        row = experiments.setdefault(each.experiment, {}).setdefault(each.name, {})
        row[each.parameter] = number(each.relative, 3) + over_noise
    return paragraphs(
        *(
            _titled(
                f"Relative sensitivity (and signal to noise) in experiment {experiment}",
                ["", *next(iter(rows.values()))],
                [[name, *row.values()] for name, row in rows.items()],
            )
            for experiment, rows in experiments.items()
        )
    )
