"""A fit by generalised smoothing, from the problem to the result."""

from dataclasses import replace

import numpy as np

from plantfit_service.estimation.appraisal import Appraisal, noise_factor
from plantfit_service.estimation.optimiser.minimiser import Minimum
from plantfit_service.estimation.problem import Covariance, Problem
from plantfit_service.estimation.result import Fit
from plantfit_service.estimation.single_shooting import ADVICE_AT_LIMITS
from plantfit_service.estimation.smoothing.curves import curves_at, fine_times
from plantfit_service.estimation.smoothing.outcome import Smoothing
from plantfit_service.estimation.smoothing.path import Choice, choose_weight, first_weight
from plantfit_service.estimation.smoothing.redundancy import ACCURACY
from plantfit_service.estimation.smoothing.refusals import check_problem
from plantfit_service.estimation.smoothing.stages import Stage, Stages
from plantfit_service.findings import Finding
from plantfit_service.progress import Report
from plantfit_service.stop import Stop

_OTHER_REMEDY = "Try other starting values, bounds, another weight, or shooting."


def fit_by_smoothing(problem: Problem, stop: Stop, report: Report | None) -> Fit:
    check_problem(problem)
    stages = Stages(problem, first_weight(problem), stop, report)
    choice = choose_weight(stages)
    stage, minimum = choice.stage, _minimum(stages, choice)
    parts = list(zip(stages.profile.batches, stage.bases, stage.smoothed.smooths, strict=True))
    trajectories = tuple(curves_at(*part, np.unique(part[0].experiment.times))[0] for part in parts)
    smooths, residuals = zip(*(curves_at(*part, fine_times(part[1])) for part in parts), strict=True)
    path = tuple(each.step for each in stages)
    smoothing = Smoothing(stage.step.weight, choice.reason, stage.response.freedom.sum(), path, smooths, residuals)
    appraisal = _appraise(stages, stage)
    return Fit(
        problem,
        minimum,
        stage.step.values,
        problem.options.covariance is Covariance.SCALED,
        -2 * appraisal.log_likelihood,
        trajectories,
        _findings(problem, choice, minimum),
        replace(stages.work, factorisations=stages.profile.newton_steps),
        smoothing=smoothing,
        given_appraisal=appraisal,
    )


def _appraise(stages: Stages, stage: Stage) -> Appraisal:
    """The noise about the smooths, allowing for the degrees of freedom that they take."""
    measurements, covariance = stages.problem.measurements, stages.problem.options.covariance
    residuals = (measurements.values - stage.minimum.predictions) / measurements.sigmas
    groups = measurements.name_of * (covariance is Covariance.DIAGONAL)
    counts, squares, freedoms = (np.bincount(groups, each) for each in (None, residuals**2, stage.response.freedom))
    deviance = np.log(2 * np.pi * measurements.sigmas**2).sum()
    if known := covariance is Covariance.KNOWN:
        factors, deviance = np.ones(len(groups)), deviance + squares.sum()
    else:
        factors = np.array(list(map(noise_factor, squares, freedoms)))[groups]
        with np.errstate(divide="ignore"):
            deviance += counts @ (1 + np.log(squares / counts))
    return Appraisal(
        sum_of_squares=stage.step.sum_of_squares,
        initial_sum_of_squares=stages.initial_cost,
        log_likelihood=-float(deviance) / 2,
        log_prior=0.0,
        noise_parameters=0 if known else len(counts),
        given_sigmas=measurements.sigmas,
        factors=factors,
        whitened=residuals / np.where(factors > 0, factors, 1.0),
        freedom=None if known else float(freedoms.min()),
    )


def _minimum(stages: Stages, choice: Choice) -> Minimum:
    """The chosen stage's, with the initial values that were read off, and the delta method's factor."""
    stage, work = choice.stage, stages.work
    return replace(
        stage.minimum,
        outcome=choice.failure or stage.minimum.outcome,
        message=choice.reason if choice.failure else stage.minimum.message,
        point=stages.problem.unknowns.to_point(stage.step.values),
        initial_cost=stages.initial_cost,
        root=stage.response.factor,
        accuracy=ACCURACY,
        iterations=work.iterations,
        evaluations=work.evaluations,
        failed_evaluations=work.failed_evaluations,
    )


def _findings(problem: Problem, choice: Choice, minimum: Minimum) -> tuple[Finding, ...]:
    findings, resolution, weight = [], choice.stage.resolution, choice.stage.step.weight
    if not minimum.converged:
        remedy = ADVICE_AT_LIMITS.get(minimum.outcome, _OTHER_REMEDY)
        findings.append(Finding("NOT_CONVERGED", f"Smoothing stopped short: {minimum.message}. {remedy}"))
    remedy = "Raise knot_density, or leave it out." if problem.smoothing.knot_density else "Check by shooting."
    if not resolution.fine:
        message = f"At weight {weight:g} the splines cannot follow the model, which may bias the estimates."
        findings.append(Finding("TOO_FEW_KNOTS", f"{message} {remedy}"))
    elif choice.limited:
        message = f"The estimates had not settled at weight {weight:g}, and the knots are too few for a larger one."
        findings.append(Finding("TOO_FEW_KNOTS", f"{message} {remedy}"))
    if names := tuple(problem.unknowns.names[j] for j in resolution.cramped):
        message = f"The splines cannot follow a change of {', '.join(names)}, so these seem better known than they are."
        findings.append(Finding("TOO_FEW_KNOTS", f"{message} {remedy}", names))
    return tuple(findings)
