"""Standard errors and intervals from the linearised model (Stortelder 1998, section 1.6)."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from plantfit_service.estimation.result import Fit
from plantfit_service.findings import Finding
from plantfit_service.inference.rank import Inverse, invert
from plantfit_service.model.spec import Floats

_RUNAWAY = 10.0  # times its start


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Arrays are by unknown, in the user's units.

    An undetermined unknown has infinite variance; its covariances and correlations with others are NaN.
    """

    inverse: Inverse  # on the search scale
    degrees_of_freedom: int
    variance: float  # of a weighted residual: 1 if the sigmas are known
    standard_errors: Floats
    lower: Floats
    upper: Floats
    independent_half_widths: Floats
    dependent_half_widths: Floats
    covariance: Floats
    correlation: Floats
    findings: tuple[Finding, ...]


def linearised_uncertainty(fit: Fit) -> Uncertainty:
    """C = s^2 (J'J)^-1. The half-widths are q sqrt(C_ii) and q s / |J_i|, with q^2 = rank F(rank, freedom)."""
    unknowns, minimum = fit.problem.unknowns, fit.minimum
    inverse = invert(_telling_columns(fit), minimum.accuracy)
    freedom = len(fit.problem.measurements) - inverse.rank
    variance = 1.0 if not fit.scaled else minimum.cost / freedom if freedom else math.inf
    single, joint = _quantiles(fit.problem.options.confidence, inverse.rank, freedom if fit.scaled else 0)
    slopes, deviation = unknowns.slopes(fit.values), math.sqrt(variance)
    with np.errstate(all="ignore"):
        spreads = np.sqrt(inverse.matrix.diagonal())
        correlation = inverse.matrix / spreads / spreads[:, None]
        errors = deviation * spreads
        dependent = joint * deviation * slopes / inverse.norms
        if inverse.rank < len(unknowns):
            errors[inverse.undetermined] = dependent[inverse.norms == 0] = math.inf
            correlation[inverse.undetermined] = correlation[:, inverse.undetermined] = math.nan
        correlation.flat[:: len(unknowns) + 1] = 1.0
        standard_errors = errors * slopes
        covariance = correlation * (standard_errors * standard_errors[:, None])
    return Uncertainty(
        inverse=inverse,
        degrees_of_freedom=freedom,
        variance=variance,
        standard_errors=standard_errors,
        lower=unknowns.to_values(minimum.point - single * errors),
        upper=unknowns.to_values(minimum.point + single * errors),
        independent_half_widths=joint * standard_errors,
        dependent_half_widths=dependent,
        covariance=covariance,
        correlation=correlation,
        findings=_findings(fit, inverse, variance),
    )


def _telling_columns(fit: Fit) -> Floats:
    """The factor, less the unknowns that have run away to where their effect is below the residuals' error.

    Scaled to length 1, such a column would look as good as any. A value near zero is no runaway.
    """
    factor, unknowns = fit.minimum.factor, fit.problem.unknowns
    sizes = np.abs(fit.values)
    watched = unknowns.logarithmic | ((unknowns.start != 0) & (sizes > _RUNAWAY * np.abs(unknowns.start)))
    if not watched.any():
        return factor
    effects = np.linalg.norm(factor, axis=0) * np.where(unknowns.logarithmic, 1.0, sizes)
    return np.where(watched & (effects <= fit.minimum.error), 0.0, factor)


@functools.lru_cache(maxsize=256)
def _quantiles(confidence: float, rank: int, freedom: int) -> tuple[float, float]:
    """The half-width of an interval and the radius of the joint region, in standard errors.

    A `freedom` of 0 stands for a variance that is not estimated.
    """
    tail, dimensions = (1 - confidence) / 2, max(rank, 1)
    if not freedom:
        return -float(special.ndtri(tail)), math.sqrt(special.chdtri(dimensions, 2 * tail))
    return -float(special.stdtrit(freedom, tail)), math.sqrt(
        dimensions * special.fdtri(dimensions, freedom, confidence)
    )


def _findings(fit: Fit, inverse: Inverse, variance: float) -> tuple[Finding, ...]:
    unknowns, findings = fit.problem.unknowns, []
    if inverse.rank < len(unknowns):
        names = tuple(unknowns.names[j] for j in np.flatnonzero(inverse.undetermined))
        message = (
            f"The data cannot determine {', '.join(names)}: the Jacobian has rank {inverse.rank} of {len(unknowns)}, "
            f"and other values fit as well. Fix {len(unknowns) - inverse.rank} of these, or add other measurements."
        )
        findings.append(Finding("UNDETERMINED", message, names))
    bounded = ((fit.values <= unknowns.lower) | (fit.values >= unknowns.upper)).nonzero()[0]
    if len(bounded):
        places = ", ".join(f"{unknowns.names[j]} = {fit.values[j]:.6g}" for j in bounded)
        message = (
            f"On a bound: {places}. The errors are computed as if there were no bound, and are only a guide. "
            "Widen the bound, or fix the parameter if the bound is physical."
        )
        findings.append(Finding("ON_BOUND", message, tuple(unknowns.names[j] for j in bounded)))
    if math.isinf(variance):
        message = (
            "No measurement is left over to estimate the noise from, so every error is infinite. "
            'Add measurements, or give the sigmas and set covariance = "known".'
        )
        findings.append(Finding("NO_DEGREES_OF_FREEDOM", message))
    return tuple(findings)
