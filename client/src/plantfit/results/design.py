"""The result of DesignExperiment."""

import math
from collections.abc import Iterator
from typing import Any

from plantfit.results.base import Named, Result
from plantfit.results.shared import Finding, Trajectory, Work
from plantfit.text import counted, number, paragraphs, printable, table
from plantfit.v1 import design_pb2

FACTOR_DIGITS = 4
ERROR_DIGITS = 3


class PlannedSample(Result, shows=design_pb2.PlannedSample):
    """One measurement to make."""

    experiment: str
    time: float
    name: str
    inputs: dict[str, float]
    expected: float
    sigma: float
    priority: int
    gain: float


class Outlook(Result, shows=design_pb2.Outlook):
    """The standard errors of a parameter or a prediction, today and with the plan."""

    name: str
    value: float
    standard_error_today: float
    standard_error_planned: float


class Distinction(Result, shows=design_pb2.Distinction):
    """How far apart two models lie at the plan's samples."""

    model_lack_of_fit: float
    rival_lack_of_fit: float
    separation: float


class DesignResult(Result, shows=design_pb2.DesignExperimentResponse):
    """A plan, and what it promises. `runs` are experiments that a problem can take."""

    converged: bool
    samples: Named[PlannedSample]
    runs: Named[Any]
    cost: float
    efficiency: float
    parameters: Named[Outlook]
    prediction: Outlook
    distinction: Distinction
    curvature_today: float | None
    curvature_planned: float | None
    trajectories: Named[Trajectory]
    rival_trajectories: Named[Trajectory]
    warnings: Named[Finding]
    work: Work

    def summary(self) -> str:
        return paragraphs(
            "\n".join(self._headlines()),
            *map(_run_summary, self.runs),
            self._sample_table(),
            _outlook_table("Parameter", self.parameters),
            _outlook_table("Prediction", [self.prediction] if self.proto.HasField("prediction") else []),
        )

    def _headlines(self) -> Iterator[str]:
        count = counted(len({sample.priority for sample in self.samples}), "sample")
        yield f"{'Plan' if self.converged else 'Best plan so far'}: {count}, at a cost of {number(self.cost)}"
        if math.isinf(self.efficiency):
            yield "Evenly spaced, these samples would not serve at all"
        elif not math.isnan(self.efficiency):
            yield f"Efficiency against even spacing: {number(self.efficiency, FACTOR_DIGITS)}"
        if self.curvature_today is not None and self.curvature_planned is not None:
            today, planned = (number(each, ERROR_DIGITS) for each in (self.curvature_today, self.curvature_planned))
            yield f"Largest curvature: {today} today, {planned} with the plan"
        if self.proto.HasField("distinction"):
            found = self.distinction
            model, rival, separation = (
                number(each, ERROR_DIGITS)
                for each in (found.model_lack_of_fit, found.rival_lack_of_fit, found.separation)
            )
            yield f"Lack of fit to expect: {rival} of the rival if the model is true, {model} the other way round"
            yield f"Separation: {separation} sigmas"

    def _sample_table(self) -> str:
        inputs = list({name: None for sample in self.samples for name in sample.inputs})
        rows = (
            [
                *(sample.experiment, sample.name, sample.time, *map(sample.inputs.get, inputs)),
                *(number(sample.expected, FACTOR_DIGITS), number(sample.sigma, ERROR_DIGITS), sample.priority),
                "needed" if math.isinf(sample.gain) else number(sample.gain, FACTOR_DIGITS),
            ]
            for sample in self.samples
        )
        return table(["Experiment", "Measure", "t", *inputs, "Expected", "Sigma", "Priority", "Gain"], rows, labels=2)


def _run_summary(run: Any) -> str:
    rows = [[f"  {name} at the start", _short(text)] for name, text in run.initial.items()]
    for series in run.inputs:
        starts = [f" from t = {number(time)}" for time in series.times] or [""]
        rows += [[f"  {series.name}{start}", value] for start, value in zip(starts, series.values, strict=True)]
    return f"New run {printable(run.name)}\n{table([], rows)}" if rows else ""


def _short(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _outlook_table(title: str, outlooks: list[Outlook]) -> str:
    rows = [
        [each.name, each.value, *map(_error, (each.standard_error_today, each.standard_error_planned))]
        for each in outlooks
    ]
    return table([title, "Value", "Std. error today", "With the plan"], rows) if rows else ""


def _error(value: float) -> str:
    return "undetermined" if math.isinf(value) else number(value, ERROR_DIGITS)
