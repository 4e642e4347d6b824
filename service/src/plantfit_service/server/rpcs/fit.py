"""Fit and FitStream."""

from collections.abc import Iterator

from plantfit.v1.fit_pb2 import FitRequest, FitResponse, FitStreamRequest, FitStreamResponse
from plantfit_service.estimation import fit as estimation
from plantfit_service.inference.uncertainty import linearised_uncertainty
from plantfit_service.progress import Report
from plantfit_service.server.call import Call
from plantfit_service.server.mapping.criteria import reserve_fit
from plantfit_service.server.mapping.fit import count_numbers, expects_parts, write_fit
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.server.mapping.results import write_warnings
from plantfit_service.server.mapping.smoothing import reserve_smoothing, unused_smoothing
from plantfit_service.server.streaming import stream


def fit(request: FitRequest, call: Call, report: Report | None = None) -> FitResponse:
    problem = read_problem(request.problem, call.models)
    call.limits.check_response(8 * count_numbers(problem, in_parts=expects_parts(problem)))
    reserve_smoothing(problem, call)
    reserve_fit(problem, call)

    result = estimation.fit(problem, call.stop, report, call.map)

    response = FitResponse()
    write_fit(response, result, linearised_uncertainty(result, call.stop))
    write_warnings(response.warnings, unused_smoothing(problem))
    response.work.compilations = problem.model.compilations
    return response


def fit_stream(request: FitStreamRequest, call: Call) -> Iterator[FitStreamResponse]:
    return stream(FitStreamResponse, lambda report: fit(request.request, call, report), call.stop)
