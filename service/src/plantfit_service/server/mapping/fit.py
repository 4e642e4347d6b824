"""The FitResponse message."""

import math

from plantfit.v1 import fit_pb2
from plantfit_service.estimation.optimiser.factor import MOST_DENSE
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.problem import Method, Problem
from plantfit_service.estimation.result import Fit
from plantfit_service.inference.checks import check_fit
from plantfit_service.inference.uncertainty import Uncertainty
from plantfit_service.server.mapping.checks import write_checks
from plantfit_service.server.mapping.criteria import write_criterion, write_record
from plantfit_service.server.mapping.fields import write_floats
from plantfit_service.server.mapping.matrix import write_matrix
from plantfit_service.server.mapping.results import write_trajectories, write_warnings, write_work
from plantfit_service.server.mapping.smoothing import write_smoothing

_STOP_REASONS = {
    Outcome.CONVERGED: fit_pb2.STOP_REASON_CONVERGED,
    Outcome.AT_NOISE: fit_pb2.STOP_REASON_CONVERGED,
    Outcome.IN_VALLEY: fit_pb2.STOP_REASON_CONVERGED,
    Outcome.CRAWLING: fit_pb2.STOP_REASON_STALLED,
    Outcome.STALLED: fit_pb2.STOP_REASON_STALLED,
    Outcome.BLURRED: fit_pb2.STOP_REASON_STALLED,
    Outcome.FLAT: fit_pb2.STOP_REASON_STALLED,
    Outcome.ITERATION_LIMIT: fit_pb2.STOP_REASON_ITERATION_LIMIT,
    Outcome.STOPPED: fit_pb2.STOP_REASON_DEADLINE,
}


def expects_parts(problem: Problem) -> bool:
    """Whether its matrices come in parts, unless the fit leaves a parameter undetermined."""
    own = len(problem.unknowns.names) - len(problem.unknowns.shared)
    return own > MOST_DENSE and problem.is_plain and problem.options.method is not Method.SMOOTHING


def count_numbers(problem: Problem, *, in_parts: bool) -> int:
    """About how many doubles its response has: two matrices, the residuals and the curves."""
    rows = sum([len(experiment.times) for experiment in problem.experiments])
    curves = rows * (1 + len(problem.model.spec.measurable))
    count = len(problem.unknowns.names)
    matrix = count * (len(problem.unknowns.of_experiment(0)) if in_parts else count)
    return 2 * matrix + 4 * len(problem.measurements) + curves


def write_fit(message: fit_pb2.FitResponse, fit: Fit, uncertainty: Uncertainty) -> None:
    minimum, names = fit.minimum, fit.problem.unknowns.names
    message.converged = minimum.converged
    message.stop_reason, message.stop_message = _STOP_REASONS[minimum.outcome], minimum.message
    message.sum_of_squares, message.initial_sum_of_squares = fit.sum_of_squares, fit.initial_sum_of_squares
    message.criterion, message.log_likelihood = minimum.cost, fit.log_likelihood
    message.measurements, message.degrees_of_freedom = len(fit.problem.measurements), uncertainty.degrees_of_freedom
    message.confidence, message.noise_degrees_of_freedom = fit.problem.options.confidence, uncertainty.noise_freedom
    message.identifiability.rank = len(names) - len(uncertainty.inverse.null_space)
    if uncertainty.combinations:
        message.identifiability.combinations.extend(uncertainty.combinations)
    _write_estimates(message, fit, uncertainty)
    write_matrix(message.covariance, names, uncertainty.covariance)
    write_matrix(message.correlation, names, uncertainty.correlation)
    _write_residuals(message, fit)
    write_trajectories(message.trajectories, fit.trajectories)
    checks = check_fit(fit, uncertainty)
    write_checks(message, checks)
    write_warnings(message.warnings, fit.findings + uncertainty.findings + checks.findings)
    write_work(message.work, fit.work)
    if fit.given_appraisal:
        write_criterion(message, fit)
    elif fit.scaled:
        message.noise_factor = math.sqrt(uncertainty.variance)
    if fit.record:
        write_record(message, fit, fit.record)
    if fit.smoothing:
        write_smoothing(message.smoothing, fit.smoothing, names)


def _write_estimates(message: fit_pb2.FitResponse, fit: Fit, uncertainty: Uncertainty) -> None:
    add = message.parameters.add
    for name, value, error, lower, upper, independent, dependent in zip(
        fit.problem.unknowns.names,
        fit.values.tolist(),
        uncertainty.standard_errors.tolist(),
        uncertainty.lower.tolist(),
        uncertainty.upper.tolist(),
        uncertainty.independent_half_widths.tolist(),
        uncertainty.dependent_half_widths.tolist(),
        strict=True,
    ):
        add(
            name=name,
            value=value,
            standard_error=error,
            lower=lower,
            upper=upper,
            independent_half_width=independent,
            dependent_half_width=dependent,
        )


def _write_residuals(message: fit_pb2.FitResponse, fit: Fit) -> None:
    measurements, weighted = fit.problem.measurements, fit.residuals
    written: dict[tuple[int, str], fit_pb2.Residuals] = {}
    for experiment, name, span in measurements.series:
        if (experiment, name) not in written:
            written[experiment, name] = message.residuals.add(
                experiment=fit.problem.experiments[experiment].name, name=name
            )
        residuals = written[experiment, name]
        write_floats(
            residuals,
            times=measurements.times[span],
            measured=measurements.values[span],
            fitted=fit.minimum.predictions[span],
            weighted=weighted[span],
        )
        if appraisal := fit.given_appraisal:
            if appraisal.shifts is not None:
                write_floats(residuals, time_shifts=appraisal.shifts[span])
            if measurements.censoring.any():
                residuals.censored.extend((measurements.censoring[span] != 0).tolist())
