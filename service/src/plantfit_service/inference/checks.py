"""The cheap checks that come with every fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantfit_service.estimation.block_matrix import BlockMatrix, among
from plantfit_service.estimation.result import Fit
from plantfit_service.findings import Finding
from plantfit_service.inference.fitted_noise import NewNoise, fitted_noise
from plantfit_service.inference.residual_checks import ResidualCheck, check_residuals, residual_findings
from plantfit_service.inference.uncertainty import Uncertainty
from plantfit_service.model.spec import Floats, Indices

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
        *(uncertainty.inverse.decomposition or _decompose(fit, uncertainty.inverse.norms)),
        residuals,
        fitted_noise(fit, uncertainty),
        tuple(findings),
    )


def _decompose(fit: Fit, norms: Floats) -> tuple[Floats, Floats]:
    if not 0 < len(norms) <= MOST_DECOMPOSED:
        return np.empty(0), np.empty((0, 0))
    _, values, vectors = np.linalg.svd(fit.minimum.factor / np.where(norms, norms, np.inf))
    return values, vectors


def _correlations(fit: Fit, uncertainty: Uncertainty) -> list[Finding]:
    if uncertainty.strongest_correlation <= STRONG_CORRELATION:
        return []
    pairs, names = _strong_pairs(uncertainty.correlation), fit.problem.unknowns.names
    if fit.minimum.normals is not None:  # what a constraint ties together is no news
        free = set(np.flatnonzero(~fit.minimum.normals.any(axis=0)).tolist())
        pairs = [(i, j, value) for i, j, value in pairs if i in free or j in free]
    if not pairs:
        return []
    strongest = sorted(pairs, key=lambda pair: -abs(pair[2]))[:_MOST_NAMED]
    listed = ", ".join([f"{names[i]} and {names[j]} ({value:.4f})" for i, j, value in strongest])
    more = f", and {len(pairs) - _MOST_NAMED} more pairs" if len(pairs) > _MOST_NAMED else ""
    message = (
        f"Strongly correlated: {listed}{more}. The data fix a combination far better than each one, so use "
        "these estimates only together. Reparametrise, or add an experiment that tells them apart."
    )
    involved = {pair[0] for pair in pairs} | {pair[1] for pair in pairs}
    return [Finding("CORRELATED", message, tuple([names[j] for j in sorted(involved)]))]


def _strong_pairs(correlation: Floats | BlockMatrix) -> list[tuple[int, int, float]]:
    places: Sequence[int]
    if isinstance(correlation, BlockMatrix):
        suspects = _suspects(correlation)
        places, correlation = suspects.tolist(), among(correlation, suspects)
    else:
        places = range(len(correlation))
    rows, columns = (np.abs(correlation) > STRONG_CORRELATION).nonzero()
    found = zip(rows.tolist(), columns.tolist(), strict=True)
    return [(places[i], places[j], correlation.item(i, j)) for i, j in found if i < j]


def _suspects(correlation: BlockMatrix) -> Indices:
    """The unknowns that may be in a strong pair.

    Between two blocks a correlation is the product of two rows of the factor, and neither is longer than 1.
    """
    is_suspect = np.linalg.norm(correlation.factor, axis=1) > STRONG_CORRELATION
    is_suspect[correlation.positions] |= (np.abs(correlation.whole_blocks()) > STRONG_CORRELATION).sum(axis=2) > 1
    return np.flatnonzero(is_suspect)
