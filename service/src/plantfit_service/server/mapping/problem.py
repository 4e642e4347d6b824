"""The Problem message."""

from collections.abc import Iterable

from plantfit.v1 import problem_pb2
from plantfit_service.errors import InputError, suggestion
from plantfit_service.estimation.problem import Covariance, FitOptions, Method, Problem
from plantfit_service.model import spec
from plantfit_service.model.cache import ModelCache
from plantfit_service.server.mapping.experiment import read_experiments
from plantfit_service.server.mapping.fields import read_choice, read_positive
from plantfit_service.server.mapping.model import read_model
from plantfit_service.server.mapping.smoothing import read_smoothing_options
from plantfit_service.server.mapping.solver import read_solver_options

_COVARIANCES: dict[int, Covariance] = {
    problem_pb2.COVARIANCE_UNSPECIFIED: Covariance.SCALED,
    problem_pb2.COVARIANCE_SCALED: Covariance.SCALED,
    problem_pb2.COVARIANCE_KNOWN: Covariance.KNOWN,
}
_METHODS: dict[int, Method] = {
    problem_pb2.METHOD_UNSPECIFIED: Method.SINGLE_SHOOTING,
    problem_pb2.METHOD_SINGLE_SHOOTING: Method.SINGLE_SHOOTING,
    problem_pb2.METHOD_SMOOTHING: Method.SMOOTHING,
}


def read_problem(message: problem_pb2.Problem, models: ModelCache) -> Problem:
    """Checks the problem, and compiles its model if that is new."""
    model = read_model(message.model)
    experiments = read_experiments(message.experiments, model)
    sigmas = read_noise(message.noise, model)
    options, solver = read_fit_options(message.fit), read_solver_options(message.solver)
    smoothing = read_smoothing_options(message.smoothing, model)
    return Problem(models.get(model, experiments), experiments, sigmas, options, solver, smoothing)


def read_noise(messages: Iterable[problem_pb2.Noise], model: spec.Model) -> dict[str, float]:
    sigmas: dict[str, float] = {}
    for message in messages:
        field = f"noise.{message.name}"
        if message.name not in model.measurable:
            raise InputError(field, f"is not a state or an output{suggestion(message.name, model.measurable)}")
        if message.name in sigmas:
            raise InputError(field, "is given twice")
        sigmas[message.name] = read_positive(message.sigma, f"{field}.sigma") if message.HasField("sigma") else 1.0
    return sigmas


def read_fit_options(message: problem_pb2.FitOptions) -> FitOptions:
    if message.HasField("confidence") and not 0 < message.confidence < 1:
        raise InputError("fit.confidence", f"must lie between 0 and 1, such as 0.95, not {message.confidence}")
    return FitOptions(
        covariance=read_choice(message.covariance, _COVARIANCES, "fit.covariance"),
        confidence=message.confidence or FitOptions.confidence,
        max_iterations=message.max_iterations if message.HasField("max_iterations") else FitOptions.max_iterations,
        method=read_choice(message.method, _METHODS, "fit.method"),
    )
