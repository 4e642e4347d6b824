"""What a comparison must know about a problem's criterion."""

from dataclasses import replace

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.estimation.criteria.refusals import check_criterion
from plantfit_service.estimation.criteria.robust import huber_loss
from plantfit_service.estimation.problem import Loss, Method, Problem
from plantfit_service.model.spec import Floats


def check_candidate(problem: Problem) -> None:
    """Refuses a problem whose fit has no likelihood that could be set against another's."""
    _ = problem.measurements  # refuses a problem without any
    check_criterion(problem)
    if problem.options.regularisation:
        cause = "a penalised fit has no greatest likelihood to compare; remove it, or state it as priors"
        raise InputError("fit.regularisation", cause)
    if problem.options.method is Method.SMOOTHING:
        cause = "smoothing lets the curves depart from the model, so that a wrong model fits too; choose shooting"
        raise InputError("fit.method", cause)


def without_priors(problem: Problem) -> Problem:
    return replace(problem, priors=()) if problem.priors else problem


def noise_model(problem: Problem) -> dict[str, object]:
    """The settings that decide the likelihood, by their place in a problem file."""
    options, measured = problem.options, problem.measurements.names
    settings: dict[str, object] = {
        "fit.covariance": options.covariance.value,
        "fit.loss": options.loss.value,
        "fit.huber_threshold": options.huber_threshold if options.loss is Loss.HUBER else None,
        "fit.max_time_shift": options.max_time_shift,
        "fit.estimate_time_sigma": options.estimate_time_sigma,
    }
    settings |= {f"noise.{name}.relative": value for name, value in problem.relative.items() if name in measured}
    for names, value in problem.correlations.items():
        settings["noise.{}.correlation.{}".format(*sorted(names))] = value
    return settings


def is_least_squares(problem: Problem) -> bool:
    """Whether the weights are fixed and the noise normal, so that F tests apply."""
    return problem.minimises_squares and not problem.has_unknown_weights


def freedoms(problem: Problem) -> int:
    """The unknowns, less one for each equality among them."""
    return len(problem.unknowns) - int(problem.constraints.equalities.sum())


def huber_gain(smaller: Floats, larger: Floats, threshold: float, freedom: int) -> float:
    """The fall in Huber's loss between two sets of residuals on one scale, times mean(psi') / mean(psi^2).

    That factor makes it chi-square whatever the shape of the noise.
    """
    fall = huber_loss(smaller, threshold).sum() - huber_loss(larger, threshold).sum()
    pulls = larger.clip(-threshold, threshold)
    slope, squares = np.mean(np.abs(larger) <= threshold), pulls @ pulls / freedom
    return float(fall * slope / max(squares, np.finfo(float).eps))
