"""The report of Fit, whose sections the reports of Assess and Discriminate show too."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from plantfit.report import curves, figures, page
from plantfit.report.subject import Subject

MOST_MAPPED = 100
MOST_IN_LEGEND = 6


def sections(subject: Subject) -> Iterator[str]:
    yield overview(subject.result)
    yield over_data(subject.result, subject)
    yield from diagnostics(subject.result)


def overview(fit: Any) -> str:
    statistics = page.facts(
        sum_of_squares=fit.sum_of_squares,
        criterion=None if math.isclose(fit.criterion, fit.sum_of_squares, rel_tol=1e-6) else fit.criterion,
        noise_factor=fit.noise_factor,
        measurements=fit.measurements,
        degrees_of_freedom=fit.degrees_of_freedom,
        rank=f"{fit.identifiability.rank} of {len(fit.parameters)}",
        the_data_fix=fit.identifiability.combinations or None,
    )
    about = (
        "The interval holds for one parameter alone. The half-widths belong to the joint confidence ellipsoid: its "
        "shadow on the axis, and its cut along the axis. An infinite error means that the data do not determine it."
    )
    state = "Converged" if fit.converged else "Not converged"
    return page.verdict(f"{state}: {fit.stop_message}") + page.section(
        "Estimates", estimates(fit), statistics, about=about
    )


def estimates(fit: Any) -> str:
    level = f"{100 * fit.confidence:g}%"
    header = [
        "parameter",
        "estimate",
        "std. error",
        f"{level} lower",
        f"{level} upper",
        "\u00b1 independent",
        "\u00b1 dependent",
    ]
    rows = (
        [
            e.name,
            e.value,
            _brief(e.standard_error),
            e.lower,
            e.upper,
            _brief(e.proto.independent_half_width),
            _brief(e.proto.dependent_half_width),
        ]
        for e in fit.parameters
    )
    return page.table(header, rows)


def over_data(fit: Any, subject: Subject) -> str:
    is_smoothed = fit.proto.HasField("smoothing")
    trajectories = fit.smoothing.smooths if is_smoothed else curves.fitted_curves(fit, subject.problem, subject)
    panels = curves.panels_of(trajectories, subject.problem, fit.residuals)
    courses = [panel for panel in panels if panel.is_curve and len(set(panel.times)) > 1]
    drawn = {(panel.experiment, panel.name) for panel in courses}
    # Steady states and regressions on several inputs have no course in time to show.
    others = [entry for entry in fit.residuals if (entry.experiment, entry.name) not in drawn]
    return page.section(
        "Fit over the data",
        curves.plots([panel for panel in courses if panel.points]),
        _by_name(others, _parity),
        page.folded("States and outputs that were not measured", curves.plots([p for p in courses if not p.points])),
        about=f"{curves.BANDS} Their level is {100 * fit.confidence:g}%." if courses else "",
    )


def _noise_and_search(fit: Any) -> Iterator[str]:
    matrix = fit.noise.correlation
    yield page.section(
        "Estimated noise",
        page.fields(fit.noise.levels),
        page.facts(determinant=fit.noise.determinant, factor_of_the_time_sigmas=fit.noise.time_factor),
        figures.heat_map("Its correlations", matrix.names, matrix.names, matrix.rows, signed=True),
    )
    yield page.section("Outliers", page.fields(fit.outliers))
    yield page.section("Constraints", page.fields(fit.constraints))
    yield page.section("Searches", page.fields(fit.attempts))
    names = [entry.name for entry in fit.parameters]
    minima = ([entry.criterion, entry.starts, *entry.values] for entry in fit.minima)
    yield page.section("Distinct minima", page.table(["criterion", "starts", *names], minima))
    path = (
        [step.weight, step.criterion, step.distance, step.converged, *step.values] for step in fit.regularisation_path
    )
    yield page.section("Regularisation", page.table(["weight", "criterion", "distance", "converged", *names], path))


def _smoothing(smoothing: Any) -> str:
    return page.section(
        "Smoothing",
        page.facts(weight_of_the_equations=smoothing.weight, because=smoothing.weight_message),
        curves.plots(curves.panels_of(smoothing.equation_residuals, None)),
        page.folded("The fit at each weight", page.fields(smoothing.path)),
        about="The plots show what each equation lacks: the slope of the smooth less the model's rate.",
    )


def diagnostics(fit: Any) -> Iterator[str]:
    if fit.proto.HasField("smoothing"):
        yield _smoothing(fit.smoothing)
    yield page.section(
        "Residuals",
        _by_name(fit.residuals, _residuals),
        page.folded(
            "Tests of the residuals: a small p-value speaks against the model", page.fields(fit.residual_checks)
        ),
        about="(measured - fitted) / sigma. They should scatter evenly about zero; a trend is a fault of the model.",
    )
    yield page.section(
        "Correlations", _correlations(fit), about="Near 1 or -1, one parameter can make up for the other."
    )
    yield page.section(
        "Singular-vector map",
        _singular_vectors(fit),
        about="Each column is a combination of the parameters, from the best determined to the worst, and shows each "
        "parameter's share in it. The parameters that are dark on the right are those that the data say least about.",
    )
    yield from _noise_and_search(fit)


def _brief(value: float) -> float:
    return float(f"{value:.4g}")


def _by_name(residuals: list[Any], draw: Callable[[Any, list[Any]], None]) -> str:
    groups: dict[str, list[Any]] = {}
    for entry in residuals:
        groups.setdefault(entry.name, []).append(entry)
    return figures.panels(list(groups.values()), lambda entries: entries[0].name, draw)


def _parity(axes: Any, entries: list[Any]) -> None:
    fitted, measured = ([value for entry in entries for value in getattr(entry, key)] for key in ("fitted", "measured"))
    ends = [min(fitted + measured, default=0), max(fitted + measured, default=0)]
    axes.plot(ends, ends, color=figures.MODEL)
    figures.marks(axes, fitted, measured)
    axes.set(xlabel="fitted", ylabel="measured")


def _residuals(axes: Any, entries: list[Any]) -> None:
    axes.axhline(0, color=figures.GREY, linewidth=0.8)
    spans = [max(entry.times, default=0) - min(entry.times, default=0) for entry in entries]
    is_relative = 0 < 5 * min(spans) < max(spans)
    for position, (entry, span) in enumerate(zip(entries, spans, strict=True)):
        first = min(entry.times, default=0)
        times = [(time - first) / span for time in entry.times] if is_relative else entry.times
        name = f" {figures.label(entry.experiment)}" if 1 < len(entries) <= MOST_IN_LEGEND else None
        figures.marks(axes, times if any(spans) else entry.fitted, entry.weighted, color=f"C{position}", label=name)
    axes.set_xlabel("share of each experiment's span" if is_relative else "t" if any(spans) else "fitted")
    figures.legend(axes)


def _correlations(fit: Any) -> str:
    names = [entry.name for entry in fit.parameters if math.isfinite(entry.standard_error)]
    names = [name for name in names if name in fit.correlation.names][:MOST_MAPPED]
    values = [[fit.correlation[row, column] for column in names] for row in names]
    title = f"The first {MOST_MAPPED} determined parameters" if len(names) == MOST_MAPPED else ""
    return figures.heat_map(title, names, names, values, signed=True) if len(names) > 1 else ""


def _singular_vectors(fit: Any) -> str:
    sizes, vectors, count = (
        fit.identifiability.singular_values,
        fit.identifiability.singular_vectors,
        len(fit.parameters),
    )
    if count < 2 or not sizes:
        return ""
    values = [[abs(vectors[column * count + row]) for column in range(len(sizes))] for row in range(count)]
    names, columns = [entry.name for entry in fit.parameters], [f"{size:.2g}" for size in sizes]
    return figures.heat_map("", names, columns, values, signed=False, below="singular value")
