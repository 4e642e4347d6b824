"""The memory that a fit's options take, beyond that of one plain search."""

from collections.abc import Iterator

from plantfit_service.estimation.multiple_shooting.segments import count_segments
from plantfit_service.estimation.problem import Covariance, Method, Problem

_DOUBLE = 8
_COPIES = 6  # of a table, on its way through a criterion or a factorisation
_PER_TASK, _PER_SEGMENT = 2000, 8000  # bytes of Python's own


def extra_memory(problem: Problem, threads: int) -> Iterator[tuple[float, str]]:
    """Bytes, each with the option that needs them."""
    options, count, rows = problem.options, len(problem.unknowns), len(problem.measurements)
    search = 0.0
    if not problem.is_plain or options.l1_start:
        search = _COPIES * _DOUBLE * (2 * rows + 3 * count) * (count + 1)
        yield search, f"fit: the derivatives of {rows} measurements by {count} parameters"
    if options.covariance is Covariance.FULL or problem.correlations:
        names = len(problem.measurements.names)
        yield _DOUBLE * (rows * names + 4 * names**4), f"fit.covariance: the correlations of {names} names"
    if options.constraints:
        constraints = len(options.constraints) * len(problem.experiments)
        yield constraints * (_PER_TASK + _COPIES * _DOUBLE * count), f"fit.constraints: {constraints} constraints"
    if options.method is Method.MULTIPLE_SHOOTING:
        search += (size := shooting_memory(problem))
        yield size, "fit.method: the segments of multiple shooting"
    if options.starts > 1:
        search += _COPIES * _DOUBLE * (rows + count) * (len(problem.unknowns.of_experiment(0)) + 1)
        size = options.starts * (_PER_TASK + _COPIES * _DOUBLE * count) + min(threads, options.starts) * search
        yield size, f"fit.starts: {options.starts} starts"


def shooting_memory(problem: Problem) -> float:
    spec = problem.model.spec
    width = len(spec.states) + len(problem.unknowns.of_experiment(0)) + 1
    size = 0.0
    for experiment in problem.experiments:
        segments = count_segments(problem, len(experiment.times))
        results = (len(experiment.times) + segments) * len(spec.measurable) * width
        knots = len(experiment.times) * len(experiment.input_columns) + sum(
            len(each.times) for each in (*spec.inputs, *experiment.inputs)
        )
        size += _COPIES * _DOUBLE * results + segments * (_PER_SEGMENT + 3 * _DOUBLE * knots)
    return size
