"""A fit in which each experiment is solved in one piece, from its start."""

from dataclasses import replace

from plantfit_service.estimation.curves import fitted_curves
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.optimiser.minimiser import Minimum, Progress
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.result import Fit
from plantfit_service.findings import Finding
from plantfit_service.stop import Stop

_REMEDIES = {
    Outcome.STALLED: "Try another start, bounds that keep the model solvable, or a log scale for positive parameters.",
    Outcome.FLAT: "Start from other values.",
    Outcome.ITERATION_LIMIT: "Fit again from these values, or raise max_iterations.",
    Outcome.STOPPED: "Fit again from these values, or allow more time.",
}


def fit_by_single_shooting(problem: Problem, stop: Stop | None, progress: Progress | None) -> Fit:
    objective = Objective(problem, stop)
    return conclude(objective, objective.minimise(progress=progress))


def conclude(objective: Objective, minimum: Minimum) -> Fit:
    """The result for one of the objective's minima."""
    problem, criterion = objective.problem, objective.criterion
    values = problem.unknowns.to_values(minimum.point)
    trajectories = fitted_curves(problem, objective.solver, values, minimum.accuracy, objective.runs_at(minimum))
    findings = []
    if not minimum.converged:
        message = f"The search stopped short of an optimum: {minimum.message}. {_REMEDIES[minimum.outcome]}"
        findings.append(Finding("NOT_CONVERGED", message))
    work = replace(
        objective.solver.work,
        iterations=minimum.iterations,
        evaluations=minimum.evaluations,
        failed_evaluations=minimum.failed_evaluations,
    )
    deviance = criterion.deviance(minimum.cost)
    return Fit(problem, minimum, values, criterion.scaled, deviance, trajectories, tuple(findings), work)
