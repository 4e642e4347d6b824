"""Simulate."""

import numpy as np

from plantfit.v1.simulate_pb2 import SimulateRequest, SimulateResponse
from plantfit_service.model import spec
from plantfit_service.server.call import Call
from plantfit_service.server.mapping.experiment import DEFAULT_EXPERIMENTS, read_experiments
from plantfit_service.server.mapping.fields import read_floats
from plantfit_service.server.mapping.model import read_model
from plantfit_service.server.mapping.results import write_trajectories, write_work
from plantfit_service.server.mapping.solver import read_solver_options
from plantfit_service.solver import simulate as simulation
from plantfit_service.work import Work

_BAND_COLUMNS = 5
_COPIES = 6  # of the sensitivities, while their errors are computed


def simulate(request: SimulateRequest, call: Call) -> SimulateResponse:
    model = read_model(request.model)
    experiments = read_experiments(request.experiments, model) or DEFAULT_EXPERIMENTS
    times = read_floats(request.times, "simulate.times") if request.times else None
    options = read_solver_options(request.solver)
    time_count = sum(_data_time_count(model, entry) if times is None else len(times) for entry in experiments)
    banded = any(
        (
            request.HasField("covariance"),
            request.HasField("confidence"),
            request.noise_degrees_of_freedom,
            request.noise,
        )
    )
    free = sum(not parameter.fixed for parameter in model.parameters)
    columns = 1 + free * request.sensitivities + _BAND_COLUMNS * banded
    call.limits.check_response(8 * time_count * (1 + len(model.measurable) * columns))
    if banded:
        # Imported on use, since it brings SciPy, which a plain simulation starts faster without.
        from plantfit_service.inference.bands import bands_around
        from plantfit_service.server.mapping import bands

        call.reserve(8 * _COPIES * time_count * len(model.measurable) * free, "simulate.covariance: the bands")
        propagation, noise = bands.read_uncertainty(request, model, experiments)

    compiled = call.models.get(model, experiments)
    trajectories, work = simulation.simulate(
        compiled, experiments, times, request.sensitivities or banded, options, call.stop
    )

    response = SimulateResponse()
    if banded:
        curves = ((each, bands_around(each, propagation, noise)) for each in trajectories)
        bands.write_banded(response.trajectories, curves, sensitivities=request.sensitivities)
    else:
        write_trajectories(response.trajectories, trajectories)
    write_work(response.work, work + Work(compilations=compiled.compilations))
    return response


def _data_time_count(model: spec.Model, experiment: spec.Experiment) -> int:
    return len(np.unique(experiment.times) if model.states else experiment.times)
