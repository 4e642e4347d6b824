"""Discriminate and DiscriminateStream."""

from collections.abc import Iterator, Mapping

from plantfit.v1.discriminate_pb2 import (
    DiscriminateRequest,
    DiscriminateResponse,
    DiscriminateStreamRequest,
    DiscriminateStreamResponse,
)
from plantfit_service.discrimination import discriminate as discrimination
from plantfit_service.discrimination.options import DiscriminateOptions
from plantfit_service.estimation.problem import Problem
from plantfit_service.progress import Report
from plantfit_service.server.call import Call
from plantfit_service.server.mapping.criteria import reserve_fit
from plantfit_service.server.mapping.discriminate import read_candidates, read_options, write_discrimination
from plantfit_service.server.mapping.fit import count_numbers
from plantfit_service.server.streaming import stream

_ARRAYS_PER_ENSEMBLE = 10  # of [sample, measurement] or [sample, unknown], alive at once
_BYTES_PER_TEST = 200


def discriminate(request: DiscriminateRequest, call: Call, report: Report | None = None) -> DiscriminateResponse:
    options = read_options(request.options)
    problems = read_candidates(request.candidates, call.models)
    _declare_needs(problems, options, call)

    result = discrimination.discriminate(problems, options, call.stop, call.map, report)

    response = DiscriminateResponse(significance=options.significance)
    write_discrimination(response, result)
    response.measurements = len(next(iter(problems.values())).measurements)
    response.work.compilations = sum(problem.model.compilations for problem in problems.values())
    return response


def discriminate_stream(request: DiscriminateStreamRequest, call: Call) -> Iterator[DiscriminateStreamResponse]:
    return stream(DiscriminateStreamResponse, lambda report: discriminate(request.request, call, report), call.stop)


def _declare_needs(problems: Mapping[str, Problem], options: DiscriminateOptions, call: Call) -> None:
    fits = [8 * count_numbers(problem, in_parts=False) for problem in problems.values()]
    reducing = options.reduce_all or bool(options.reduce)
    call.limits.check_response(sum(fits) * (1 + reducing) + _BYTES_PER_TEST * len(problems) ** 2)
    for problem, size in zip(problems.values(), fits, strict=True):
        reserve_fit(problem, call)
        trials = len(problem.model.spec.parameters) if options.reduce_all else len(options.reduce)
        call.reserve(4 * size * (1 + 2 * trials), "the fits of all candidates")
    if options.overlap and problems:
        draws, rows = options.overlap.draws, max(len(each.measurements) for each in problems.values())
        unknowns = max(len(each.unknowns) for each in problems.values())
        widest = max(len(each.model.spec.parameters) for each in problems.values())
        numbers = _ARRAYS_PER_ENSEMBLE * (draws * (rows + unknowns + 10) + 2 * rows * unknowns) + 3 * rows * widest**2
        what = f"discriminate.overlap: {draws} draws of {rows} measurements"
        call.reserve(8 * numbers * min(call.threads, len(problems)), what)
