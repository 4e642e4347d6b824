"""Track."""

from plantfit.v1.track_pb2 import TrackRequest, TrackResponse
from plantfit_service.server.call import Call
from plantfit_service.server.mapping.fields import read_finite
from plantfit_service.server.mapping.track_request import read_calibration, read_confidence, read_plant, read_readings
from plantfit_service.server.mapping.track_response import write_tracked
from plantfit_service.server.mapping.tracking_state import model_digest, read_state, write_state
from plantfit_service.tracking import track as tracking
from plantfit_service.tracking.options import Calibration
from plantfit_service.tracking.variables import Variables
from plantfit_service.tracking.window import Window


def track(request: TrackRequest, call: Call) -> TrackResponse:
    plant, confidence = read_plant(request, call.models), read_confidence(request)
    variables, digest = Variables(plant), model_digest(plant.model.spec)
    readings = read_readings(request.readings, plant.model.spec)
    time = read_finite(request.time, "time") if request.HasField("time") else None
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
