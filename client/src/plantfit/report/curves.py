"""Curves over data, with their bands, and the smooth curves of a fit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from plantfit.errors import PlantfitError
from plantfit.problem import Problem, experiment_names
from plantfit.report import figures
from plantfit.report.subject import Subject

POINTS = 200
# How far a simulation may stray from the fitted values, relative to their size.
AGREEMENT = 0.02
JOINED = "The curves join the fitted values, and have no bands"
BANDS = (
    "Dots are data, and triangles are limits that point to the true value. Where there are bands, the darker holds "
    "the true curve and the lighter a new measurement, time by time, by the linearised model."
)


@dataclass
class Panel:
    """One name in one experiment. `points` are (time, value) by marker."""

    experiment: str
    name: str
    times: Sequence[float] = ()
    series: Any = None
    points: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    is_curve: bool = True  # not where each row has inputs of its own

    @property
    def title(self) -> str:
        return f"{self.name} in experiment {self.experiment}"


def panels_of(trajectories: Iterable[Any], problem: Problem | None, residuals: Iterable[Any] = ()) -> list[Panel]:
    """A panel for each series, those with data first. The data are the problem's, or else the residuals'."""
    panels = {
        (run.experiment, series.name): Panel(run.experiment, series.name, run.times, series)
        for run in trajectories
        for series in run.series
    }
    for entry in () if problem else residuals:
        panel = panels.setdefault((entry.experiment, entry.name), Panel(entry.experiment, entry.name))
        panel.points["o"] = list(zip(entry.times, entry.measured, strict=True))
    if problem:
        _add_data(panels, problem)
    return sorted(panels.values(), key=lambda panel: not panel.points)


def data_panels(problem: Problem) -> list[Panel]:
    """A panel for each column of data."""
    panels = {
        (name, column.name): Panel(name, column.name)
        for name, experiment in _experiments(problem)
        for column in experiment.data.columns
    }
    _add_data(panels, problem)
    return list(panels.values())


def plots(panels: Sequence[Panel]) -> str:
    return figures.panels(panels, lambda panel: panel.title, draw)


def draw(axes: Any, panel: Panel, label: str | None = None) -> None:
    if panel.series is not None:
        order = sorted(range(len(panel.times)), key=panel.times.__getitem__)

        def line(name: str) -> list[float]:
            values = getattr(panel.series, name)
            return [values[at] for at in order] if values else []

        times = sorted(panel.times)
        if panel.is_curve and len(set(times)) > 1:
            figures.band(axes, times, line("prediction_lower"), line("prediction_upper"), 0.12)
            figures.band(axes, times, line("confidence_lower"), line("confidence_upper"), 0.28)
            axes.plot(times, line("values"), color=figures.MODEL, label=label, zorder=3 if len(times) > 500 else 2)
        else:
            figures.marks(axes, times, line("values"), "+", figures.MODEL, label=label or "model")
    for marker, points in panel.points.items():
        style: dict[str, Any] = {"color": figures.GREY, "label": "switched off"} if marker == "x" else {}
        figures.marks(axes, [time for time, _ in points], [value for _, value in points], marker, **style)
    measured = [time for points in panel.points.values() for time, _ in points]
    if _is_logarithmic(measured or panel.times):
        axes.set_xlim(
            min(time for time in measured or panel.times if time > 0) / 1.5, max(measured or panel.times) * 1.5
        )
        figures.log_axis(axes, "x")
    axes.set_xlabel("t")
    figures.legend(axes)


def fitted_curves(fit: Any, problem: Problem | None, subject: Subject) -> Any:
    """The fit's trajectories on a fine grid and with bands, as far as the server can give them; else its own."""
    if problem is None or (client := subject.client) is None:
        return fit.trajectories
    refined = _refined(problem, fit)
    try:
        try:
            curves = client.assess(refined, fit=fit, bands=True, timeout=subject.timeout).trajectories
        except PlantfitError as error:
            curves = client.simulate(refined.with_values(fit), timeout=subject.timeout).trajectories
            subject.remarks.append(f"The curves have no bands: {error}")
    except PlantfitError as error:
        subject.remarks.append(f"{JOINED}: {error}")
        return fit.trajectories
    has_exact_times = not any(experiment.data.time_sigmas for experiment in problem.proto.experiments)
    if not curves or (problem.proto.model.states and has_exact_times and not _agree(fit, curves)):
        subject.remarks.append(f"{JOINED}: a simulation from the estimates does not follow them.")
        return fit.trajectories
    return curves


def _experiments(problem: Problem) -> list[tuple[str, Any]]:
    return list(zip(experiment_names(problem.proto), problem.proto.experiments, strict=True))


def _add_data(panels: dict[tuple[str, str], Panel], problem: Problem) -> None:
    scattered = {name for name, experiment in _experiments(problem) if _is_scattered(problem, experiment)}
    for panel in panels.values():
        panel.is_curve = panel.experiment not in scattered
    inputs = {entry.name for entry in problem.proto.model.inputs}
    for name, experiment in _experiments(problem):
        for column in (column for column in experiment.data.columns if (name, column.name) in panels):
            off = set() if column.name in inputs else set(experiment.data.off_rows)
            for at, row in enumerate(column.rows or range(len(column.values))):
                limit = "v" if column.below and column.below[at] else "^" if column.above and column.above[at] else "o"
                point = (experiment.data.times[row], column.values[at])
                panels[name, column.name].points.setdefault("x" if row in off else limit, []).append(point)


def _refined(problem: Problem, fit: Any) -> Problem:
    """The fitted experiments, with further rows that hold no values. Each so keeps its own span of time."""
    refined = Problem.from_proto(problem.proto)
    del refined.proto.experiments[:]
    for name, experiment in _experiments(problem):
        if name in fit.trajectories:
            refined.proto.experiments.append(experiment)
            refined.proto.experiments[-1].name = name
    for experiment in refined.proto.experiments:
        data = experiment.data
        if not data.times or _is_scattered(problem, experiment):
            continue
        for column in data.columns:
            column.rows.extend(() if column.rows else range(len(column.values)))
        first, last = experiment.start if problem.proto.model.states else min(data.times), max(data.times)
        shares = [step / POINTS for step in range(POINTS)]
        times = [first + (last - first) * share for share in shares]
        if _is_logarithmic(data.times):
            least = min(time for time in data.times if time > 0)
            times += [least * (last / least) ** share for share in shares]
        data.times.extend(times)
        data.time_sigmas.extend([0.0] * len(times) if data.time_sigmas else ())
    return refined


def _is_scattered(problem: Problem, experiment: Any) -> bool:
    inputs = {entry.name for entry in problem.proto.model.inputs}
    return not problem.proto.model.states and any(column.name in inputs for column in experiment.data.columns)


def _is_logarithmic(times: Sequence[float]) -> bool:
    """Whether a linear axis would squeeze half of the times into its first thirtieth."""
    distinct = sorted(set(times))
    return len(distinct) > 5 and distinct[0] >= 0 and distinct[len(distinct) // 2] < distinct[-1] / 30


def _agree(fit: Any, trajectories: Any) -> bool:
    for run in fit.trajectories:
        other = trajectories[run.experiment]
        for series in run.series:
            simulated = dict(zip(other.times, other[series.name], strict=True))
            size = max(map(abs, series.values), default=0)
            gaps = (
                abs(simulated.get(time, value) - value) for time, value in zip(run.times, series.values, strict=True)
            )
            if (run.experiment, series.name) in fit.residuals and not max(gaps, default=0) <= AGREEMENT * size:
                return False
    return True
