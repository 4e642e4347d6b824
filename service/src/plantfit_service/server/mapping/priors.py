"""The Prior and PriorFit messages."""

from collections.abc import Mapping, Sequence

import numpy as np

from plantfit.v1 import problem_pb2
from plantfit_service.errors import InputError
from plantfit_service.estimation.priors import Prior
from plantfit_service.model import spec
from plantfit_service.server.mapping.fields import read_finite, read_floats, read_numbers, read_positive
from plantfit_service.server.mapping.model import is_logarithmic


def read_priors(
    message: problem_pb2.Problem, model: spec.Model, experiments: Sequence[spec.Experiment]
) -> tuple[Prior, ...]:
    priors = [_read_prior(each) for each in message.priors]
    if message.fit.HasField("prior_fit"):
        priors += _read_prior_fit(message.fit.prior_fit, model, [each.name for each in experiments])
    return tuple(priors)


def read_correlations(given: Mapping[str, float], field: str) -> dict[str, float]:
    numbers = read_numbers(given, field)
    for name, value in numbers.items():
        if not -1 < value < 1:
            raise InputError(f"{field}.{name}", f"must lie strictly between -1 and 1, not {value:g}")
    return numbers


def _read_prior(message: problem_pb2.Prior) -> Prior:
    field = f"priors.{message.name}"
    log = is_logarithmic(message.scale, field)
    if not (message.HasField("value") and message.HasField("sigma")):
        raise InputError(field, "needs a `value` and a `sigma`")
    value = (read_positive if log else read_finite)(message.value, f"{field}.value")
    correlation = read_correlations(message.correlation, f"{field}.correlation")
    return Prior(message.name, value, read_positive(message.sigma, f"{field}.sigma"), log, correlation)


def _read_prior_fit(message: problem_pb2.PriorFit, model: spec.Model, experiments: list[str]) -> list[Prior]:
    """The earlier experiments' own parameters drop out. A parameter on the log scale gets a log-normal prior."""
    field, names = "fit.prior_fit", list(message.names)
    values, covariance = (
        read_floats(message.values, f"{field}.values"),
        read_floats(message.covariance, f"{field}.covariance"),
    )
    if not names or len(values) != len(names) or len(covariance) != len(names) ** 2:
        counts = f"{len(names)} names, {len(values)} values and {len(covariance)} entries"
        raise InputError(field, f"needs n names, n values and n*n entries of the covariance, but has {counts}")
    covariance = covariance.reshape(len(names), -1)
    if (covariance.diagonal() <= 0).any():
        raise InputError(field, f"the variance of {names[covariance.diagonal().argmin()]} is not positive")
    sigmas = np.sqrt(covariance.diagonal())
    correlation = covariance / sigmas / sigmas[:, None]
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-6):
        raise InputError(field, "the covariance is not symmetric")
    present = {each.label(experiment): each for each in model.parameters for experiment in experiments}
    kept = [k for k, name in enumerate(names) if name in present or "[" not in name]
    if not kept:
        raise InputError(field, "has no parameter of this problem")
    priors = []
    for k in kept:
        log = names[k] in present and present[names[k]].log and bool(values[k] > 0)
        others = {names[j]: correlation.item(k, j) for j in kept if j > k}
        sigma = sigmas.item(k) / (values.item(k) if log else 1.0)
        priors.append(Prior(names[k], values.item(k), sigma, log, others, field))
    return priors
