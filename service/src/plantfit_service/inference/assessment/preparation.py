"""From the options' names to the problem's experiments and unknowns, and to the fit that is assessed."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from plantfit_service.errors import InputError, suggestion
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.optimiser.minimiser import Minimum
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.problem import Method, Problem
from plantfit_service.estimation.result import Fit
from plantfit_service.estimation.single_shooting import conclude
from plantfit_service.inference.assessment.options import AssessOptions
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop

_ROUNDED = 1e-3


def fitted_part(problem: Problem, options: AssessOptions) -> Problem:
    """The problem without the experiments that have no measurements, or are to be left out."""
    if problem.options.method is Method.SMOOTHING:
        cause = "Assess judges the model's own solution, which smoothing does not fit; choose a shooting method"
        raise InputError("fit.method", cause)
    measured = [each.name for each in problem.experiments if any(len(column.values) for column in each.measurements)]
    for name in options.leave_out:
        if name not in measured:
            raise InputError(
                "assess.leave_out", f"{name!r} is no experiment with measurements{suggestion(name, measured)}"
            )
    kept = set(measured) - set(options.leave_out)
    if measured and not kept:
        raise InputError("assess.leave_out", "leaves no experiment to fit")
    if not len(problem.unknowns):
        raise InputError("parameters", "there is nothing to assess, since no parameter is estimated")
    if len(kept) == len(problem.experiments):
        return problem
    part = replace(problem, experiments=tuple(each for each in problem.experiments if each.name in kept))
    gone = set(problem.unknowns.names) - set(part.unknowns.names)
    priors = tuple(
        replace(prior, correlation={name: value for name, value in prior.correlation.items() if name not in gone})
        for prior in problem.priors
        if prior.name not in gone
    )
    return replace(part, priors=priors)


def profiled_unknowns(problem: Problem, names: Collection[str]) -> list[int]:
    """All of them if no name is given."""
    unknowns = problem.unknowns
    for name in names:
        if not unknowns.named(name):
            raise _not_estimated(problem, name, "assess.profiled")
    return sorted({j for name in names for j in unknowns.named(name)} or range(len(unknowns)))


def pair_of_unknowns(problem: Problem, pair: tuple[str, str]) -> tuple[int, int]:
    names = problem.unknowns.names
    for name in pair:
        if name not in names:
            raise _not_estimated(problem, name, "assess.grids")
    if pair[0] == pair[1]:
        raise InputError("assess.grids", f"needs two parameters, not {pair[0]!r} twice")
    return names.index(pair[0]), names.index(pair[1])


def given_point(problem: Problem, whole: Problem, estimates: Mapping[str, float]) -> Floats:
    """`whole` has the experiments that are not fitted too, whose own estimates play no part."""
    unknowns = problem.unknowns
    for name in sorted(estimates.keys() - whole.unknowns.names):
        raise _not_estimated(whole, name, "assess.estimates")
    if missing := [name for name in unknowns.names if name not in estimates]:
        raise InputError("assess.estimates", f"has no value for {', '.join(missing)}")
    values = np.array([estimates[name] for name in unknowns.names])
    outside = (values < unknowns.lower) | (values > unknowns.upper) | (unknowns.logarithmic & (values <= 0))
    for j in np.flatnonzero(outside):
        raise InputError(f"assess.estimates.{unknowns.names[j]}", f"{values[j]:g} is outside the parameter's range")
    return unknowns.to_point(values)


def fit_at(problem: Problem, point: Floats, stop: Stop) -> tuple[Fit, Minimum]:
    """The result at a given point, as if that were an optimum; and where a search from there ends, which tells."""
    searcher = Objective(problem, stop)
    nearest = searcher.minimise(point)
    problem = searcher.problem  # with any unknown weights settled
    solver = replace(problem.solver, rtol=nearest.accuracy) if problem.model.spec.states else problem.solver
    objective = Objective(replace(problem, solver=solver), stop)
    given = objective.minimise(point, max_iterations=0)
    # Rounded estimates may miss a constraint, and are put back on it.
    if given.outcome is Outcome.INFEASIBLE or (np.abs(given.point - point) > _ROUNDED * _sizes(problem, point)).any():
        raise InputError("assess.estimates", "do not meet the constraints")
    fit = conclude(objective, replace(given, outcome=Outcome.CONVERGED, message="the estimates were given"))
    return replace(fit, problem=problem, work=fit.work + searcher.solver.work), nearest


def _sizes(problem: Problem, point: Floats) -> Floats:
    return np.maximum(problem.unknowns.sizes, np.where(problem.unknowns.logarithmic, 1.0, np.abs(point)))


def _not_estimated(problem: Problem, name: str, field: str) -> InputError:
    return InputError(field, f"{name!r} is no estimated parameter{suggestion(name, problem.unknowns.names)}")
