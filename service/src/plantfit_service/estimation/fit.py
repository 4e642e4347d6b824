"""The front door of estimation."""

import math
from dataclasses import replace

import numpy as np

from plantfit_service.errors import InputError, SolveError, StoppedError
from plantfit_service.estimation.multistart import SCATTER, Ending, distinct_minima, draw_starts, search_all
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.optimiser.minimiser import Minimum
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.problem import Method, Problem
from plantfit_service.estimation.record import Attempt, LocalMinimum, Record
from plantfit_service.estimation.remedies import Remedies, diagnose
from plantfit_service.estimation.result import Fit
from plantfit_service.estimation.route import Route
from plantfit_service.estimation.single_shooting import conclude
from plantfit_service.findings import Finding
from plantfit_service.parallel import Map, serial_map
from plantfit_service.progress import Report
from plantfit_service.stop import Stop

_RIVAL = 3.84  # in variances: the 95% point of chi-square with one degree of freedom


def fit(problem: Problem, stop: Stop | None = None, report: Report | None = None, spread: Map = serial_map) -> Fit:
    """Fits by the method of the problem's options. A search that stops short is a result too.

    Raises InputError; SolveError if the model cannot be solved at the start; StoppedError if there was no time to.
    """
    options = problem.options
    if options.method is Method.SMOOTHING:
        # Only this method needs SciPy's splines and band solvers, which are slow to load.
        from plantfit_service.estimation.smoothing.method import fit_by_smoothing

        return fit_by_smoothing(problem, stop or Stop(), report)
    objective = Objective(problem, stop)
    route = Route(objective, report)
    if objective.problem.settled and not problem.settled:
        route.spent.append(objective.problem.settled.work)
    if options.starts > 1:
        return _from_many_starts(route, report, spread)
    minimum = route.follow(objective.start)
    trouble, complaint = diagnose(objective, minimum) if options.remedies else (None, "")
    if not trouble:
        return conclude(objective, minimum) if route.is_direct and problem.is_plain else _result(route, minimum)
    remedies = Remedies(route, minimum, report, spread)
    remedies.apply()
    result = _result(remedies.route, remedies.minimum, Record(attempts=remedies.attempts))
    findings = (*result.findings, *_remedy_findings(complaint, remedies.attempts))
    return replace(result, findings=findings, work=objective.solver.work + route.work + remedies.work)


def _from_many_starts(route: Route, report: Report | None, spread: Map) -> Fit:
    objective = route.objective
    problem, stop = objective.problem, objective.solver.stop
    drawn = draw_starts(
        problem.unknowns, problem.options.starts - 1, SCATTER, np.random.default_rng(problem.options.seed)
    )
    endings = search_all(problem, np.vstack([objective.start, drawn]), stop, report, spread)
    if not endings:
        raise StoppedError
    groups, lowest = distinct_minima(endings), min(endings, key=lambda ending: ending.cost)
    best = groups[0][0] if groups and groups[0][0].cost <= lowest.cost + 0.1 * lowest.variance else lowest
    if stop.requested and math.isfinite(best.cost):
        with objective.predictor.overtime():
            minimum = route.finish(best.point)
        done = sum(ending.outcome is not Outcome.STOPPED for ending in endings)
        minimum = replace(minimum, outcome=Outcome.STOPPED, message=f"time ran out after {done} starts")
    else:
        minimum = route.follow(best.start)  # again, to keep all that is found on the way
    route.is_direct = False
    minima = tuple(
        LocalMinimum(group[0].cost, len(group), problem.unknowns.to_values(group[0].point)) for group in groups
    )
    result = _result(
        route, minimum, Record(minima=minima, failed_starts=problem.options.starts - sum(map(len, groups)))
    )
    work = sum((ending.work for ending in endings), result.work)
    return replace(result, findings=(*result.findings, *_rival_findings(groups)), work=work)


def _result(route: Route, minimum: Minimum, record: Record | None = None) -> Fit:
    objective = route.objective
    if objective.problem.is_plain and not route.is_direct:
        minimum = replace(minimum, initial_cost=_initial_cost(objective))
    result = conclude(objective, minimum, route.stitched)
    outliers = result.record.outliers if result.record else route.outliers
    record = replace(record or Record(), path=tuple(route.path), outliers=outliers)
    findings = (*result.findings, *route.findings, *_option_findings(objective.problem, route, bool(result.record)))
    return replace(result, record=record, findings=findings, work=objective.solver.work + route.work)


def _initial_cost(objective: Objective) -> float:
    try:
        with objective.predictor.overtime():
            objective.fill(objective.start)
    except (SolveError, InputError, StoppedError):
        return math.inf
    return objective.system.cost


def _option_findings(problem: Problem, route: Route, is_robust: bool) -> list[Finding]:
    findings = []
    if route.outliers and not is_robust:
        names = tuple(dict.fromkeys(problem.measurements.locate(each.measurement)[1] for each in route.outliers))
        message = (
            f"The L1 fit found outliers of {', '.join(names)}, and least squares has given them full weight. "
            'Switch off the rows that are errors, or set loss = "huber".'
        )
        findings.append(Finding("OUTLIERS", message, names))
    if any(problem.options.regularisation[-1:]):
        message = (
            "The regularisation pulls the estimates towards their starting values, and the errors and the rank count "
            "that pull as knowledge. End its path with 0 to see what the data say alone."
        )
        findings.append(Finding("REGULARISED", message))
    return findings


def _remedy_findings(complaint: str, attempts: tuple[Attempt, ...]) -> list[Finding]:
    """Remedies that only confirm a converged search need no warning."""
    first, *others = attempts
    if first.chosen and first.converged:
        return []
    chosen = next(each for each in attempts if each.chosen)
    message = f"The first search {complaint}, at a criterion of {first.criterion:.6g}. "
    if not others:
        message += "No time was left for remedies."
    elif first.chosen:
        message += f"None of these did better: {'; '.join(each.method for each in others)}."
    else:
        message += f"The result comes from a remedy: {chosen.method}. To look for other minima, set `starts`."
    return [Finding("REMEDIES", message)]


def _rival_findings(groups: list[list[Ending]]) -> list[Finding]:
    if len(groups) < 2:
        return []
    best, second = groups[0][0], groups[1][0]
    if second.cost - best.cost <= _RIVAL * best.variance:
        message = (
            f"Another minimum fits about as well ({second.cost:.6g} against {best.cost:.6g}), and the errors do not "
            "cover it. See the minima, and rule one out by bounds or by other measurements."
        )
    elif len(groups[0]) == 1:
        message = (
            f"Only one start reached the best of {len(groups)} minima, so a better one may remain. Use more starts."
        )
    else:
        return []
    return [Finding("RIVAL_MINIMUM", message)]
