"""The report of Assess."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from plantfit.report import curves, figures, page
from plantfit.report import fit as fit_report
from plantfit.report.subject import Subject


def sections(subject: Subject) -> Iterator[str]:
    result = subject.result
    fit = result.fit
    yield fit_report.overview(fit)
    yield fit_report.over_data(fit, subject)
    yield page.section(
        "Profiles",
        page.fields(result.profiles, "name", "lower", "upper", "lower_end", "upper_end"),
        figures.panels(result.profiles, lambda profile: profile.name, partial(_profile, fit=fit)),
        about="The best fit with one parameter held at each value, as a squared distance in standard errors. The "
        "interval is where the curve lies under the level. The dashed parabola is what the linearised model expects.",
    )
    yield from _nonlinearity(result)
    for title, part in (("Bootstrap", "bootstrap"), ("Posterior", "posterior")):
        if result.proto.HasField(part):
            found = getattr(result, part)
            drawn = [entry for entry in found.parameters if entry.draws]
            plots = figures.panels(drawn, lambda entry: entry.name, _histogram)
            yield page.section(title, page.fields([found]), page.fields(found.parameters), plots)
    yield page.section(
        "Derived quantities", page.fields(result.derived, "name", "value", "standard_error", "lower", "upper")
    )
    yield page.section("Experiments left out of the fit", page.fields(result.scores))
    predicted = curves.panels_of(result.trajectories, subject.problem, fit.residuals) if result.trajectories else []
    yield page.section("Predictions", curves.plots(predicted), about=curves.BANDS)
    yield _sensitivity_map(result.sensitivity_map)
    yield from fit_report.diagnostics(fit)


def _nonlinearity(result: Any) -> Iterator[str]:
    if result.proto.HasField("curvature"):
        found = result.curvature
        rows = [
            ["intrinsic", found.max_intrinsic, found.rms_intrinsic, found.threshold],
            ["parameter effects", found.max_parameter_effects, found.rms_parameter_effects, found.threshold],
        ]
        yield page.section(
            "Curvature",
            page.table(["curvature", "largest", "root mean square", "threshold"], rows),
            page.facts(worth_reparametrising=found.reparametrise or None),
            page.fields(found.biases),
            about="Below the threshold, the linearised intervals hold. The bias is Box's, to second order.",
        )
    yield page.section(
        "Level sets",
        figures.panels(result.grids, lambda grid: f"{grid.y} against {grid.x}", partial(_grid, fit=result.fit)),
        _rays(result.level_set) if result.proto.HasField("level_set") else "",
        about="The true joint confidence region against the ellipsoid that the linearised model takes for it.",
    )


def _profile(axes: Any, profile: Any, fit: Any) -> None:
    estimate, values = fit.parameters[profile.name], profile.values
    axes.plot(values, profile.statistics, "o-", color=figures.MODEL, markersize=2.5)
    axes.axhline(profile.level, color=figures.OTHER, linewidth=1)
    is_wide = len(values) > 1 and values[0] > 0 and values[-1] > 100 * values[0]
    if values and 0 < estimate.standard_error < math.inf:
        shares = [step / 200 for step in range(201)]
        first, last = values[0], values[-1]
        grid = [first * (last / first) ** share if is_wide else first + (last - first) * share for share in shares]
        distances = [min(abs(value - estimate.value) / estimate.standard_error, 1e3) for value in grid]
        axes.plot(grid, [distance**2 for distance in distances], "--", color=figures.GREY)
    for end, kind in ((profile.lower, profile.lower_end), (profile.upper, profile.upper_end)):
        if kind in ("closed", "bound") and math.isfinite(end) and (end > 0 or not is_wide):
            axes.plot([end, end], [0, profile.level], color=figures.OTHER, linewidth=1)
    if is_wide:
        figures.log_axis(axes, "x")
    else:
        axes.locator_params(axis="x", nbins=5)
    lowest = min([0, *filter(math.isfinite, profile.statistics)])
    if math.isfinite(profile.level):
        axes.set_ylim(lowest - 0.05 * profile.level, 1.8 * profile.level)
    axes.set_xlabel(figures.label(profile.name))


def _grid(axes: Any, grid: Any, fit: Any) -> None:
    width = len(grid.x_values)
    lines = (
        (grid.profiled, "true region", figures.MODEL, "solid"),
        (grid.linearised, "linearised", figures.GREY, "dashed"),
        (grid.sliced, "others held", figures.OTHER, "dotted"),
    )
    for values, name, colour, style in lines:
        if any(map(math.isfinite, values)):
            # Distances vary almost linearly between the nodes, and their squares do not.
            distances = [math.sqrt(max(value, 0)) for value in values]
            table = [distances[start : start + width] for start in range(0, len(values), width)]
            axes.contour(grid.x_values, grid.y_values, table, [math.sqrt(grid.level)], colors=colour, linestyles=style)
            axes.plot([], [], color=colour, linestyle=style, label=name)
    figures.marks(axes, [fit.parameters[grid.x].value], [fit.parameters[grid.y].value], "+")
    axes.locator_params(nbins=5)
    for which, values in (("x", grid.x_values), ("y", grid.y_values)):
        if min(values) > 0 and max(values) > 100 * min(values):
            figures.log_axis(axes, which)
    axes.set(xlabel=figures.label(grid.x), ylabel=figures.label(grid.y))
    figures.legend(axes)


def _rays(level_set: Any) -> str:
    ratios = [ray.ratio for ray in level_set.rays]

    def draw(axes: Any) -> None:
        axes.axhline(1, color=figures.GREY, linestyle="--", label="ellipsoid")
        figures.marks(axes, range(1, len(ratios) + 1), ratios, color=figures.MODEL, label="true contour")
        axes.set(xlabel="ray", ylabel="relative distance")
        axes.locator_params(axis="x", integer=True)
        figures.legend(axes)

    endless = sum(map(math.isinf, ratios))
    facts = page.facts(mu=level_set.mu, omega=level_set.omega, cut_rays=level_set.cut_rays, rays_without_end=endless)
    return facts + (figures.figure("The contour along rays from the estimates", draw, (5.5, 2.6)) if ratios else "")


def _histogram(axes: Any, entry: Any) -> None:
    axes.hist(list(filter(math.isfinite, entry.draws)), bins=30, color=figures.MODEL, alpha=0.6, histtype="stepfilled")
    for end in (entry.lower, entry.upper):
        axes.axvline(end, color=figures.OTHER, linewidth=1)
    axes.locator_params(axis="x", nbins=5)
    axes.set_xlabel(figures.label(entry.name))


def _sensitivity_map(influences: Any) -> str:
    rows: dict[str, dict[str, float]] = {}
    for entry in influences:
        rows.setdefault(f"{entry.name} in {entry.experiment}", {})[entry.parameter] = entry.relative
    columns = list(dict.fromkeys(entry.parameter for entry in influences))
    values = [[row.get(name, math.nan) for name in columns] for row in rows.values()]
    return page.section(
        "Sensitivity map",
        figures.heat_map("", list(rows), columns, values, signed=False),
        about="How much each state or output y moves with each parameter p: |p| rms(dy/dp) / max |y|.",
    )
