"""F tests on split data, which need no nesting (Stortelder 1998, appendix 1.C)."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations

import numpy as np

from plantfit_service.discrimination.comparable import common_order
from plantfit_service.discrimination.fitting import Failure, Fitted, attempt
from plantfit_service.discrimination.likelihood import is_least_squares
from plantfit_service.discrimination.statistics import SplitTest, Variance, split_test
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.variants import keeping, starting_at
from plantfit_service.findings import Finding
from plantfit_service.parallel import Map
from plantfit_service.stop import Stop


def check_split(problems: Mapping[str, Problem]) -> None:
    for name, problem in problems.items():
        if not is_least_squares(problem) or problem.correlations or problem.has_time_errors:
            cause = "split data are compared by F tests, which need least squares with independent, fixed weights"
            raise InputError("discriminate.split", cause)
        needed, found = 2 * len(problem.unknowns) + 2, len(problem.measurements)
        if found < needed:
            cause = f"to fit {name!r} to each half takes {needed} measurements, and there are {found}"
            raise InputError("discriminate.split", cause)


def split_tests(
    fits: Mapping[str, Fitted], significance: float, stop: Stop, spread: Map
) -> tuple[dict[tuple[str, str], SplitTest], list[Finding]]:
    """The test of every two candidates that can be fitted to both halves."""
    halves, findings = {}, []
    for name, outcome in zip(fits, spread(partial(_fit_halves, stop), fits.values()), strict=True):
        if isinstance(outcome, Failure):
            message = f"{name} has no tests on split data: {outcome.cause}."
            findings.append(Finding("NOT_ASSESSED", message, (name,)))
        else:
            halves[name] = outcome
    return {(a, b): split_test(halves[a], halves[b], significance) for a, b in combinations(halves, 2)}, findings


def _fit_halves(stop: Stop, whole: Fitted) -> tuple[Variance, Variance] | Failure:
    """The measurements go to the two halves in turn, so that each half spans every experiment, name and period."""
    problem = starting_at(whole.problem, whole.fit.values)
    first = np.zeros(len(problem.measurements), bool)
    first[common_order(problem)[::2]] = True
    variances = []
    for kept in (first, ~first):
        half = attempt(stop, keeping(problem, kept))
        if isinstance(half, Failure):
            return half
        if not half.converged:
            return Failure(f"its fit to one half did not converge ({half.fit.minimum.message})")
        variances.append(Variance(0.0 if half.exact else half.fit.minimum.cost, int(kept.sum()) - half.rank))
    return variances[0], variances[1]
