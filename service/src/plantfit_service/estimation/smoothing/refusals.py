"""What smoothing cannot honour."""

from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Covariance, Extra, Problem
from plantfit_service.estimation.smoothing.code import smoothing_code
from plantfit_service.model.graph import Kind

_SQUARES = "the smooths and their errors rest on squares of independent residuals, with weights that they do not change"
_DATA_ALONE = "its parameters follow from the data and their bounds alone"
_REASONS = {
    Extra.CONSTRAINTS: _DATA_ALONE,
    Extra.PRIORS: _DATA_ALONE,
    Extra.REGULARISATION: _DATA_ALONE,
    Extra.TIME_SIGMAS: "the knots need exact times",
}


def check_problem(problem: Problem) -> None:
    """Raises InputError for the first thing that smoothing would have to ignore."""
    _check_options(problem)
    _check_model(problem)
    measurements = problem.measurements
    if all(measurements.times[s.span].max() == problem.experiments[s.experiment].start for s in measurements.series):
        raise InputError(
            "experiments", "every measurement lies at its experiment's start, so there is nothing to smooth"
        )


def _refusal(field: str, what: str, reason: str) -> InputError:
    return InputError(field, f"smoothing cannot take {what}: {reason}. Leave that out, or use shooting")


def _check_options(problem: Problem) -> None:
    options = problem.options
    if options.covariance is Covariance.FULL:
        raise _refusal("fit.covariance", "a full covariance", _SQUARES)
    for what, field in problem.extras.items():
        if what is not Extra.UNKNOWN_VARIANCES:
            raise _refusal(field, what, _REASONS.get(what, _SQUARES))
    if options.l1_start:
        raise _refusal("fit.l1_start", "a robust start", _SQUARES)
    if options.starts > 1:
        raise _refusal("fit.starts", "several starts", "it leaves a poor start behind by raising its weight instead")


def _check_model(problem: Problem) -> None:
    spec = problem.model.spec
    if all(state.algebraic for state in spec.states):
        raise InputError("fit.method", "smoothing needs a model with a differential state; leave the method out")
    for event in spec.events:
        raise _refusal(f"events.{event.name}", "an event", "a smooth cannot jump, though it can follow a short input")
    code = smoothing_code(problem.model.program)
    for test, field in code.switches.items():
        if code.equations.graph.kinds[test] & Kind.STATE or code.parameters_of(test) & set(problem.unknowns.parameter):
            what = "an `if` that tests a state or an estimated parameter"
            raise _refusal(field, what, "it can follow the corner of a min, max or abs, but no jump that moves")
