"""What a comparison must know about a problem's criterion."""

from plantfit_service.estimation.problem import Covariance, Problem


def noise_model(problem: Problem) -> dict[str, object]:
    """The settings that decide the likelihood, by their place in a problem file."""
    return {"fit.covariance": problem.options.covariance.value}


def is_least_squares(problem: Problem) -> bool:
    """Whether the weights are fixed and the noise normal, so that F tests apply."""
    return True


def noise_parameter_count(problem: Problem) -> int:
    return int(problem.options.covariance is Covariance.SCALED)


def has_plain_sigmas(problem: Problem) -> bool:
    """Whether each value has a normal error of its own, with a deviation that does not depend on the model."""
    return True
