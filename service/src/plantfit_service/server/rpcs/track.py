"""Track."""

from plantfit.v1.track_pb2 import TrackRequest, TrackResponse
from plantfit_service.server.call import Call
from plantfit_service.server.mapping.track_request import (
    read_calibration,
    read_confidence,
    read_plant,
    read_readings,
    read_time,
)
from plantfit_service.server.mapping.track_response import write_tracked
from plantfit_service.server.mapping.tracking_state import model_digest, read_state, write_state
from plantfit_service.tracking import track as tracking
from plantfit_service.tracking.forecast import MOST_STEPS
from plantfit_service.tracking.options import Calibration, Plant
from plantfit_service.tracking.variables import Variables
from plantfit_service.tracking.window import Window


def track(request: TrackRequest, call: Call) -> TrackResponse:
    plant, confidence = read_plant(request, call.models), read_confidence(request)
    variables, digest = Variables(plant), model_digest(plant.model.spec)
    readings = read_readings(request.readings, plant.model.spec)
    time = read_time(request.time, "time") if request.HasField("time") else None
    _reserve(call, plant, len(variables), len(request.state.times), len(readings))
    origin: Window | Calibration | None = None
    if request.HasField("state"):
        origin = read_state(request.state, digest, plant.model.spec, variables)
    elif request.HasField("fit"):
        origin = read_calibration(request.fit)

    result = tracking.track(plant, variables, origin, readings, time, call.stop)

    response = TrackResponse(experiment=plant.experiment.name if request.problem.experiments else "")
    write_tracked(response, result, plant, variables, confidence)
    write_state(response.state, digest, result.window)
    response.work.compilations = plant.model.compilations
    return response


def _reserve(call: Call, plant: Plant, variables: int, stored_nodes: int, readings: int) -> None:
    """Each node has matrices of variables by variables and names, in a few copies."""
    horizon, leads, names = plant.options.horizon, len(plant.options.forecast), len(plant.model.spec.measurable)
    call.limits.check("measurements", readings, "readings", "readings")
    call.limits.check_response(8 * (2 * variables**2 + horizon * (2 * variables + 3 * names) + 6 * leads * names))
    per_node = 8 * 8 * variables * (variables + names)
    call.reserve(per_node * (max(horizon, stored_nodes) + 1), f"track.horizon: {horizon} times")
    if leads:
        call.reserve(per_node * (leads + MOST_STEPS), f"track.forecast: {leads} times")
