"""The cheap checks that come with every fit."""

from typing import NamedTuple

import numpy as np

from plantfit_service.estimation.result import Fit
from plantfit_service.findings import Finding
from plantfit_service.inference.fitted_noise import NewNoise, fitted_noise
from plantfit_service.inference.residual_checks import ResidualCheck, check_residuals, residual_findings
from plantfit_service.inference.uncertainty import Uncertainty
from plantfit_service.model.spec import Floats

STRONG_CORRELATION = 0.995
MOST_DECOMPOSED = 100  # unknowns; beyond it the decomposition would cost more than the fit
_MOST_NAMED = 5


class Checks(NamedTuple):
    """The decomposition is of the Jacobian on the search scale, with its columns scaled to length 1."""

    singular_values: Floats  # falling
    singular_vectors: Floats  # [singular value, unknown]
    residuals: list[ResidualCheck]
    noise: dict[str, NewNoise]
    findings: tuple[Finding, ...]


def check_fit(fit: Fit, uncertainty: Uncertainty) -> Checks:
    residuals = check_residuals(fit, uncertainty)
    # Short of an optimum the residuals say nothing about the model.
    findings = _correlations(fit, uncertainty) + residual_findings(residuals) if fit.minimum.converged else []
    return Checks(
        *_decompose(fit.minimum.factor, uncertainty.inverse.norms),
        residuals,
        fitted_noise(fit, uncertainty),
        tuple(findings),
    )


def _decompose(factor: Floats, norms: Floats) -> tuple[Floats, Floats]:
    if not 0 < len(norms) <= MOST_DECOMPOSED:
        return np.empty(0), np.empty((0, 0))
    _, values, vectors = np.linalg.svd(factor / np.where(norms, norms, np.inf))
    return values, vectors


def _correlations(fit: Fit, uncertainty: Uncertainty) -> list[Finding]:
    correlation, names = uncertainty.correlation, fit.problem.unknowns.names
    strong = np.abs(correlation) > STRONG_CORRELATION
    if np.count_nonzero(strong) <= len(names):
        return []
    if fit.minimum.normals is not None:  # what a constraint ties together is no news
        tied = fit.minimum.normals.any(axis=0)
        strong[np.ix_(tied, tied)] = False
    pairs = sorted(np.argwhere(np.triu(strong, 1)).tolist(), key=lambda pair: -abs(correlation[*pair]))
    if not pairs:
        return []
    listed = ", ".join(f"{names[i]} and {names[j]} ({correlation[i, j]:.4f})" for i, j in pairs[:_MOST_NAMED])
    more = f", and {len(pairs) - _MOST_NAMED} more pairs" if len(pairs) > _MOST_NAMED else ""
    message = (
        f"Strongly correlated: {listed}{more}. The data fix a combination far better than each one, so use "
        "these estimates only together. Reparametrise, or add an experiment that tells them apart."
    )
    return [Finding("CORRELATED", message, tuple(names[j] for j in np.unique(pairs)))]
