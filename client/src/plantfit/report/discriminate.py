"""The report of Discriminate."""

from collections.abc import Iterator
from typing import Any

from plantfit.calls.discriminate import _named
from plantfit.report import curves, figures, page
from plantfit.report import fit as fit_report
from plantfit.report.subject import Subject

RANKING = (
    "name",
    "converged",
    "sum_of_squares",
    "estimated",
    "aic",
    "aicc",
    "bic",
    "aic_weight",
    "bic_weight",
    "failure",
)


def sections(subject: Subject) -> Iterator[str]:
    result = subject.result
    fitted = [candidate for candidate in result.candidates if candidate.proto.HasField("fit")]
    weights = {kind.upper(): [getattr(entry, f"{kind}_weight") for entry in fitted] for kind in ("bic", "aic")}
    yield page.verdict(result.verdict.message)
    yield page.section(
        "Ranking",
        page.fields(result.candidates, *RANKING),
        figures.bars("", [entry.name for entry in fitted], dict(weights), "weight") if len(fitted) > 1 else "",
        _by_candidate(result.candidates, "evidence"),
        about="Best first, by AIC. A weight is the share of the support that a candidate has among these.",
    )
    tests = {
        "F-tests of nested models": result.f_tests,
        "Likelihood-ratio tests of nested models": result.likelihood_ratio_tests,
        "Rivals, through a model that contains both": result.rival_tests,
        "Rivals, on split data": result.split_tests,
    }
    parts = (page.section(title, page.fields(found), level=3) for title, found in tests.items())
    yield page.section("Tests", *parts, about=f"At the significance level {result.significance:g}.")
    yield _comparison(fitted, subject)
    yield _overlaps([candidate for candidate in fitted if candidate.proto.HasField("overlap")])
    yield page.section("Reduction", *(_reduction(entry) for entry in fitted if entry.proto.HasField("reduction")))
    yield page.section("Estimates", *(page.section(e.name, fit_report.estimates(e.fit), level=3) for e in fitted))


def _by_candidate(candidates: list[Any], part: str) -> str:
    having = [candidate for candidate in candidates if candidate.proto.HasField(part)]
    names = (
        [field.name for field in having[0].proto.DESCRIPTOR.fields_by_name[part].message_type.fields] if having else []
    )
    rows = ([entry.name, *(getattr(getattr(entry, part), name) for name in names)] for entry in having)
    return page.table(["name", *(name.replace("_", " ") for name in names)], rows)


def _comparison(candidates: list[Any], subject: Subject) -> str:
    """All candidates' curves over the data."""
    problems = subject.named or _named(subject.problems)
    lines: dict[tuple[str, str], list[tuple[str, curves.Panel]]] = {}
    for candidate in candidates:
        fit, problem = candidate.fit, problems.get(candidate.name)
        for panel in curves.panels_of(curves.fitted_curves(fit, problem, subject), problem, fit.residuals):
            if panel.points:
                lines.setdefault((panel.experiment, panel.name), []).append((candidate.name, panel))

    def draw(axes: Any, rivals: list[tuple[str, curves.Panel]]) -> None:
        for position, (name, panel) in enumerate(rivals[1:], start=1):
            if panel.series is not None:
                points = sorted(zip(panel.times, panel.series.values, strict=True))
                style = "--" if panel.is_curve else "x"
                axes.plot(*zip(*points, strict=True), style, color=f"C{position}", label=f" {figures.label(name)}")
        curves.draw(axes, rivals[0][1], f" {figures.label(rivals[0][0])}")

    plots = figures.panels(list(lines.values()), lambda rivals: rivals[0][1].title, draw)
    return page.section("Fits over the data", plots, about=f"The solid line is the best candidate. {curves.BANDS}")


def _overlaps(candidates: list[Any]) -> str:
    kinds = ("linear", "sampled", "optimised")
    totals = (
        [entry.name, *(getattr(entry.overlap, k).total if entry.overlap.proto.HasField(k) else None for k in kinds)]
        for entry in candidates
    )
    parts = [page.table(["name", *kinds], totals)]
    for candidate in candidates:
        kind = next((kind for kind in reversed(kinds) if candidate.overlap.proto.HasField(kind)), kinds[0])
        estimate = getattr(candidate.overlap, kind)
        pairs = [(band, candidate.fit.residuals[band.experiment, band.name]) for band in estimate.bands]
        plots = figures.panels(pairs, lambda pair: f"{pair[0].name} in experiment {pair[0].experiment}", _overlap_band)
        parts.append(
            page.section(f"{candidate.name}: {kind} overlap", plots, page.fields(estimate.parameters), level=3)
        )
    return page.section(
        "Overlap",
        *parts,
        about="With its parameters scattered, a model gives a band around an average course. The overlap, from 0 to 1, "
        "says how well that band matches the data's errors. Darker dots overlap more.",
    )


def _overlap_band(axes: Any, pair: tuple[Any, Any]) -> None:
    band, residuals = pair
    times, lower, average, upper = zip(
        *sorted(zip(band.times, band.lower, band.average, band.upper, strict=True)), strict=True
    )
    figures.band(axes, times, lower, upper, 0.25)
    axes.plot(times, average, color=figures.MODEL)
    shades = band.overlaps if len(band.overlaps) == len(residuals.times) else figures.DATA
    style = {"cmap": "Greys", "vmin": 0, "vmax": 1, "edgecolors": figures.DATA, "linewidths": 0.6, "zorder": 3}
    axes.scatter(residuals.times, residuals.measured, 18, shades, **style)
    axes.set_xlabel("t")


def _reduction(candidate: Any) -> str:
    reduction = candidate.reduction
    rows = (
        [trial.name, trial.value, trial.can_be_fixed, None if trial.failure else trial.test.p_value, trial.failure]
        for trial in reduction.trials
    )
    together = [f"{entry.name} = {entry.value:g}" for entry in reduction.fixed]
    return page.section(
        candidate.name,
        page.table(["parameter", "at", "can be fixed", "p value", "failure"], rows),
        page.facts(can_be_fixed_together=together or "none"),
        level=3,
    )
