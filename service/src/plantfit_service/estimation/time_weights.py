"""Unknown sigmas in total least squares: those of the values given those of the times, or the reverse.

With the shifts counted as parameters, the likelihood grows without limit as an unknown sigma falls to zero. So the
sigmas maximise the likelihood with the shifts integrated out, under which a row's residuals have the covariance
C^2 + v^2 g g' for factors C and v on the given sigmas. That alternates with fits until the factors settle.
"""

from dataclasses import replace

import numpy as np

from plantfit_service.estimation.criteria.refusals import refuse_senseless
from plantfit_service.estimation.criteria.time_errors import Shifted
from plantfit_service.estimation.measurements import names_with_own_sigmas
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.problem import Covariance, Problem, SettledWeights
from plantfit_service.estimation.single_shooting import work_of
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop

_MOST_ROUNDS = 40
_SETTLED = 1e-3  # the last change of a log factor
_LEAST_SHARE = 1e-2  # of the scatter, to which an unknown sigma may fall


def settle_weights(problem: Problem, stop: Stop | None) -> Problem:
    """Checks a problem's criterion. One with unknown weights comes back with their estimates as its known sigmas."""
    refuse_senseless(problem)
    if not problem.has_unknown_weights:
        return problem
    of_times = problem.options.estimate_time_sigma
    objective = Objective(problem.without_time_errors(), stop)
    plain = objective.minimise()
    work = work_of(objective, plain)
    measurements, point = problem.measurements, plain.point
    misses = np.square((plain.predictions - measurements.values) / measurements.sigmas)
    factors = np.sqrt(np.bincount(measurements.name_of, misses) / np.bincount(measurements.name_of)) + 1e-12
    factors = np.ones(1) if of_times else factors
    for _ in range(_MOST_ROUNDS):
        objective = Objective(_with_factors(problem, factors), stop)
        minimum = objective.minimise(point)
        if minimum.converged:
            objective.fill(point := minimum.point)
        work += work_of(objective, minimum)
        if not (minimum.converged and objective.likelihood and objective.likelihood.time_errors):
            break
        change, vanished = _likeliest_change(problem, objective.likelihood.time_errors.latest)
        if np.abs(np.log(change)).max() < _SETTLED:
            return replace(objective.problem, settled=SettledWeights(factors, of_times, point, vanished, work))
        factors = factors * change
    return replace(objective.problem, settled=SettledWeights(factors, of_times, point, None, work))


def _with_factors(problem: Problem, factors: Floats) -> Problem:
    of_times = problem.options.estimate_time_sigma
    by_name = dict(
        zip(problem.measurements.names, np.ones(len(problem.measurements.names)) if of_times else factors, strict=True)
    )
    experiments = tuple(
        replace(
            each,
            time_sigmas=each.time_sigmas * factors[0]
            if of_times and each.time_sigmas is not None
            else each.time_sigmas,
            measurements=tuple(
                column if column.sigmas is None else replace(column, sigmas=column.sigmas * by_name[column.name])
                for column in each.measurements
            ),
        )
        for each in problem.experiments
    )
    defaults = dict.fromkeys(by_name.keys() - names_with_own_sigmas(experiments), 1.0)
    sigmas = {name: sigma * by_name.get(name, 1.0) for name, sigma in {**defaults, **problem.sigmas}.items()}
    options = replace(problem.options, covariance=Covariance.KNOWN, estimate_time_sigma=False)
    return replace(problem, experiments=experiments, sigmas=sigmas, options=options)


def _likeliest_change(problem: Problem, here: Shifted) -> tuple[Floats, bool]:
    """The factors on the present sigmas, and whether one has fallen as far as it may."""
    from scipy.optimize import minimize  # slow to import, and most fits never need it

    measurements, of_times = problem.measurements, problem.options.estimate_time_sigma
    row_of, name_of, slopes = measurements.row_of, measurements.name_of, here.slopes
    misses = here.table[:, -1] - slopes * here.shifts[row_of]
    kept = max(1 - len(problem.unknowns) / len(measurements), 0.1)  # the share of the freedom that the fit leaves

    def deviance(logs: Floats) -> float:
        scales = np.ones(len(name_of)) if of_times else np.exp(logs)[name_of]
        z, g = misses / scales, slopes / scales * (np.exp(logs[0]) if of_times else 1.0)
        widths = 1 + np.bincount(row_of, g * g)
        squares = z @ z - np.bincount(row_of, g * z) ** 2 @ (1 / widths)
        return float(squares + kept * (np.log(widths).sum() + 2 * np.log(scales).sum()))

    if of_times:
        least = np.array([_LEAST_SHARE / (np.sqrt(np.mean(slopes**2)) or _LEAST_SHARE)])
    else:
        least = _LEAST_SHARE * np.sqrt(np.bincount(name_of, misses**2) / np.bincount(name_of)) + 1e-12
    lowest = np.log(least)
    # Near its lowest a sigma has no effect, and so no slope: the search starts where it has.
    logs = minimize(deviance, lowest - np.log(_LEAST_SHARE), bounds=[(low, low + 30) for low in lowest], tol=1e-13).x
    return np.exp(logs), bool((logs < lowest + 0.1).any())
