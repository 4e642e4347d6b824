"""The SmoothingOptions and Smoothing messages."""

from collections.abc import Sequence

from plantfit.v1 import model_pb2, smoothing_pb2
from plantfit_service.errors import InputError, suggestion
from plantfit_service.estimation.problem import Method, Problem
from plantfit_service.estimation.smoothing.options import LEAST_WEIGHT, MOST_WEIGHT, Shape, SmoothingOptions
from plantfit_service.estimation.smoothing.outcome import Smoothing
from plantfit_service.estimation.smoothing.size import first_knots, memory_needed
from plantfit_service.findings import Finding
from plantfit_service.model.checks import require_distinct
from plantfit_service.model.spec import Model
from plantfit_service.server.call import Call
from plantfit_service.server.mapping.fields import read_bounds, read_choice, read_positive
from plantfit_service.server.mapping.results import write_trajectories

_SHAPES: dict[int, Shape] = {
    smoothing_pb2.SMOOTH_SHAPE_FREE: Shape.FREE,
    smoothing_pb2.SMOOTH_SHAPE_POSITIVE: Shape.POSITIVE,
    smoothing_pb2.SMOOTH_SHAPE_BOUNDED: Shape.BOUNDED,
    smoothing_pb2.SMOOTH_SHAPE_INCREASING: Shape.INCREASING,
    smoothing_pb2.SMOOTH_SHAPE_DECREASING: Shape.DECREASING,
}
DEFAULT_SMOOTHING = SmoothingOptions()


def read_smoothing_options(message: smoothing_pb2.SmoothingOptions, model: Model) -> SmoothingOptions:
    if not message.ListFields():
        return DEFAULT_SMOOTHING
    states = [state.name for state in model.states]
    require_distinct((each.name for each in message.bounds), "smoothing.bounds")
    ranges = {each.name: each for each in message.bounds}
    for table, names in (("shapes", message.shapes), ("bounds", ranges)):
        for name in sorted(set(names) - set(states)):
            raise InputError(f"smoothing.{table}.{name}", f"is not a state{suggestion(name, states)}")
    shapes = {
        name: read_choice(shape, _SHAPES, f"smoothing.shapes.{name}")
        for name, shape in sorted(message.shapes.items())
        if shape != smoothing_pb2.SMOOTH_SHAPE_UNSPECIFIED
    }
    positive = {state.name for state in model.states if state.positive and shapes.get(state.name) is not Shape.FREE}
    positive |= {name for name, shape in shapes.items() if shape is Shape.POSITIVE}
    bounds = {name: _read_bounds(ranges[name], name, name in positive) for name in sorted(ranges)}
    weight, density = (
        read_positive(getattr(message, key), f"smoothing.{key}") if message.HasField(key) else None
        for key in ("weight", "knot_density")
    )
    if weight and not LEAST_WEIGHT <= weight <= MOST_WEIGHT:
        raise InputError("smoothing.weight", f"must lie between {LEAST_WEIGHT:g} and {MOST_WEIGHT:g}, not {weight:g}")
    return SmoothingOptions(shapes, bounds, weight, density)


def _read_bounds(message: model_pb2.Bounds, name: str, positive: bool) -> tuple[float, float]:
    lower, upper = read_bounds(message)
    if not lower < upper:
        raise InputError(f"smoothing.bounds.{name}", f"the lower bound {lower:g} must lie below the upper, {upper:g}")
    if positive and upper <= 0:
        raise InputError(f"smoothing.bounds.{name}", f"a positive state cannot stay below {upper:g}")
    return lower, upper


def reserve_smoothing(problem: Problem, call: Call) -> None:
    """Declares the memory that the knots need, and the size of their curves in the response."""
    if problem.options.method is Method.SMOOTHING:
        knots, spec = first_knots(problem), problem.model.spec
        place = "smoothing.knot_density" if problem.smoothing.knot_density else "fit.method"
        call.reserve(memory_needed(problem), f"{place}: smoothing with {knots:.3g} knots")
        call.limits.check_response(int(16 * knots * (2 + len(spec.states) + len(spec.measurable))))


def unused_smoothing(problem: Problem) -> list[Finding]:
    """No error, so that a smoothed problem can be shot as it stands."""
    if problem.smoothing is DEFAULT_SMOOTHING or problem.options.method is Method.SMOOTHING:
        return []
    return [Finding("UNUSED", 'The options under [smoothing] have no effect without [fit] method = "smoothing".')]


def write_smoothing(message: smoothing_pb2.Smoothing, smoothing: Smoothing, names: Sequence[str]) -> None:
    message.weight, message.weight_message = smoothing.weight, smoothing.weight_message
    for step in smoothing.path:
        message.path.add(
            weight=step.weight,
            sum_of_squares=step.sum_of_squares,
            penalty=step.penalty,
            knots=step.knots,
            converged=step.converged,
            estimates=dict(zip(names, step.values.tolist(), strict=True)),
        )
    write_trajectories(message.smooths, smoothing.smooths)
    write_trajectories(message.equation_residuals, smoothing.equation_residuals)
