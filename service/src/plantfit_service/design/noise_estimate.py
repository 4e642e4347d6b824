"""The noise of the data at hand, as far as the problem leaves it unknown."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plantfit_service.design.noise import Noise, prior_rows
from plantfit_service.estimation.appraisal import column_space
from plantfit_service.estimation.problem import Covariance, Problem
from plantfit_service.findings import Finding
from plantfit_service.inference.forecast import Forecast, accuracy_of
from plantfit_service.model.spec import Floats

_EXACT = 1e-9  # of the data's size, a residual that is rounding alone
_LEAST_FREEDOM = 0.5


def estimate_noise(problem: Problem, measured: Forecast) -> Noise:
    """What `[fit] covariance` leaves unknown is estimated from the residuals at the request's values."""
    noise = Noise(problem.sigmas, problem.relative, problem.correlations)
    if not measured.values.size:
        return noise
    noise = replace(noise, absolute={**_typical_sigmas(problem), **problem.sigmas})
    if problem.options.covariance is not Covariance.KNOWN:
        # The second round has the weights of the first, by which the parameters' share of the residuals is judged.
        noise = _rescaled(problem, measured, _rescaled(problem, measured, noise))
    return replace(noise, findings=(*noise.findings, *_censoring(problem)))


def _typical_sigmas(problem: Problem) -> dict[str, float]:
    """The median of each name's column of sigmas."""
    given: dict[str, list[float]] = {}
    for _, column in problem.measurements.columns():
        if column.sigmas is not None:
            given.setdefault(column.name, []).extend(column.sigmas.tolist())
    return {name: float(np.median(sigmas)) for name, sigmas in given.items()}


def _rescaled(problem: Problem, measured: Forecast, noise: Noise) -> Noise:
    """Each factor squared is the mean square of its residuals, over their number less their leverage."""
    data, covariance, predictions = problem.measurements, problem.options.covariance, measured.values
    rows = np.vstack(
        (noise.weigh(problem, predictions, measured.first)[0], *prior_rows(problem, problem.unknowns.start[None]))
    )
    left = (data.censoring == 0) - (column_space(rows, accuracy_of(problem))[: len(data)] ** 2).sum(axis=1)
    given = replace(noise, factors={}, factor=1.0, findings=())
    table = np.column_stack((data.values - predictions[0], data.values))
    by_name = covariance is not Covariance.SCALED
    table = (
        given.standardise(problem, predictions[0], table)
        if by_name
        else given.weigh(problem, predictions, table[None])[0]
    )
    groups = data.name_of * by_name
    freedom, squares, sizes = (np.bincount(groups, each) for each in (left, *table.T**2))
    known = (freedom >= _LEAST_FREEDOM) & (squares > _EXACT**2 * sizes)
    factors = np.where(known, np.sqrt(squares / np.maximum(freedom, _LEAST_FREEDOM)), 1.0).tolist()
    if unknown := tuple(name for k, name in enumerate(data.names) if not known[k * by_name]):
        message = (
            f"The data leave no residuals from which to estimate the noise of {', '.join(unknown)}, so the sigmas "
            'are taken as given. Check them, and set covariance = "known".'
        )
        given = replace(given, findings=(Finding("NO_DEGREES_OF_FREEDOM", message, unknown),))
    if not by_name:
        return replace(given, factor=factors[0])
    if covariance is Covariance.FULL and not unknown:
        given = replace(given, correlations=_correlations(problem, table[:, 0]))
    return replace(given, factors=dict(zip(data.names, factors, strict=True)))


def _correlations(problem: Problem, residuals: Floats) -> dict[tuple[str, str], float]:
    """From the moments of the rows, with a missing value as 0: that keeps the matrix positive, and errs towards 0."""
    data = problem.measurements
    table = np.zeros((data.row_of.max() + 1, len(data.names)))
    table[data.row_of, data.name_of] = residuals
    table /= np.linalg.norm(table, axis=0)
    matrix = table.T @ table
    return {(a, b): float(matrix[i, j]) for i, a in enumerate(data.names) for j, b in enumerate(data.names[:i])}


def _censoring(problem: Problem) -> Iterator[Finding]:
    if count := np.count_nonzero(problem.measurements.censoring):
        message = (
            f"Values beyond a detection limit ({count} of them) are not counted, so the errors are on the safe side. "
            "The plan knows no detection limit: check its expected values."
        )
        yield Finding("NOT_ASSESSED", message)
