"""How large a fit by smoothing may grow. It loads nothing heavy, so that a server can ask before it begins."""

from plantfit_service.estimation.problem import Problem

_GROWTH = 8  # of the knots, by refinement
_AMPLE_KNOTS, _SPARE_BYTES = 8192, 2**26


def first_knots(problem: Problem) -> float:
    """At least as many knots as the bases start with. A break counts for the splines that it adds."""
    knots, density = 0.0, problem.smoothing.knot_density or 0.0
    for experiment in problem.experiments:
        if len(experiment.times):
            steps = sum(len(each.times) for each in (*problem.model.spec.inputs, *experiment.inputs))
            steps += len(experiment.times) * bool(experiment.input_columns)
            knots += 32 + len(experiment.times) + 5 * steps + density * abs(experiment.times.max() - experiment.start)
    return knots


def most_knots(problem: Problem) -> float:
    """Where refinement ends."""
    first = first_knots(problem)
    if problem.smoothing.knot_density:
        return first
    return min(max(_GROWTH * first, _AMPLE_KNOTS), 2 * first + _SPARE_BYTES / _bytes_per_knot(problem))


def memory_needed(problem: Problem) -> float:
    """Bytes: the band matrices and the points of all knots, and the dense matrices of the delta method."""
    dense = 8 * 8 * len(problem.measurements) * len(problem.unknowns)
    return most_knots(problem) * _bytes_per_knot(problem) + dense


def _bytes_per_knot(problem: Problem) -> int:
    spec = problem.model.spec
    n = len(spec.states)
    return 8 * (36 * n * n + n * (6 * len(spec.parameters) + 100) + 5 * len(spec.inputs) + 300)
