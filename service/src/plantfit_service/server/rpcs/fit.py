"""Fit and FitStream."""

from collections.abc import Iterator

from plantfit.v1.fit_pb2 import FitRequest, FitResponse, FitStreamRequest, FitStreamResponse
from plantfit_service.estimation import fit as estimation
from plantfit_service.estimation.optimiser.factor import MOST_DENSE
from plantfit_service.estimation.problem import Problem
from plantfit_service.inference.uncertainty import linearised_uncertainty
from plantfit_service.progress import Report
from plantfit_service.server.call import Call
from plantfit_service.server.mapping.criteria import reserve_fit
from plantfit_service.server.mapping.fit import write_fit
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.server.mapping.results import write_warnings
from plantfit_service.server.mapping.smoothing import reserve_smoothing, unused_smoothing
from plantfit_service.server.streaming import stream


def fit(request: FitRequest, call: Call, report: Report | None = None) -> FitResponse:
    problem = read_problem(request.problem, call.models)
    call.limits.check_response(8 * _count_numbers(problem))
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


def _count_numbers(problem: Problem) -> int:
    """The doubles in the response: the residuals, the curves, and two matrices unless they may come in parts."""
    rows = sum([len(experiment.times) for experiment in problem.experiments])
    curves = rows * (1 + len(problem.model.spec.measurable))
    unknowns = problem.unknowns
    side = len(unknowns.names) if len(unknowns.names) - len(unknowns.shared) <= MOST_DENSE else len(unknowns.shared)
    return 2 * side**2 + 4 * len(problem.measurements) + curves
