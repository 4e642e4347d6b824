"""The call of Simulate."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from plantfit.calls.base import Call, checked, problem_call
from plantfit.calls.earlier import estimates_for
from plantfit.errors import InputError, naming
from plantfit.problem import Problem
from plantfit.results.fit import FitResult
from plantfit.results.shared import Matrix
from plantfit.results.simulate import SimulateResult


def simulate(
    problem: Problem,
    *,
    times: Sequence[float] | None = None,
    sensitivities: bool | None = None,
    fit: FitResult | None = None,
    covariance: Matrix | Mapping[str, Any] | None = None,
    noise_degrees_of_freedom: float | None = None,
    confidence: float | None = None,
    noise: Mapping[str, Any] | None = None,
    timeout: float | None = None,
) -> Call[SimulateResult]:
    """Computes the states and outputs. The options override the problem's `[simulate]`.

    A `covariance` adds bands. A `fit` gives the parameters' values, and all four options of the bands.
    """
    bands: dict[str, Any] = {
        "covariance": covariance,
        "noise_degrees_of_freedom": noise_degrees_of_freedom,
        "confidence": confidence,
        "noise": noise,
    }
    if fit is not None:
        with naming(checked(problem).path):
            problem, defaults = _under(fit, problem)
        bands = {name: defaults[name] if given is None else given for name, given in bands.items()}
    return problem_call("Simulate", SimulateResult, problem, timeout, times=times, sensitivities=sensitivities, **bands)


def _under(fit: FitResult, problem: Problem) -> tuple[Problem, dict[str, Any]]:
    """The problem at a fit's estimates, and the options for its bands."""
    model, estimates = problem.proto.model, estimates_for(problem, fit)
    names = list(estimates)
    if endless := [name for name in names if not math.isfinite(fit.parameters[name].standard_error)]:
        raise InputError(
            f"the fit does not determine {', '.join(endless)}, so it has no covariance. "
            "Assess gives bands for all that it does determine: use `plantfit assess --bands`"
        )
    measurable = {each.name for each in model.states} | {each.name for each in model.outputs}
    noise = {
        each.name: {key: value for key in ("sigma", "relative") if (value := getattr(each, key))}
        for each in fit.proto.new_noise
        if each.name in measurable and (each.sigma or each.relative)
    }
    covariance: Any = fit.covariance
    if names != covariance.names:
        covariance = {"names": names, "values": [covariance[row, column] for row in names for column in names]}
    options = {
        "covariance": covariance,
        "noise_degrees_of_freedom": fit.noise_degrees_of_freedom,
        "confidence": fit.confidence,
        "noise": noise,
    }
    return problem.with_values(estimates), options
