"""Assess and AssessStream."""

from collections.abc import Iterator

from plantfit.v1.assess_pb2 import AssessRequest, AssessResponse, AssessStreamRequest, AssessStreamResponse
from plantfit_service.estimation.problem import Problem
from plantfit_service.inference.assessment import run
from plantfit_service.inference.assessment.grids import POINTS
from plantfit_service.inference.assessment.influence import PANELS
from plantfit_service.inference.assessment.options import AssessOptions
from plantfit_service.progress import Report
from plantfit_service.server.call import Call
from plantfit_service.server.mapping.assess import read_assess_options, write_assessment
from plantfit_service.server.mapping.criteria import reserve_fit
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.server.streaming import stream

_COPIES = 8  # of a large array that may be alive at once
_STATIONS = 30  # of a usual profile


def assess(request: AssessRequest, call: Call, report: Report | None = None) -> AssessResponse:
    options = read_assess_options(request.options)
    problem = read_problem(request.problem, call.models)
    reserve_fit(problem, call)
    _reserve(call, problem, options, draws=request.options.keep_draws)

    result = run.assess(problem, options, call.models, call.stop, call.map, report)

    response = AssessResponse()
    write_assessment(response, result, draws=request.options.keep_draws)
    response.work.compilations += problem.model.compilations
    return response


def assess_stream(request: AssessStreamRequest, call: Call) -> Iterator[AssessStreamResponse]:
    return stream(AssessStreamResponse, lambda report: assess(request.request, call, report), call.stop)


def _reserve(call: Call, problem: Problem, options: AssessOptions, *, draws: bool) -> None:
    """Declares the memory, and checks the size of the response, before the work. Counts are of doubles."""
    model, experiments, unknowns = problem.model.spec, problem.experiments, len(problem.unknowns)
    names, width = len(model.measurable), 1 + len(model.parameters)
    quantities = unknowns + len(options.derived) * len(experiments)
    times = sum(len(each.times if options.times is None else options.times) for each in experiments)
    needs = {  # in memory, and in the response
        "curvature": (len(problem.measurements) * unknowns**2, 0),
        "level_set": (8 * unknowns**2, 8 * unknowns**2),
        "grids": (len(options.grids) * POINTS**2, 3 * len(options.grids) * POINTS**2),
        "profiles": (_STATIONS * unknowns * len(options.profiled or problem.unknowns.names), 0),
        "bootstrap": (options.bootstrap * quantities, draws * options.bootstrap * quantities),
        "posterior": (options.posterior * (quantities + 8), draws * options.posterior * quantities),
        "bands": (times * names * width, 6 * times * names),
        "sensitivity_map": (8 * PANELS * names * width, 8 * len(experiments) * names * width),
    }
    chosen = ["curvature", "profiles"] if options.chooses_nothing else [key for key in needs if getattr(options, key)]
    for key in chosen:
        call.reserve(8 * _COPIES * needs[key][0], f"assess.{key}: what is asked for")
    call.limits.check_response(8 * sum(needs[key][1] for key in chosen))
