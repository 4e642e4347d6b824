"""Standard errors and intervals from the linearised model (Stortelder 1998, section 1.6)."""

import math

import numpy as np

from plantfit_service.estimation.block_matrix import BlockMatrix
from plantfit_service.estimation.optimiser.factor import Arrow
from plantfit_service.estimation.optimiser.step import VANISHED
from plantfit_service.estimation.problem import Covariance
from plantfit_service.estimation.result import Fit
from plantfit_service.findings import Finding
from plantfit_service.frozen import frozen
from plantfit_service.inference import error_tables
from plantfit_service.inference.combinations import Combinations, name_combinations
from plantfit_service.inference.quantiles import half_width, joint_level
from plantfit_service.inference.rank import Inverse, invert
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop

_RUNAWAY = 10.0  # times its start
_NO_COMBINATIONS = Combinations()


@frozen(eq=False)
class Uncertainty:
    """Arrays are by unknown, in the user's units.

    An undetermined unknown has infinite variance; its covariances and correlations with others are NaN.
    """

    inverse: Inverse  # on the search scale
    degrees_of_freedom: int
    noise_freedom: float  # of Student's t; 0 if the noise is known
    variance: float  # the factor on `inverse.matrix`: 1, unless the fit is `scaled`
    standard_errors: Floats
    lower: Floats
    upper: Floats
    independent_half_widths: Floats
    dependent_half_widths: Floats
    covariance: Floats | BlockMatrix
    correlation: Floats | BlockMatrix
    strongest_correlation: float  # between two unknowns, in magnitude; for a BlockMatrix, 1 as a bound
    findings: tuple[Finding, ...]
    combinations: tuple[str, ...]  # of the undetermined unknowns, which the data do fix


def linearised_uncertainty(fit: Fit, stop: Stop | None = None) -> Uncertainty:
    """C = s^2 (J'J)^-1. The half-widths are q sqrt(C_ii) and q s / |J_i|, with q^2 = rank F(rank, freedom)."""
    unknowns, minimum = fit.problem.unknowns, fit.minimum
    inverse = invert(_telling_columns(fit), minimum.accuracy, minimum.normals)
    freedom, noise_freedom, variance = _freedoms(fit, inverse.rank)
    confidence = fit.problem.options.confidence
    single = half_width(confidence, noise_freedom)
    joint = math.sqrt(joint_level(confidence, max(inverse.rank, 1), noise_freedom))
    table, widths = np.empty((error_tables.HEIGHT, len(fit.values))), (math.sqrt(variance), single, joint)
    diagonal, estimates = inverse.entries.diagonal().copy(), (minimum.point, fit.values, unknowns.logarithmic)
    error_tables.fill_errors(diagonal, inverse.norms, inverse.undetermined, *estimates, widths, table)
    errors, dependent = table[error_tables.STANDARD_ERROR], table[error_tables.DEPENDENT]
    ends = unknowns.to_values(table[error_tables.LOWER : error_tables.UPPER + 1])
    if minimum.normals is not None:
        dependent[minimum.normals.any(axis=0)] = 0.0
    if len(inverse.null_space):
        dependent[inverse.norms == 0] = math.inf
    correlation, covariance, strongest = _matrices(inverse, errors)
    combinations = name_combinations(fit, inverse, stop) if len(inverse.null_space) else _NO_COMBINATIONS
    return Uncertainty(
        inverse=inverse,
        degrees_of_freedom=freedom,
        noise_freedom=noise_freedom,
        variance=variance,
        standard_errors=errors,
        lower=ends[0],
        upper=ends[1],
        independent_half_widths=table[error_tables.INDEPENDENT],
        dependent_half_widths=dependent,
        covariance=covariance,
        correlation=correlation,
        strongest_correlation=strongest,
        findings=_findings(fit, inverse, variance, combinations),
        combinations=combinations.texts,
    )


def _matrices(inverse: Inverse, errors: Floats) -> tuple[Floats | BlockMatrix, Floats | BlockMatrix, float]:
    entries = inverse.entries
    if isinstance(entries, BlockMatrix):
        if np.isfinite(errors).all():
            scaled = entries.scaled(entries.diagonal() ** -0.5)
            return scaled, scaled.scaled(errors), 1.0
        entries = entries.dense()
    correlation, covariance = np.empty(entries.shape), np.empty(entries.shape)
    strongest = error_tables.fill_matrices(entries, inverse.undetermined, errors, correlation, covariance)
    return correlation, covariance, strongest


def deviance_threshold(fit: Fit, uncertainty: Uncertainty, confidence: float) -> float:
    """The rise in deviance at the ends of one parameter's profile interval.

    For a sum of squares of unknown scale, this is the F test's S (1 + F / freedom).
    """
    freedom, appraisal = uncertainty.noise_freedom, fit.given_appraisal
    squared = half_width(confidence, freedom) ** 2
    if math.isinf(uncertainty.variance):
        return math.inf
    if appraisal and appraisal.dispersion:
        return appraisal.dispersion * squared
    if not freedom or fit.problem.settled:
        return squared
    # A variance that rests on n values has lost the fit's share of them, and its deviance is n log S.
    count = len(fit.problem.measurements)
    values = count if fit.scaled else freedom + (count - uncertainty.degrees_of_freedom) / _variances_per_value(fit)
    return values * math.log1p(squared / freedom)


def _variances_per_value(fit: Fit) -> int:
    """Over how many variances the fit's loss of freedom is spread."""
    return len(fit.problem.measurements.names) if fit.problem.options.covariance is Covariance.DIAGONAL else 1


def _freedoms(fit: Fit, rank: int) -> tuple[int, float, float]:
    """The degrees of freedom, those of the noise's estimate, and the variance of a weighted residual."""
    freedom = fit.smoothing.degrees_of_freedom if fit.smoothing else len(fit.problem.measurements) - rank
    of_noise = freedom if fit.scaled else fit.given_appraisal.freedom if fit.given_appraisal else None
    if of_noise is None:
        return max(round(freedom), 0), 0, 1.0
    if of_noise < 0.5:
        return max(round(freedom), 0), 0, math.inf
    return max(round(freedom), 0), of_noise, fit.minimum.cost / freedom if fit.scaled else 1.0


def _telling_columns(fit: Fit) -> Floats | Arrow:
    """The factor, less the unknowns that have run away to where their effect is below the residuals' error.

    Scaled to length 1, such a column would look as good as any. A value near zero is no runaway.
    """
    minimum, unknowns = fit.minimum, fit.problem.unknowns
    entries = zip(unknowns.logarithmic.tolist(), unknowns.start.tolist(), fit.values.tolist(), strict=True)
    sizes = {
        j: 1.0 if is_log else abs(value)
        for j, (is_log, start, value) in enumerate(entries)
        if is_log or 0 < _RUNAWAY * abs(start) < abs(value)
    }
    if not sizes:
        return minimum.root
    length = fit.problem.residual_length(minimum.cost)
    least, norms = max(minimum.error, 2 * VANISHED * length), minimum.norms().tolist()
    if not (lost := [j for j, size in sizes.items() if norms[j] * size <= least]):
        return minimum.root
    factor = minimum.factor.copy()
    factor[:, lost] = 0.0
    return factor


def _findings(fit: Fit, inverse: Inverse, variance: float, combinations: Combinations) -> tuple[Finding, ...]:
    unknowns, findings = fit.problem.unknowns, []
    if missing := len(inverse.null_space):
        names = tuple(unknowns.names[j] for j in np.flatnonzero(inverse.undetermined))
        message = (
            f"The data cannot determine {', '.join(names)}: the Jacobian has rank {len(unknowns) - missing} of "
            f"{len(unknowns)}, and other values fit as well. Fix {missing} of these, or add other measurements."
        )
        if combinations.texts:
            where = ", at least near these values," if combinations.local else ""
            message += f" What the data do fix{where} is {' and '.join(combinations.texts)}."
        findings.append(Finding("UNDETERMINED", message, names))
    if bounded := unknowns.on_bounds(fit.values):
        places = ", ".join(f"{unknowns.names[j]} = {fit.values[j]:.6g}" for j in bounded)
        message = (
            f"On a bound: {places}. The errors are computed as if there were no bound, and are only a guide. "
            "Widen the bound, or fix the parameter if the bound is physical."
        )
        findings.append(Finding("ON_BOUND", message, tuple(unknowns.names[j] for j in bounded)))
    if fit.minimum.multipliers is not None:
        findings += _binding_inequalities(fit, fit.minimum.multipliers)
    if math.isinf(variance):
        message = (
            "No measurement is left over to estimate the noise from, so every error is infinite. "
            'Add measurements, or give the sigmas and set covariance = "known".'
        )
        findings.append(Finding("NO_DEGREES_OF_FREEDOM", message))
    return tuple(findings)


def _binding_inequalities(fit: Fit, multipliers: Floats) -> list[Finding]:
    constraints = fit.problem.constraints
    binding = np.flatnonzero(~constraints.equalities & (multipliers > 0))
    if not len(binding):
        return []
    texts = dict.fromkeys(constraints.listed[k].expression for k in binding)
    held = np.flatnonzero(constraints(fit.minimum.point)[1][binding].any(axis=0))
    message = (
        f"The estimates are held back by {'; '.join(texts)}. The errors take this as an equality, so they do not show "
        "how far inside it the truth may lie. Assess gives profile intervals that do."
    )
    return [Finding("ACTIVE_CONSTRAINT", message, tuple(fit.problem.unknowns.names[j] for j in held))]
