"""DesignExperiment and DesignExperimentStream."""

from collections.abc import Iterator

from plantfit.v1.design_pb2 import (
    DesignExperimentRequest,
    DesignExperimentResponse,
    DesignExperimentStreamRequest,
    DesignExperimentStreamResponse,
)
from plantfit_service.design.design import design
from plantfit_service.design.size import memory_needed
from plantfit_service.design.space import lay_out_space
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.progress import Report
from plantfit_service.server.call import Call
from plantfit_service.server.mapping.design import write_design
from plantfit_service.server.mapping.design_options import read_design_options
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.server.streaming import stream


def design_experiment(
    request: DesignExperimentRequest, call: Call, report: Report | None = None
) -> DesignExperimentResponse:
    options = read_design_options(request)
    problems = [read_problem(request.problem, call.models)]
    if request.HasField("rival"):
        problems.append(_read_rival(request, call))
    space = lay_out_space(problems, options)
    call.reserve(memory_needed(space, call.threads), "design: these runs, names, samples and draws")

    result = design(space, call.stop, call.map, report)

    response = DesignExperimentResponse()
    write_design(response, result)
    response.work.compilations = sum(problem.model.compilations for problem in problems)
    return response


def design_experiment_stream(
    request: DesignExperimentStreamRequest, call: Call
) -> Iterator[DesignExperimentStreamResponse]:
    return stream(
        DesignExperimentStreamResponse, lambda report: design_experiment(request.request, call, report), call.stop
    )


def _read_rival(request: DesignExperimentRequest, call: Call) -> Problem:
    try:
        return read_problem(request.rival, call.models)
    except InputError as error:
        raise InputError(f"rival.{error.field}", error.cause, error.column) from None
