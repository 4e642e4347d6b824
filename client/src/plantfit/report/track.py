"""The report of Track: of a replay, or of one update."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from plantfit.report import curves, figures, page
from plantfit.report.subject import Subject

ABOUT = "Each point is the estimate as it stood at that time, from the data up to then, and the band is its interval."


def sections(subject: Subject) -> Iterator[str]:
    runs: dict[str, list[Any]] = {}
    for update in getattr(subject.result, "updates", [subject.result]):
        runs.setdefault(update.experiment, []).append(update)
    for name, updates in runs.items():
        yield from _run(updates, f" in experiment {name}" if len(runs) > 1 else "")


def _run(updates: list[Any], where: str) -> Iterator[str]:
    last = updates[-1]
    readings = [entry for update in updates for entry in update.innovations]
    columns = ("name", "value", "standard_error", "lower", "upper")
    yield page.section(
        f"Estimates at t = {last.time:g}{where}",
        page.facts(experiment=last.experiment or None, updates=len(updates)),
        page.fields([*last.parameters, *last.states, *last.outputs], *columns),
    )
    for title, part in (("Tracked parameters", "parameters"), ("States", "states"), ("Outputs", "outputs")):
        names = [entry.name for entry in getattr(last, part)] if len(updates) > 1 else []
        plots = figures.panels(names, str, partial(_history, part=part, updates=updates, readings=readings))
        yield page.section(title + where, plots, about=ABOUT)
    yield page.section(
        f"Innovations{where}",
        figures.panels(list(dict.fromkeys(e.name for e in readings)), str, partial(_innovations, readings=readings)),
        page.folded(
            "Readings that were left out",
            page.fields((e for e in readings if e.status != "used"), "time", "name", "measured", "predicted", "status"),
        ),
        about="Each reading less its prediction, in standard deviations. About 19 in 20 should lie between the lines.",
    )
    if last.proto.HasField("forecast"):
        yield page.section(
            f"Forecast{where}", curves.plots(curves.panels_of([last.forecast], None)), about=curves.BANDS
        )


def _history(axes: Any, name: str, part: str, updates: list[Any], readings: list[Any]) -> None:
    times = [update.proto.time for update in updates]
    estimates = [next(entry for entry in getattr(update.proto, part) if entry.name == name) for update in updates]
    values, lower, upper = ([getattr(entry, key) for entry in estimates] for key in ("value", "lower", "upper"))
    figures.band(axes, times, lower, upper, 0.25)
    axes.plot(times, values, color=figures.MODEL, zorder=3)
    used = [entry for entry in readings if entry.name == name and entry.status == "used"]
    figures.marks(axes, [entry.time for entry in used], [entry.measured for entry in used], markersize=2)
    # The first intervals are often so wide that they would flatten the rest.
    settled = len(times) // 10
    shown = list(filter(math.isfinite, [*values, *lower[settled:], *upper[settled:], *(e.measured for e in used)]))
    if shown and (span := max(shown) - min(shown)):
        axes.set_ylim(min(shown) - 0.05 * span, max(shown) + 0.05 * span)
    axes.set_xlabel("t")


def _innovations(axes: Any, name: str, readings: list[Any]) -> None:
    for level in (-1.96, 1.96):
        axes.axhline(level, color=figures.GREY, linewidth=0.8, linestyle="--")
    compared = [entry for entry in readings if entry.name == name and entry.standard_error > 0]
    for is_used, style in ((True, {}), (False, {"marker": "x", "color": figures.OTHER, "label": "left out"})):
        if chosen := [entry for entry in compared if (entry.status == "used") == is_used]:
            figures.marks(axes, [e.time for e in chosen], [e.value / e.standard_error for e in chosen], **style)
    axes.set_xlabel("t")
    figures.legend(axes)
