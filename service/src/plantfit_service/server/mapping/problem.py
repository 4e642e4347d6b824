"""The Problem message."""

import math
from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise

from plantfit.v1 import problem_pb2
from plantfit_service.errors import InputError, suggestion
from plantfit_service.estimation.measurements import names_with_own_sigmas
from plantfit_service.estimation.problem import DEFAULT_OPTIONS, Covariance, FitOptions, Loss, Method, Problem
from plantfit_service.model import spec
from plantfit_service.model.cache import ModelCache
from plantfit_service.server.mapping.experiment import read_experiments
from plantfit_service.server.mapping.fields import read_choice, read_positive, set_fields
from plantfit_service.server.mapping.model import read_model
from plantfit_service.server.mapping.priors import read_correlations, read_priors
from plantfit_service.server.mapping.smoothing import DEFAULT_SMOOTHING, read_smoothing_options
from plantfit_service.server.mapping.solver import read_solver_options
from plantfit_service.solver.options import SolverOptions

_COVARIANCES: dict[int, Covariance] = {
    problem_pb2.COVARIANCE_SCALED: Covariance.SCALED,
    problem_pb2.COVARIANCE_KNOWN: Covariance.KNOWN,
    problem_pb2.COVARIANCE_DIAGONAL: Covariance.DIAGONAL,
    problem_pb2.COVARIANCE_FULL: Covariance.FULL,
}
_METHODS: dict[int, Method] = {
    problem_pb2.FIT_METHOD_SINGLE_SHOOTING: Method.SINGLE_SHOOTING,
    problem_pb2.FIT_METHOD_SMOOTHING: Method.SMOOTHING,
    problem_pb2.FIT_METHOD_MULTIPLE_SHOOTING: Method.MULTIPLE_SHOOTING,
}
_LOSSES: dict[int, Loss] = {
    problem_pb2.LOSS_SQUARES: Loss.SQUARES,
    problem_pb2.LOSS_L1: Loss.L1,
    problem_pb2.LOSS_HUBER: Loss.HUBER,
}
_DEFAULT_SOLVER = SolverOptions()
_CHOICES: dict[str, Mapping[int, object]] = {"covariance": _COVARIANCES, "method": _METHODS, "loss": _LOSSES}


def read_problem(message: problem_pb2.Problem, models: ModelCache) -> Problem:
    """Checks the problem, and compiles its model if that is new."""
    model, given = read_model(message.model), set_fields(message)
    experiments = read_experiments(given.get("experiments", ()), model)
    sigmas, relative, correlations = read_noise_model(noise := given.get("noise", ())[:], model)
    for entry in noise:
        if not (entry.HasField("sigma") or entry.name in relative) and entry.name in names_with_own_sigmas(experiments):
            del sigmas[entry.name]
    options = read_fit_options(given["fit"]) if "fit" in given else DEFAULT_OPTIONS
    solver = read_solver_options(given["solver"]) if "solver" in given else _DEFAULT_SOLVER
    smoothing = read_smoothing_options(given["smoothing"], model) if "smoothing" in given else DEFAULT_SMOOTHING
    priors = read_priors(message, model, experiments) if "priors" in given or "fit" in given else ()
    compiled = models.get(model, experiments)
    return Problem(compiled, experiments, sigmas, options, solver, smoothing, relative, correlations, priors)


def read_noise_model(
    messages: Iterable[problem_pb2.Noise], model: spec.Model
) -> tuple[dict[str, float], dict[str, float], dict[tuple[str, str], float]]:
    """The sigmas, the relative parts and the correlations."""
    sigmas: dict[str, float] = {}
    relative: dict[str, float] = {}
    correlations: dict[tuple[str, str], float] = {}
    for message in messages:
        name, field = message.name, f"noise.{message.name}"
        if name not in model.measurable:
            raise InputError(field, f"is not a state or an output{suggestion(name, model.measurable)}")
        if name in sigmas:
            raise InputError(field, "is given twice")
        if message.HasField("relative"):
            relative[name] = read_positive(message.relative, f"{field}.relative")
        if name in relative and not message.sigma:
            sigmas[name] = 0.0
        else:
            sigmas[name] = read_positive(message.sigma, f"{field}.sigma") if message.HasField("sigma") else 1.0
        for other, value in read_correlations(message.correlation, f"{field}.correlation").items():
            place = f"{field}.correlation.{other}"
            if other == name or other not in model.measurable:
                raise InputError(place, f"is not another state or output{suggestion(other, model.measurable)}")
            if correlations.setdefault((min(name, other), max(name, other)), value) != value:
                raise InputError(place, f"differs from the correlation given under {other}")
    return sigmas, relative, correlations


def read_fit_options(message: problem_pb2.FitOptions) -> FitOptions:
    given = {field.name: value for field, value in message.ListFields() if field.name != "prior_fit"}
    if not given:
        return DEFAULT_OPTIONS
    for name in given.keys() & _CHOICES.keys():
        given[name] = read_choice(given[name], _CHOICES[name], f"fit.{name}")
    for name in ("huber_threshold", "max_time_shift", "starts", "segments"):
        read_positive(given.get(name, 1), f"fit.{name}")
    given.update(constraints=tuple(message.constraints), regularisation=tuple(message.regularisation))
    options = FitOptions(**given)
    _check_options(options, given)
    return options


def _check_options(options: FitOptions, given: Collection[str]) -> None:
    if not 0.001 <= options.confidence < 1:  # far below that, a region's radius rounds to 0
        raise InputError("fit.confidence", f"must lie between 0.001 and 1, such as 0.95, not {options.confidence}")
    if "huber_threshold" in given and options.loss is not Loss.HUBER:
        raise InputError("fit.huber_threshold", 'has a meaning only with loss = "huber"')
    if not 0.1 <= options.huber_threshold <= 100:
        raise InputError("fit.huber_threshold", f"must lie between 0.1 and 100, not {options.huber_threshold:g}")
    if "segments" in given and options.method is not Method.MULTIPLE_SHOOTING:
        raise InputError("fit.segments", 'has a meaning only with method = "multiple_shooting"')
    weights = options.regularisation
    if not all(0 <= weight < math.inf for weight in weights) or any(a <= b for a, b in pairwise(weights)):
        raise InputError("fit.regularisation", "the weights must fall from each to the next, and none may be negative")
