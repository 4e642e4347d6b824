"""Responses that follow from others. They make an unknown full covariance singular, whatever the model."""

from collections.abc import Sequence

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.estimation.criteria.patterns import Pattern
from plantfit_service.estimation.problem import Problem
from plantfit_service.findings import spell_sum
from plantfit_service.model.spec import Floats

_FINEST_DIGIT = 1e-7  # of a column's largest value
_LEAST_SHARE = 0.02  # of a dependence, for a response to be named in it
_REMEDY = 'Leave one of them out, fit independent combinations of them as outputs, or use covariance = "diagonal"'


def refuse_dependent_data(problem: Problem, patterns: list[Pattern]) -> None:
    """Looks for a combination that varies no more than the rounding of the data would make it (Box et al., 1973)."""
    measurements = problem.measurements
    for pattern in patterns:
        if any(set(pattern.names) < set(other.names) for other in patterns):
            continue
        names, values = [measurements.names[k] for k in pattern.names], measurements.values[pattern.places]
        if len(values) <= len(names):
            cause = f"{len(values)} rows hold all of {', '.join(names)}: too few to estimate their covariance"
            raise InputError("fit.covariance", f'{cause}. Add rows, or use covariance = "diagonal"')
        digits = np.array([_last_digit(column) for column in values.T])
        _, sizes, axes = np.linalg.svd((values - values.mean(axis=0)) / digits, full_matrices=False)
        if len(names) > 1 and sizes[-1] ** 2 <= 2 * (len(values) - 1) / 12:
            weights = axes[-1] / digits
            shares = np.abs(weights) * np.maximum(values.std(axis=0), digits)
            weights = np.where(shares > 0.1 * _LEAST_SHARE * shares.max(), weights / weights[shares.argmax()], 0.0)
            relation = f"{spell_sum(weights, names)} = {values.mean(axis=0) @ weights:.4g}"
            cause = f"the responses are linearly dependent: in every row, {relation} to within rounding"
            raise InputError("fit.covariance", f"{cause}. {_REMEDY}")


def refuse_dependent_residuals(names: Sequence[str], patterns: list[Pattern], correlation: Floats) -> None:
    for pattern in patterns:
        sizes, axes = np.linalg.eigh(pattern.part_of(correlation))
        if sizes[0] < 1e-9:
            named = ", ".join(names[k] for k in pattern.names[np.abs(axes[:, 0]) > _LEAST_SHARE])
            cause = (
                f"the residuals of {named} are linearly dependent, so their covariance is singular: one follows "
                "from the others, or there are too few rows for so many parameters"
            )
            raise InputError("fit.covariance", f"{cause}. {_REMEDY}")


def _last_digit(values: Floats) -> float:
    """The power of ten to which the values were rounded, but no coarser than a tenth of their range."""
    largest = float(np.abs(values).max()) or 1.0
    digit = 10 ** np.floor(np.log10(max(float(np.ptp(values)) / 10, _FINEST_DIGIT * largest)))
    while digit > _FINEST_DIGIT * largest and np.abs(values / digit - np.round(values / digit)).max() > 1e-6:
        digit /= 10
    return float(digit)
