"""An assessment from end to end: the fit, then each analysis, the cheap ones first."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from plantfit_service.errors import InputError, SolveError, StoppedError
from plantfit_service.estimation import fit as estimation
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.result import Fit
from plantfit_service.findings import Finding
from plantfit_service.inference.assessment import preparation
from plantfit_service.inference.assessment.bootstrap import Bootstrap, bootstrap
from plantfit_service.inference.assessment.derived import Estimate, Quantities, compile_quantities
from plantfit_service.inference.assessment.grids import Grid, grid
from plantfit_service.inference.assessment.influence import Influence, influences
from plantfit_service.inference.assessment.landscape import Landscape, Probe
from plantfit_service.inference.assessment.level_set import LevelSet, level_set
from plantfit_service.inference.assessment.nonlinearity import Nonlinearity, nonlinearity
from plantfit_service.inference.assessment.optimum import NotAssessedError, Optimum
from plantfit_service.inference.assessment.options import AssessOptions
from plantfit_service.inference.assessment.posterior import Posterior, posterior
from plantfit_service.inference.assessment.predictor import Predictor
from plantfit_service.inference.assessment.profiles import Profile, profile
from plantfit_service.inference.assessment.scores import Score, score
from plantfit_service.inference.assessment.survey import Survey
from plantfit_service.inference.assessment.twin import find_twin
from plantfit_service.inference.bands import Bands
from plantfit_service.inference.uncertainty import Uncertainty, linearised_uncertainty
from plantfit_service.model.cache import ModelCache
from plantfit_service.model.spec import Floats
from plantfit_service.parallel import Map, serial_map
from plantfit_service.progress import Report
from plantfit_service.solver.schedule import sample_times
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.stop import Stop
from plantfit_service.work import Work


@dataclass(eq=False)
class Assessment:
    fit: Fit
    uncertainty: Uncertainty
    converged: bool = False
    nonlinearity: Nonlinearity | None = None
    level_set: LevelSet | None = None
    grids: list[Grid] = field(default_factory=list)
    profiles: list[Profile] = field(default_factory=list)
    better_optimum: tuple[float, Floats] | None = None  # the cost and the values
    bootstrap: Bootstrap | None = None
    posterior: Posterior | None = None
    bands: list[tuple[Trajectory, Bands]] = field(default_factory=list)
    derived: list[Estimate] = field(default_factory=list)
    scores: list[Score] = field(default_factory=list)
    influences: list[Influence] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    work: Work = field(default_factory=Work)


def assess(
    whole: Problem,
    options: AssessOptions,
    models: ModelCache,
    stop: Stop,
    spread: Map = serial_map,
    report: Report | None = None,
) -> Assessment:
    """Bad options raise InputError before any work. An analysis that the fit rules out gives a warning instead."""
    problem = preparation.fitted_part(whole, options)
    profiled = preparation.profiled_unknowns(problem, options.profiled)
    pairs = [preparation.pair_of_unknowns(problem, pair) for pair in options.grids]
    quantities = compile_quantities(problem, options.derived, models)
    _check_times(whole, options)
    result, survey = _begin(problem, whole, options, stop, spread, report)
    if options.chooses_nothing:
        options = replace(options, profiles=True)
        with _attempt(survey, "The curvature", wanted=False):
            result.nonlinearity = nonlinearity(survey)

    _predict(result, survey, whole, options, quantities)
    _explore(result, survey, options, profiled, pairs)
    _sample(result, survey, options, quantities)
    _report_better_optimum(result, survey)
    result.converged = survey.converged and result.fit.minimum.converged
    result.findings, result.work = survey.findings, survey.work + result.fit.work
    return result


def _check_times(whole: Problem, options: AssessOptions) -> None:
    for experiment in whole.experiments if options.bands or options.sensitivity_map else ():
        if options.times is not None:
            sample_times(whole.model.spec, experiment, options.times, "assess.times")
        elif not len(experiment.times):
            cause = f"is needed, because experiment {experiment.name!r} has no data to take times from"
            raise InputError("assess.times", cause)


def _begin(
    problem: Problem, whole: Problem, options: AssessOptions, stop: Stop, spread: Map, report: Report | None
) -> tuple[Assessment, Survey]:
    if options.estimates:
        fit, nearest = preparation.fit_at(problem, preparation.given_point(problem, whole, options.estimates), stop)
    else:
        fit = estimation.fit(problem, stop, report, spread)
        nearest = fit.minimum
    result = Assessment(fit, linearised_uncertainty(fit, stop))
    survey = Survey(optimum := Optimum(fit, result.uncertainty), stop, spread, report)
    if nearest.cost < fit.minimum.cost:
        survey.best = Probe(nearest.point, optimum.statistic(nearest.cost))
    if options.estimates and (optimum.is_beaten_by(survey.best.statistic) or not nearest.converged):
        message = "the estimates were given, and a search from them does not stay there"
        result.fit = replace(fit, minimum=replace(fit.minimum, outcome=Outcome.ITERATION_LIMIT, message=message))
        survey.warn(
            "NOT_CONVERGED", "The given estimates are no optimum of this problem. Leave them out, to fit first."
        )
    return result, survey


@contextmanager
def _attempt(survey: Survey, what: str, *, wanted: bool = True) -> Iterator[None]:
    """One analysis that cannot be done leaves the others to be."""
    try:
        yield
    except StoppedError:
        survey.fall_short(f"{what} is left out: time ran out. Allow more time.")
    except (NotAssessedError, SolveError) as error:
        survey.warn("NOT_ASSESSED", f"{what} is left out: {error}.")
        survey.converged &= not wanted


def _predict(
    result: Assessment, survey: Survey, whole: Problem, options: AssessOptions, quantities: Quantities
) -> None:
    if (options.derived or options.bands) and len(result.uncertainty.inverse.null_space):
        survey.optimum.twin = survey.spread("equal fit", find_twin, [None])[0]
    if options.derived:
        result.derived = quantities.estimates(survey.optimum)[len(survey.optimum.point) :]
        if undefined := tuple(each.name for each in result.derived if not np.isfinite(each.value)):
            survey.fall_short(f"There is no finite value of {', '.join(undefined)} at the estimates.", undefined)
    predictor = Predictor(survey.optimum, survey.stop)
    for experiment in whole.experiments:
        if options.bands:
            with _attempt(survey, "A band"):
                result.bands.append(predictor.bands(experiment, options.times))
        if options.sensitivity_map:
            with _attempt(survey, "A part of the sensitivity map"):
                times = experiment.times if len(experiment.times) or options.times is None else options.times
                result.influences += influences(predictor, experiment, times)
    if options.leave_out:
        with _attempt(survey, "The scoring"):
            result.scores = score(survey, predictor, [e for e in whole.experiments if e.name in options.leave_out])
    survey.work += predictor.solver.work


def _explore(
    result: Assessment, survey: Survey, options: AssessOptions, profiled: list[int], pairs: list[tuple[int, int]]
) -> None:
    if options.curvature:
        with _attempt(survey, "The curvature"):
            result.nonlinearity = nonlinearity(survey)
    if options.level_set:
        with _attempt(survey, "The level set"):
            result.level_set = level_set(survey)
    if options.profiles:
        with _attempt(survey, "Each profile"):
            result.profiles = profile(survey, profiled)
    for (x, y), pair in zip(options.grids, pairs, strict=True):
        with _attempt(survey, f"The grid of {x} and {y}"):
            result.grids.append(grid(survey, pair))


def _sample(result: Assessment, survey: Survey, options: AssessOptions, quantities: Quantities) -> None:
    if options.bootstrap:
        with _attempt(survey, "The bootstrap"):
            result.bootstrap = bootstrap(survey, quantities, options.bootstrap, options.seed)
    if options.posterior:
        with _attempt(survey, "The posterior"):
            result.posterior = posterior(survey, quantities, options.posterior, options.seed)


def _report_better_optimum(result: Assessment, survey: Survey) -> None:
    optimum, best = survey.optimum, survey.best
    if not optimum.is_beaten_by(best.statistic):
        return
    # Without time to search on from the best point, that point itself is the news.
    best = best.or_better(survey.spread("better optimum", _descend, [best.point])[0] or best)
    cost, values = optimum.cost_at(best.statistic), optimum.problem.unknowns.to_values(best.point)
    result.better_optimum = cost, values
    message = (
        f"A better fit exists: the criterion falls from {optimum.fit.minimum.cost:.6g} to {cost:.6g} at "
        "`better_optimum`. All else here is about the worse one. Fit and assess again, from those estimates."
    )
    survey.warn("BETTER_OPTIMUM", message)


def _descend(landscape: Landscape, start: Floats) -> Probe:
    probe = landscape.refit(start, ())
    landscape.tick()
    return probe
