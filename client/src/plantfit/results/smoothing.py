"""What a fit by smoothing finds beside the estimates."""

import math

from plantfit.results.base import Named, Result
from plantfit.results.shared import Trajectory
from plantfit.text import number, paragraphs, printable, table
from plantfit.v1 import smoothing_pb2

DIGITS = 4
MOST_PRINTED_ESTIMATES = 6


class SmoothingStep(Result, shows=smoothing_pb2.SmoothingStep):
    """The fit at one weight."""

    weight: float
    sum_of_squares: float
    penalty: float
    knots: int
    converged: bool
    estimates: dict[str, float]


class Smoothing(Result, shows=smoothing_pb2.Smoothing):
    """The weight of the equations and the path to it, the smooths, and where they depart from the model."""

    weight: float
    weight_message: str
    path: Named[SmoothingStep]
    smooths: Named[Trajectory]
    equation_residuals: Named[Trajectory]

    def summary(self) -> str:
        if not self.path:
            return ""
        verdict = f"Smoothed at weight {number(self.weight, DIGITS)}: {printable(self.weight_message)}"
        return paragraphs(verdict, self._path(), self._largest_residuals())

    def _path(self) -> str:
        names = [name for name in self.path[0].estimates if "[" not in name][:MOST_PRINTED_ESTIMATES]
        rows = (
            [
                number(step.weight, DIGITS),
                step.knots,
                step.sum_of_squares,
                number(step.penalty, DIGITS),
                *(step.estimates[name] for name in names),
                "" if step.converged else "not converged",
            ]
            for step in self.path
        )
        return table(["weight", "knots", "sum of squares", "penalty", *names, ""], rows, labels=0)

    def _largest_residuals(self) -> str:
        rows = []
        for series in self.equation_residuals[0].series:
            places = (
                (value, run.experiment, time)
                for run in self.equation_residuals
                for time, value in zip(run.times, run[series.name], strict=True)
            )
            value, experiment, time = max(places, key=lambda place: 0.0 if math.isnan(place[0]) else abs(place[0]))
            rows.append([series.name, experiment, number(time, DIGITS), number(value, DIGITS)])
        return table(["state", "experiment", "t", "largest equation residual"], rows, labels=2)
