"""The result for a minimum of the objective, in which each experiment is solved in one piece."""

from dataclasses import replace

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.estimation.appraisal import Appraisal
from plantfit_service.estimation.criteria.appraise import appraise
from plantfit_service.estimation.curves import fitted_curves
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.optimiser.minimiser import Minimum
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.problem import Loss, Problem, SettledWeights
from plantfit_service.estimation.record import Outlier, Record
from plantfit_service.estimation.result import Fit
from plantfit_service.findings import Finding
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.work import Work

ADVICE_AT_LIMITS = {
    Outcome.ITERATION_LIMIT: "Fit again from these values, or raise max_iterations.",
    Outcome.STOPPED: "Fit again from these values, or allow more time.",
}
_ADVICE = {
    Outcome.STALLED: "Try another start, bounds that keep the model solvable, or a log scale for positive parameters.",
    Outcome.FLAT: "Start from other values.",
    **ADVICE_AT_LIMITS,
}


def conclude(objective: Objective, minimum: Minimum, curves: tuple[Trajectory, ...] | None = None) -> Fit:
    """Raises InputError if the search found no point that meets the constraints."""
    if minimum.outcome is Outcome.INFEASIBLE:
        raise infeasible(objective)
    problem, criterion = objective.problem, objective.criterion
    values = problem.unknowns.to_values(minimum.point)
    trajectories = curves or fitted_curves(
        problem, objective.solver, values, minimum.accuracy, objective.runs_at(minimum)
    )
    appraisal = record = None
    findings: list[Finding] = []
    if objective.likelihood:
        with objective.predictor.overtime():
            minimum, appraisal, findings = appraise(objective.likelihood, minimum)
        if problem.settled:
            appraisal = _with_settled_weights(problem, problem.settled, appraisal, findings)
        if problem.options.loss is not Loss.SQUARES:
            listed = (Outlier(i, minimum.predictions[i], appraisal.whitened[i]) for i in appraisal.outliers)
            record = Record(outliers=tuple(listed))
    if not minimum.converged:
        findings.append(_not_converged(minimum))
    work = work_of(objective, minimum)
    deviance = criterion.deviance(minimum.cost)
    parts = (problem, minimum, values, criterion.scaled, deviance, trajectories, tuple(findings), work)
    return Fit(*parts, given_appraisal=appraisal, record=record)


def work_of(objective: Objective, minimum: Minimum) -> Work:
    """All that the objective has integrated, and this search's counts."""
    return objective.solver.work_with(minimum.iterations, minimum.evaluations, minimum.failed_evaluations)


def _not_converged(minimum: Minimum) -> Finding:
    advice = _ADVICE.get(minimum.outcome, _ADVICE[Outcome.STALLED])
    return Finding("NOT_CONVERGED", f"The search stopped short of an optimum: {minimum.message}. {advice}")


def infeasible(objective: Objective) -> InputError:
    listed = objective.problem.constraints.listed
    broken = dict.fromkeys(
        repr(listed[k].expression) for k in np.flatnonzero(objective.region().violated(objective.start))
    )
    cause = (
        f"no values were found that meet these together with the bounds; the start breaks {', '.join(broken)}. "
        "Look for a contradiction, or start from values that meet them"
    )
    return InputError("fit.constraints", cause)


def _with_settled_weights(
    problem: Problem, settled: SettledWeights, appraisal: Appraisal, findings: list[Finding]
) -> Appraisal:
    """The problem has them as known sigmas; the result says that they were estimated."""
    if settled.vanished is not False:
        cause = (
            "did not settle" if settled.vanished is None else "fell to nothing: the other noise explains all scatter"
        )
        advice = 'Give all sigmas, or their ratio with covariance = "scaled".'
        findings.append(Finding("NOISE_UNDETERMINED", f"The estimate of an unknown sigma {cause}. {advice}"))
    measurements = problem.measurements
    factors = appraisal.factors if settled.of_times else settled.factors[measurements.name_of]
    return replace(
        appraisal,
        noise_parameters=len(settled.factors),
        given_sigmas=appraisal.given_sigmas / factors,
        factors=factors,
        time_factor=settled.factors.item(0) if settled.of_times else 1.0,
        freedom=len(measurements) - len(problem.unknowns),
    )
