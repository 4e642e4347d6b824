"""The keyword `fit`, by which a call builds on an earlier fit."""

from plantfit.errors import InputError
from plantfit.problem import Problem, experiment_names
from plantfit.results.fit import FitResult


def checked_fit(fit: object) -> FitResult:
    """The argument, if it is the result of a fit."""
    if not isinstance(fit, FitResult):
        raise InputError(f"fit: expected the result of client.fit, found a {type(fit).__name__}")
    return fit


def estimates_for(problem: Problem, fit: FitResult) -> dict[str, float]:
    """A fit's estimates, without those that belong to experiments which this problem does not have."""
    here = {f"{name}]" for name in experiment_names(problem.proto)}
    estimates = checked_fit(fit).values
    return {name: value for name, value in estimates.items() if "[" not in name or name.partition("[")[2] in here}
