"""What smoothing cannot honour."""

from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.smoothing.code import smoothing_code
from plantfit_service.model.graph import Kind


def refusal(field: str, reason: str) -> InputError:
    return InputError(field, f'cannot be combined with method = "smoothing": {reason}')


def check_problem(problem: Problem) -> None:
    """Raises InputError for the first thing that smoothing would have to ignore."""
    _check_model(problem)
    _check_data(problem)


def _check_model(problem: Problem) -> None:
    spec = problem.model.spec
    if all(state.algebraic for state in spec.states):
        raise InputError("fit.method", "smoothing needs a model with a differential state; leave the method out")
    for event in spec.events:
        raise refusal(f"events.{event.name}", "a smooth cannot jump; give a dose as a short input, or use shooting")
    code = smoothing_code(problem.model.program)
    for test, field in code.switches.items():
        if code.equations.graph.kinds[test] & Kind.STATE or code.parameters_of(test) & set(problem.unknowns.parameter):
            reason = (
                "an `if` here tests a state or an estimated parameter, and smoothing cannot follow a jump that moves"
            )
            raise refusal(field, f"{reason}; write it with min, max or abs, or use shooting")


def _check_data(problem: Problem) -> None:
    for experiment in problem.experiments:
        field = f"experiments.{experiment.name}.data"
        if experiment.time_sigmas is not None:
            raise refusal(field, "the times have sigmas, but the knots need exact ones")
        for column in experiment.measurements:
            if column.censoring is not None and column.censoring.any():
                raise refusal(f"{field}.{column.name}", "a smooth is fitted to values, and these are censored")
    measurements = problem.measurements
    if all(measurements.times[s.span].max() == problem.experiments[s.experiment].start for s in measurements.series):
        raise refusal("experiments", "every measurement lies at its experiment's start, so there is nothing to smooth")
