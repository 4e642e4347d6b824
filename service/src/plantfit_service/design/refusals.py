"""What a design cannot honour."""

from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Extra, Problem

_REFUSED = {
    Extra.ROBUST_LOSS: (
        "the errors that it promises are those of least squares. Switch the outliers off, and use squares"
    ),
    Extra.REGULARISATION: "that is no knowledge of the parameters. Give priors instead",
    Extra.TIME_SIGMAS: "it takes the time of every sample as exact. Remove the column",
}


def refuse_unsupported(problem: Problem) -> None:
    for what, place in problem.extras.items():
        if what in _REFUSED:
            raise InputError(place, f"a design cannot take {what}: {_REFUSED[what]}")
    if problem.constraints and problem.constraints.equalities.any():
        raise InputError("fit.constraints", "a design cannot take an equality; define one parameter by the others")
