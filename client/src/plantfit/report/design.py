"""The report of DesignExperiment."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from plantfit.report import curves, figures, page
from plantfit.report.subject import Subject


def sections(subject: Subject) -> Iterator[str]:
    plan = subject.result
    has = plan.proto.HasField
    yield page.section(
        "Measurements to make",
        page.fields(plan.samples, "experiment", "time", "name", "inputs", "expected", "sigma", "priority", "gain"),
        page.facts(
            cost=plan.cost,
            efficiency_over_even_spacing=plan.efficiency,
            curvature_today=plan.curvature_today,
            curvature_planned=plan.curvature_planned,
        ),
        page.fields([plan.distinction]) if has("distinction") else "",
        about="Priority 1 gains most. The gain is the factor by which a sample improves the criterion.",
    )
    yield page.section(
        "The plan",
        figures.panels(_sampled_panels(plan, subject), lambda panel: panel.title, partial(_samples, plan=plan)),
        about="The expected course at today's values. Diamonds are the planned samples, with one sigma each way and "
        "the number of replicates; dots are the data at hand.",
    )
    series = [(run.name, entry) for run in plan.runs for entry in run.inputs if len(entry.values) > 1]
    yield page.section(
        "Conditions of the new runs",
        page.table(["run", "setting", "value"], (row for run in plan.runs for row in _settings(run))),
        figures.panels(series, lambda pair: f"{pair[1].name} in experiment {pair[0]}", partial(_input, plan=plan)),
    )
    outlooks = [*plan.parameters, *[plan.prediction] * has("prediction")]
    scaled = [entry for entry in outlooks if entry.value]
    errors: dict[str, Any] = {
        when: [100 * getattr(entry, f"standard_error_{when}") / abs(entry.value) for entry in scaled]
        for when in ("today", "planned")
    }
    chart = figures.bars("", [entry.name for entry in scaled], errors, "standard error, % of the value")
    yield page.section("What the plan gains", page.fields(outlooks), chart)


def _sampled_panels(plan: Any, subject: Subject) -> list[curves.Panel]:
    drawn = curves.panels_of(plan.trajectories, next(iter(subject.problems), None))
    panels = {(panel.experiment, panel.name): panel for panel in drawn}
    sampled = dict.fromkeys((sample.experiment, sample.name) for sample in plan.samples)
    return [panels.pop(key, curves.Panel(*key)) for key in sampled] + list(panels.values())


def _samples(axes: Any, panel: curves.Panel, plan: Any) -> None:
    rivals = [run for run in plan.rival_trajectories if run.experiment == panel.experiment and panel.name in run.series]
    for run in rivals:
        axes.plot(run.times, run[panel.name], "--", color=figures.GREY, label="rival")
    curves.draw(axes, panel, "model" if rivals else None)
    groups: dict[tuple[float, float], list[Any]] = {}
    for sample in plan.samples:
        if (sample.experiment, sample.name) == (panel.experiment, panel.name):
            groups.setdefault((sample.time, sample.expected), []).append(sample)
    for point, samples in groups.items():
        axes.errorbar(*point, samples[0].sigma, fmt="D", color=figures.OTHER, markersize=5, linewidth=0.8, zorder=4)
        if len(samples) > 1:
            axes.annotate(f"\u00d7{len(samples)}", point, (5, 5), textcoords="offset points", color=figures.OTHER)


def _settings(run: Any) -> Iterator[list[Any]]:
    for name, value in run.initial.items():
        yield [run.name, f"initial {name}", value]
    for entry in run.inputs:
        steps = [f"{value:.6g} at t = {time:.6g}" for time, value in zip(entry.times, entry.values, strict=False)]
        yield [run.name, entry.name, steps or entry.values]


def _input(axes: Any, pair: tuple[str, Any], plan: Any) -> None:
    experiment, entry = pair
    end = max((sample.time for sample in plan.samples if sample.experiment == experiment), default=-math.inf)
    times, values = [*entry.times, max(end, entry.times[-1])], [*entry.values, entry.values[-1]]
    axes.plot(
        times, values, color=figures.MODEL, drawstyle="default" if entry.interpolation == "linear" else "steps-post"
    )
    axes.set_xlabel("t")
