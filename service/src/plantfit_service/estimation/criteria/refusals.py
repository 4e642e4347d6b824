"""The options that cannot be combined, each with its reason."""

import math

from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Covariance, Extra, Loss, Problem

_REASONS = {
    (Extra.ROBUST_LOSS, Extra.CORRELATED_NOISE): (
        "a robust loss judges each value alone, and with correlated noise one gross error would spread over its row"
    ),
    (Extra.ROBUST_LOSS, Extra.RELATIVE_NOISE): (
        "under relative noise an outlier would pull the prediction up, to widen its own sigma; "
        "measure an output that is the logarithm instead"
    ),
    (Extra.ROBUST_LOSS, Extra.CENSORING): (
        'the chance of a value beyond its limit needs a normal law; use loss = "squares"'
    ),
    (Extra.CENSORING, Extra.CORRELATED_NOISE): (
        'a censored value\'s chance is computed for independent noise only; use covariance = "diagonal"'
    ),
    (Extra.TIME_SIGMAS, Extra.CENSORING): (
        "a value beyond its limit says nothing of when it was taken; set the time sigmas to 0"
    ),
    (Extra.TIME_SIGMAS, Extra.RELATIVE_NOISE): (
        "a shift of the time would change the value's own sigma; give a sigma column instead"
    ),
}
_BLAMED = {Extra.ROBUST_LOSS: "fit.loss", Extra.CENSORING: "fit.covariance", Extra.TIME_SIGMAS: "experiments"}


def check_criterion(problem: Problem) -> None:
    """Raises what a fit would, as far as that takes no solve. The problem need have no measurements."""
    _ = problem.prior, problem.constraints
    if not problem.is_plain and any(experiment.measurements for experiment in problem.experiments):
        refuse_senseless(problem)


def refuse_senseless(problem: Problem) -> None:
    options, measurements = problem.options, problem.measurements
    _refuse_pairs(problem)
    if problem.correlations and options.covariance is Covariance.FULL:
        raise InputError("fit.covariance", '"full" estimates the correlations, but [noise] gives them; keep one')
    if measurements.time_sigmas.any():
        _refuse_with_time_errors(problem)
    elif options.max_time_shift < math.inf or options.estimate_time_sigma:
        option = "fit.max_time_shift" if options.max_time_shift < math.inf else "fit.estimate_time_sigma"
        raise InputError(option, "no time has a sigma; add a sigma column for the data's first column")
    if measurements.censoring.any():
        _refuse_all_censored(problem)


def _refuse_pairs(problem: Problem) -> None:
    options, measurements = problem.options, problem.measurements
    present = {
        Extra.ROBUST_LOSS: options.loss is not Loss.SQUARES,
        Extra.CORRELATED_NOISE: bool(problem.correlations) or options.covariance is Covariance.FULL,
        Extra.RELATIVE_NOISE: bool(problem.relative),
        Extra.CENSORING: measurements.censoring.any(),
        Extra.TIME_SIGMAS: measurements.time_sigmas.any(),
    }
    for (first, second), reason in _REASONS.items():
        if present[first] and present[second]:
            what = f'loss = "{options.loss.value}"' if first is Extra.ROBUST_LOSS else first
            raise InputError(_BLAMED[first], f"{what} cannot be combined with {second}: {reason}")


def _refuse_with_time_errors(problem: Problem) -> None:
    options, measurements = problem.options, problem.measurements
    if options.estimate_time_sigma and options.covariance is not Covariance.KNOWN:
        cause = (
            "with the noise of both the times and the values unknown, the likelihood has no maximum. Give one of the "
            'two (set covariance = "known", or drop this option and set "diagonal"), or their ratio ("scaled")'
        )
        raise InputError("fit.estimate_time_sigma", cause)
    if options.covariance is Covariance.FULL or (options.covariance is Covariance.DIAGONAL and problem.correlations):
        cause = "an error of a row's time moves all of its responses together, and cannot be told from correlated noise"
        raise InputError("fit.covariance", f'{cause}; use "diagonal" without correlations, "scaled" or "known"')
    if options.loss is not Loss.SQUARES and problem.has_unknown_weights:
        raise InputError("fit.loss", "with time sigmas, a robust loss needs the ratio of the sigmas to be known")
    if options.loss is not Loss.SQUARES and measurements.row_of.max() + 1 < len(measurements):
        cause = "with time sigmas, a robust loss needs one value a row: an outlier would shift the time of the others"
        raise InputError("fit.loss", cause)


def _refuse_all_censored(problem: Problem) -> None:
    measurements, covariance = problem.measurements, problem.options.covariance
    seen = {measurements.names[k] for k in set(measurements.name_of[measurements.censoring == 0])}
    unseen = [name for name in measurements.names if name not in seen]
    if (covariance is Covariance.DIAGONAL and unseen) or (covariance is Covariance.SCALED and not seen):
        cause = f"every value of {unseen[0]} is censored, which leaves nothing to estimate its noise from"
        raise InputError("fit.covariance", f'{cause}; give its sigma, and use "known"')
