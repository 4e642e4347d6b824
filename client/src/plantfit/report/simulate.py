"""The report of Simulate."""

from collections.abc import Iterator
from typing import Any

from plantfit.report import curves, figures, page
from plantfit.report.subject import Subject

MOST_LINES = 10


def sections(subject: Subject) -> Iterator[str]:
    panels = curves.panels_of(subject.result.trajectories, subject.problem)
    about = f"Straight lines join the simulated times, which `times` under [simulate] chooses. {curves.BANDS}"
    yield page.section("States and outputs", curves.plots(panels), about=about)
    sensitive = [panel for panel in panels if panel.series.sensitivities]
    yield page.section(
        "Sensitivities",
        figures.panels(sensitive, lambda panel: panel.title, _sensitivities),
        about=f"The derivative by each parameter, over its largest size (in the legend); at most {MOST_LINES} a plot.",
    )


def _sensitivities(axes: Any, panel: curves.Panel) -> None:
    moving = [slope for slope in panel.series.sensitivities if any(slope.values)]
    for slope in moving[:MOST_LINES]:
        size = max(map(abs, slope.values))
        points = sorted(zip(panel.times, (value / size for value in slope.values), strict=True))
        axes.plot(
            *zip(*points, strict=True),
            "-" if panel.is_curve else "+",
            label=f" {figures.label(slope.parameter)}: {size:.3g}",
        )
    axes.set_xlabel("t")
    figures.legend(axes)
