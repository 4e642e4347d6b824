"""Have Markov chains mixed? The rank-normalised diagnostics of Vehtari and others (2021), on draws [chain, draw]."""

import math

import numpy as np
from scipy import special

from plantfit_service.model.spec import Floats


def r_hat(draws: Floats) -> float:
    """The greater of the split R-hats of location and of spread. Near 1 if the chains agree."""
    halves = _split(draws)
    return max(_scale_reduction(_normal_scores(each)) for each in (halves, np.abs(halves - np.median(halves))))


def effective_sample_size(draws: Floats) -> float:
    """The least of those of the bulk and of the 5% and 95% quantiles."""
    halves = _split(draws)
    tails = [(halves <= quantile).astype(float) for quantile in np.quantile(halves, (0.05, 0.95))]
    return min(map(_independent_draws, (_normal_scores(halves), *tails)))


def error_of_mean(draws: Floats) -> float:
    return float(draws.std(ddof=1)) / math.sqrt(_independent_draws(_split(draws)))


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack((draws[:, :half], draws[:, -half:]))


def _normal_scores(draws: Floats) -> Floats:
    _, inverse, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[inverse].reshape(draws.shape)
    return np.asarray(special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4)))


def _variances(draws: Floats) -> tuple[float, float]:
    """Within a chain, and of all chains together."""
    within, length = float(draws.var(axis=1, ddof=1).mean()), draws.shape[1]
    return within, within * (length - 1) / length + float(draws.mean(axis=1).var(ddof=1))


def _scale_reduction(draws: Floats) -> float:
    within, pooled = _variances(draws)
    return math.sqrt(pooled / within) if within else math.inf if pooled else 1.0


def _independent_draws(draws: Floats) -> float:
    """The count over the autocorrelation time, summed while pairs of lags are positive and falling (Geyer 1992)."""
    (within, pooled), length = _variances(draws), draws.shape[1]
    if not pooled:
        return float(draws.size)
    spectra = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectra.mean(axis=0))[: length - length % 2] / (length - 1)
    pairs = (1 - (within - covariances) / pooled).reshape(-1, 2).sum(axis=1)
    time = 2 * float(np.minimum.accumulate(pairs).clip(0).sum()) - 1
    return draws.size / max(time, 1.0)
