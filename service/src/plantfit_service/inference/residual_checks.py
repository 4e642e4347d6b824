"""Do the residuals of each measured name look like the noise that the fit assumed?"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from plantfit_service.estimation.appraisal import OUTLIER
from plantfit_service.estimation.problem import Loss
from plantfit_service.estimation.result import Fit
from plantfit_service.findings import Finding
from plantfit_service.inference import residual_sums as column
from plantfit_service.inference.normality import normality_p_value, upper_tail
from plantfit_service.inference.uncertainty import Uncertainty
from plantfit_service.model.spec import Floats

FALSE_ALARMS = 0.01  # the chance of any warning, over all names and tests, for a right model with right noise
_FEWEST_IN_SEQUENCE = 6
_NUMERICAL = 100.0  # residuals within so many times their numerical error hold no noise to test


class ResidualCheck(NamedTuple):
    """The p-values of one name's tests, over all experiments. None where a test does not apply."""

    name: str
    runs_p_value: float | None
    autocorrelation_p_value: float | None
    normality_p_value: float | None
    chi_square_p_value: float | None
    lack_of_fit_p_value: float | None
    autocorrelation: float | None
    rms: float


def check_residuals(fit: Fit, uncertainty: Uncertainty) -> list[ResidualCheck]:
    """One check for each measured name, in time linear in the measurements if these come in order."""
    problem, freedom = fit.problem, uncertainty.degrees_of_freedom
    (names, rows), count = _sums(fit), len(problem.measurements)
    length = math.sqrt(sum(row[column.SQUARES] for row in rows) if fit.scaled or not fit.given_appraisal else count)
    noisy = freedom > 0 and length > _NUMERICAL * fit.minimum.error
    normal = noisy and problem.options.loss is Loss.SQUARES
    # The degrees of freedom that the fit has taken from the data: at most, and at least.
    used = count - freedom
    surely_used = 0 if problem.priors or problem.options.regularisation else used
    spare_levels = sum(row[column.LEVELS] for row in rows) - surely_used
    checks = []
    for name, row in zip(names, rows, strict=True):
        in_sequence = noisy and row[column.LEVELS] >= _FEWEST_IN_SEQUENCE and row[column.LEVEL_SQUARES] > 0
        correlation = row[column.LAGGED] / row[column.LEVEL_SQUARES] if in_sequence else None
        checks.append(
            ResidualCheck(
                name,
                row[column.RUNS_P] if in_sequence else None,
                None if correlation is None else _autocorrelation(correlation, row[column.LEVELS]),
                _normality(row) if normal and 2 * used <= freedom else None,
                _chi_square(row, count - surely_used, used) if normal and not fit.noise_parameters else None,
                _lack_of_fit(row, spare_levels) if normal else None,
                correlation,
                math.sqrt(row[column.SQUARES] / max(row[column.COUNT], 1)),
            )
        )
    return checks


def residual_findings(checks: list[ResidualCheck]) -> list[Finding]:
    """A warning for each test that fails. All tests share one small chance of a false alarm (Bonferroni)."""
    tests = [(p, place, check) for check in checks for place, p in enumerate(check[1:6]) if p is not None]
    return [
        Finding(_KINDS[place], _describe(_KINDS[place], check, p), (check.name,))
        for p, place, check in tests
        if p * len(tests) < FALSE_ALARMS
    ]


_KINDS = ("RESIDUAL_RUNS", "AUTOCORRELATED", "NOT_NORMAL", "NOISE_MISMATCH", "LACK_OF_FIT")


def _describe(kind: str, check: ResidualCheck, p_value: float) -> str:
    subject, odds = f"The residuals of {check.name}", f"p = {p_value:.1g}"
    match kind:
        case "RESIDUAL_RUNS":
            return f"{subject} keep their sign for too long ({odds}). Look for what the model leaves out."
        case "AUTOCORRELATED":
            return (
                f"{subject} follow their neighbours (autocorrelation {check.autocorrelation:.2f}, {odds}), "
                "so the errors are too small. Improve the model, or thin the data if the noise itself drifts."
            )
        case "NOT_NORMAL":
            return (
                f"{subject} are skewed or have heavy tails ({odds}). "
                'Look for outliers, or for noise that grows with the signal, or set loss = "huber".'
            )
        case "NOISE_MISMATCH":
            cause = "too small, or the model is wrong" if check.rms > 1 else "too large"
            return f"{subject} are {check.rms:.2g} times their sigmas ({odds}). The sigmas are {cause}."
    return f"The model misses {check.name} by more than its replicates differ ({odds}). Look for what it leaves out."


def _sums(fit: Fit) -> tuple[list[str], list[list[float]]]:
    problem, measurements = fit.problem, fit.problem.measurements
    residuals, sigmas = _testable(fit) if fit.given_appraisal else (fit.residuals, measurements.sigmas)
    names: dict[str, int] = {}
    series = np.array(
        [(names.setdefault(name, len(names)), span.start, span.stop) for _, name, span in measurements.series]
    )
    sums = np.zeros((len(names), column.WIDTH))
    places = measurements.times if problem.model.spec.states else _places_of_rows(fit)
    if not column.add_up(residuals, sigmas, places, series, sums):
        order = np.lexsort((places, np.arange(len(series)).repeat(series[:, 2] - series[:, 1])))
        sums.fill(0.0)
        column.add_up(residuals[order], sigmas[order], places[order], series, sums)
    return list(names), sums.tolist()


def _testable(fit: Fit) -> tuple[Floats, Floats]:
    """The residuals and their sigmas under any other criterion. One that is set to zero plays no part."""
    appraisal, measurements = fit.appraisal, fit.problem.measurements
    if fit.problem.options.loss is not Loss.SQUARES:
        return appraisal.whitened.clip(-OUTLIER, OUTLIER) * appraisal.factors, appraisal.given_sigmas
    with np.errstate(invalid="ignore"):
        residuals = fit.residuals if appraisal.shifts is None else appraisal.whitened * appraisal.factors
        # Near a detection limit only the high values are seen, which would look like a misfit.
        for series, cells in measurements.columns():
            for side in (-1, 1) if cells.censoring is not None else ():
                if len(limits := side * cells.values[cells.censoring == side]):
                    reach = side * fit.minimum.predictions[series.span] + OUTLIER * appraisal.sigmas[series.span]
                    residuals[series.span][(reach > limits.min()) | (cells.censoring == side)] = 0.0
    return residuals, appraisal.given_sigmas


def _places_of_rows(fit: Fit) -> Floats:
    """Without states each row has its own inputs, and only rows that agree in all of them are replicates."""
    experiments = fit.problem.experiments
    if not any(experiment.input_columns for experiment in experiments):
        return fit.problem.measurements.times
    places = []
    for experiment in experiments:
        table = np.full((1 + len(experiment.input_columns), len(experiment.times)), math.inf)
        table[0] = experiment.times
        for row, entry in zip(table[1:], experiment.input_columns, strict=True):
            row[entry.rows] = entry.values
        order = np.lexsort(table[::-1])
        ranks = np.zeros(len(order))
        ranks[order[1:]] = (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0).cumsum()
        places += [ranks[measured.rows] for measured in experiment.measurements]
    return np.concatenate(places)


def _autocorrelation(correlation: float, count: float) -> float:
    """One-sided: fitting makes neighbours differ, and only a positive correlation makes the errors too small."""
    return upper_tail(correlation * math.sqrt(count * (count + 2) / (count - 1)))


def _normality(row: list[float]) -> float | None:
    return normality_p_value(row[column.COUNT], row[column.SUM : column.FOURTHS + 1])


def _chi_square(row: list[float], freedom: int, used: int) -> float | None:
    """Two-sided. Each side takes the name's share of the freedom that is least against it; one name has all."""
    count, squares = row[column.COUNT], row[column.SQUARES]
    if not count:
        return None
    too_large = special.chdtrc(min(count, freedom), squares)
    too_small = special.chdtr(count - used, squares) if count > used else 1.0
    return min(2 * float(min(too_large, too_small)), 1.0)


def _lack_of_fit(row: list[float], spare_levels: float) -> float | None:
    """F of the replicates' means against their scatter."""
    between, within = min(row[column.LEVELS], spare_levels), row[column.COUNT] - row[column.LEVELS]
    if between < 1 or within < 1 or not row[column.PURE_ERROR] > 1e-20 * row[column.SQUARES]:
        return None
    ratio = row[column.LEVEL_SQUARES] / between / (row[column.PURE_ERROR] / within)
    return float(special.fdtrc(between, within, ratio))
