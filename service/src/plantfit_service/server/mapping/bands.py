"""The covariance that Simulate takes, and the bands around trajectories."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

from plantfit.v1 import simulate_pb2, trajectory_pb2
from plantfit_service.errors import InputError, suggestion
from plantfit_service.estimation.block_matrix import among
from plantfit_service.estimation.problem import FitOptions
from plantfit_service.inference.bands import Bands
from plantfit_service.inference.fitted_noise import NewNoise
from plantfit_service.inference.propagation import Propagation, propagation_of_matrix
from plantfit_service.model import spec
from plantfit_service.server.mapping.fields import write_floats
from plantfit_service.server.mapping.matrix import read_matrix
from plantfit_service.server.mapping.problem import read_noise_model
from plantfit_service.server.mapping.results import write_trajectories
from plantfit_service.solver.simulate import Trajectory

_FIELD = "simulate.covariance"
_LEAST_FREEDOM = 0.5


def read_uncertainty(
    request: simulate_pb2.SimulateRequest, model: spec.Model, experiments: Sequence[spec.Experiment]
) -> tuple[Propagation, dict[str, NewNoise]]:
    if not request.covariance.names:
        raise InputError(_FIELD, "names no parameter, and there are no bands without it")
    if request.HasField("confidence") and not 0 < request.confidence < 1:
        raise InputError("simulate.confidence", f"must lie between 0 and 1, such as 0.95, not {request.confidence}")
    if request.noise_degrees_of_freedom and request.noise_degrees_of_freedom < _LEAST_FREEDOM:
        cause = f"must be 0, or at least {_LEAST_FREEDOM}, not {request.noise_degrees_of_freedom:g}"
        raise InputError("simulate.noise_degrees_of_freedom", cause)
    names, confidence = tuple(request.covariance.names), request.confidence or FitOptions.confidence
    _check_names(names, model, experiments)
    matrix = among(read_matrix(request.covariance, _FIELD), np.arange(len(names)))
    propagation = propagation_of_matrix(names, matrix, confidence, request.noise_degrees_of_freedom, _FIELD)
    sigmas, relative, _ = read_noise_model(request.noise, model)  # a correlation changes no pointwise band
    return propagation, {name: NewNoise(sigma, relative.get(name, 0.0)) for name, sigma in sigmas.items()}


def _check_names(names: tuple[str, ...], model: spec.Model, experiments: Sequence[spec.Experiment]) -> None:
    free = dict.fromkeys(p.label(each.name) for p in model.parameters if not p.fixed for each in experiments)
    for name in names:
        if name not in free:
            raise InputError(_FIELD, f"{name!r} is no parameter that a fit may move{suggestion(name, free)}")
    if len(set(names)) < len(names):
        raise InputError(_FIELD, f"names {max(names, key=names.count)!r} twice")


def write_banded(
    messages: RepeatedCompositeFieldContainer[trajectory_pb2.Trajectory],
    curves: Iterable[tuple[Trajectory, Bands]],
    *,
    sensitivities: bool,
) -> None:
    for trajectory, bands in curves:
        write_trajectories(messages, [trajectory if sensitivities else replace(trajectory, parameters=())])
        for k, series in enumerate(messages[-1].series):
            write_floats(series, standard_errors=bands.standard_errors[:, k])
            for kind, reach in (
                ("confidence", bands.confidence[:, k]),
                ("prediction", bands.prediction.get(series.name)),
            ):
                if reach is not None:
                    with np.errstate(all="ignore"):
                        ends = {
                            f"{kind}_lower": trajectory.values[:, k] - reach,
                            f"{kind}_upper": trajectory.values[:, k] + reach,
                        }
                        write_floats(series, **ends)
