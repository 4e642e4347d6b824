"""The likelihood, the noise and the information at an optimum of the general criterion."""

import math
from dataclasses import replace

import numpy as np

from plantfit_service.estimation.appraisal import Appraisal, column_space, noise_factor
from plantfit_service.estimation.criteria.correlated import Correlated
from plantfit_service.estimation.criteria.dependence import refuse_dependent_residuals
from plantfit_service.estimation.criteria.law import Spread
from plantfit_service.estimation.criteria.likelihood import Likelihood, Standardised, explain_failure
from plantfit_service.estimation.criteria.patterns import known_correlation
from plantfit_service.estimation.optimiser.dense import square_factor, tangent_space
from plantfit_service.estimation.optimiser.minimiser import Minimum
from plantfit_service.findings import Finding
from plantfit_service.model.spec import Floats

_LEAST_INFORMATION = 0.01  # the share that is left in a direction in which the criterion hardly curves


def appraise(criterion: Likelihood, minimum: Minimum) -> tuple[Minimum, Appraisal, list[Finding]]:
    """The minimum comes back with the factor of its covariance."""
    problem = criterion.problem
    if (standardised := criterion.standardise(minimum.point, minimum.accuracy)) is None:
        raise explain_failure(criterion)
    table, extra = _widen(criterion, standardised.table), criterion.extra_rows(minimum.point)
    others = extra[:, :-1]
    if standardised.log_sigmas is not None:
        others = np.vstack([_widen(criterion, standardised.log_sigmas)[:, :-1], others])
    weighed = table if criterion.squares else criterion.law.weigh(table).table
    leverages = _leverages(np.vstack([weighed[:, :-1], others]), minimum)[: len(table)]
    squares, findings = criterion.sum_of_squares(standardised), []
    if criterion.squares:
        spread = _spread_of_squares(criterion, standardised, squares, len(table) - leverages.sum())
    else:
        spread = criterion.law.spread(table, leverages)
        findings = _check_noise(criterion, spread)
        minimum = replace(minimum, root=_information(np.vstack([spread.rows, others]), spread, minimum))
    shifts, widening = _time_shifts(criterion)
    appraisal = Appraisal(
        sum_of_squares=squares,
        initial_sum_of_squares=_initial_sum_of_squares(criterion, minimum),
        log_likelihood=spread.log_density - (criterion.normalisation(standardised) + widening) / 2,
        log_prior=-(float(extra[: len(problem.prior), -1] @ extra[: len(problem.prior), -1]) + problem.prior.constant)
        / 2,
        noise_parameters=criterion.law.parameters,
        given_sigmas=standardised.sigmas,
        factors=spread.factors,
        whitened=-spread.whitened,
        freedom=spread.freedom,
        dispersion=spread.dispersion,
        correlation=known_correlation(problem) if problem.correlations else spread.correlation,
        determinant=spread.determinant,
        shifts=shifts,
        time_factor=spread.factors.item(0),
    )
    return minimum, appraisal, findings


def _widen(criterion: Likelihood, table: Floats) -> Floats:
    """With a column for every unknown."""
    wide = np.zeros((len(table), len(criterion.problem.unknowns) + 1))
    np.put_along_axis(wide, criterion.predictor.columns, table[:, :-1], axis=1)
    wide[:, -1] = table[:, -1]
    return wide


def _leverages(rows: Floats, minimum: Minimum) -> Floats:
    if minimum.normals is not None:
        divisors, basis = tangent_space(rows, minimum.normals)
        rows = rows / divisors @ basis
    return np.asarray(np.square(column_space(rows, minimum.accuracy)).sum(axis=1))


def _spread_of_squares(criterion: Likelihood, standardised: Standardised, squares: float, left: float) -> Spread:
    z, factor, misfit = standardised.table[:, -1], 1.0, squares
    if criterion.scaled:
        factor = noise_factor(squares, round(left, 6))
        misfit = len(z) * (1 + math.log(squares / len(z))) if squares else -math.inf
    log_density = -(misfit + len(z) * math.log(2 * math.pi)) / 2
    return Spread(standardised.table, np.full(len(z), factor), z / (factor or 1.0), log_density, None)


def _information(rows: Floats, spread: Spread, minimum: Minimum) -> Floats:
    """R with R'R = rows'rows - shared'shared, formed without squaring the rows' condition."""
    count = rows.shape[1]
    factor = square_factor(rows)
    if spread.shared is None or not count:
        return factor
    divisors, free = tangent_space(factor, np.zeros((1, count)) if minimum.normals is None else minimum.normals)
    weakest = max(10 * minimum.accuracy, 2e-12)
    lost = np.linalg.lstsq((factor / divisors @ free).T, (spread.shared / divisors @ free).T, rcond=weakest)[0]
    axes, sizes, _ = np.linalg.svd(lost, full_matrices=False)
    kept = np.sqrt(np.maximum(1 - sizes**2, _LEAST_INFORMATION))
    return np.asarray(factor - (axes * (1 - kept)) @ (axes.T @ factor), float)


def _time_shifts(criterion: Likelihood) -> tuple[Floats | None, float]:
    """The shifts, and the log determinant by which the errors of the times widen the noise of the values."""
    if not (errors := criterion.time_errors):
        return None, 0.0
    return errors.shifts, float(np.log(errors.latest.curvatures).sum())


def _initial_sum_of_squares(criterion: Likelihood, minimum: Minimum) -> float:
    """At the given times: from a bad start the shifts would cost more than the whole fit."""
    unknowns = criterion.problem.unknowns
    if criterion.time_errors:
        criterion.predictor.move_times(criterion.problem.measurements.times)
    with np.errstate(all="ignore"):
        start = criterion.standardise_in_place(unknowns.to_point(unknowns.start), minimum.accuracy)
        return math.inf if start is None else criterion.sum_of_squares(start)


def _check_noise(criterion: Likelihood, spread: Spread) -> list[Finding]:
    measurements, law = criterion.problem.measurements, criterion.law
    exact = np.zeros(len(measurements), bool) if spread.collapsed is None else spread.collapsed
    if exact.any() and not exact.all():
        names = tuple(measurements.names[k] for k in np.unique(measurements.name_of[exact]))
        message = (
            f"The model meets {', '.join(names)} exactly, so the estimated noise is zero there and the errors are too "
            'small. Add measurements, or give the sigmas and set covariance = "scaled" or "known".'
        )
        return [Finding("NOISE_UNDETERMINED", message, names)]
    if isinstance(law, Correlated) and spread.correlation is not None and not exact.any():
        refuse_dependent_residuals(measurements.names, law.patterns, spread.correlation)
    return []
