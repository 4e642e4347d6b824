"""The curvatures and Box's bias of a fit, from its second-order sensitivities."""

import math
from typing import NamedTuple

import numpy as np

from plantfit_service.estimation.criteria.patterns import Whitening, find_patterns
from plantfit_service.estimation.problem import Extra
from plantfit_service.frozen import frozen
from plantfit_service.inference.assessment.optimum import NotAssessedError, Optimum
from plantfit_service.inference.assessment.survey import Survey
from plantfit_service.inference.curvature import Curvature, box_bias, curvatures
from plantfit_service.inference.forecast import Forecaster
from plantfit_service.model.spec import Floats

_NOTABLE_SHARE = 0.5  # of the largest entry of the worst direction
_BEYOND_THE_THEORY = (Extra.ROBUST_LOSS, Extra.RELATIVE_NOISE, Extra.CENSORING, Extra.TIME_SIGMAS, Extra.REGULARISATION)


class Bias(NamedTuple):
    name: str
    bias: float
    standardised: float


@frozen(eq=False)
class Nonlinearity:
    curvature: Curvature
    threshold: float
    reparametrise: tuple[str, ...]
    biases: list[Bias]


def nonlinearity(survey: Survey) -> Nonlinearity:
    """On the search scale, so that a log scale counts as the reparametrisation that it is."""
    optimum, unknowns = survey.optimum, survey.optimum.problem.unknowns
    _require_least_squares(optimum)
    free = _free_unknowns(survey)
    jacobian, hessians = _weigh(optimum, *_derivatives(survey))
    jacobian, hessians = jacobian[:, free], hessians[:, free][:, :, free]
    if not np.isfinite(hessians).all():
        raise NotAssessedError("the model has no finite second derivatives at the estimates")
    curvature = curvatures(jacobian, hessians, math.sqrt(optimum.variance * len(free)))
    threshold = 0.5 / math.sqrt(optimum.level(len(free)) / len(free))
    shares = np.abs(curvature.direction)
    notable = [free[k] for k in np.argsort(-shares) if shares[k] >= _NOTABLE_SHARE * shares.max()]
    names = tuple(unknowns.names[j] for j in notable if curvature.max_parameter_effects > threshold)
    result = Nonlinearity(curvature, threshold, names, _biases(optimum, free, jacobian, hessians))
    _warn(survey, result)
    return result


def _require_least_squares(optimum: Optimum) -> None:
    for what in optimum.problem.extras:
        if what in _BEYOND_THE_THEORY:
            raise NotAssessedError(f"it is defined for least squares with fixed weights, and this fit has {what}")
    optimum.require_stability()
    if math.isinf(optimum.variance):
        optimum.require_likelihood()
    optimum.require_no_active_constraint()
    optimum.require_full_rank()


def _free_unknowns(survey: Survey) -> list[int]:
    optimum, names = survey.optimum, survey.optimum.problem.unknowns.names
    bounded = (optimum.point <= optimum.lower) | (optimum.point >= optimum.upper)
    if bounded.all():
        raise NotAssessedError("every estimate lies on a bound")
    if held := tuple(names[j] for j in np.flatnonzero(bounded)):
        survey.warn("ON_BOUND", f"The curvatures and biases take {', '.join(held)} as fixed on the bound.", held)
    return [j for j in range(len(names)) if not bounded[j]]


def _derivatives(survey: Survey) -> tuple[Floats, Floats]:
    """J [measurement, unknown] and H [measurement, unknown, unknown], on the search scale."""
    forecaster = Forecaster(survey.optimum.problem, survey.stop)
    _, first, second = forecaster.measured(survey.optimum.fit.values[None], second_order=True)
    survey.work += forecaster.work
    assert second is not None
    return first[0], second[0]


def _weigh(optimum: Optimum, jacobian: Floats, hessians: Floats) -> tuple[Floats, Floats]:
    """Estimated variances and correlations count as known. Each prior is one more measurement."""
    fit, problem, count = optimum.fit, optimum.problem, jacobian.shape[1]
    sigmas = problem.measurements.sigmas if fit.scaled else fit.appraisal.sigmas
    table = np.hstack((jacobian, hessians.reshape(len(sigmas), -1))) / sigmas[:, None]
    if fit.appraisal.correlation is not None:
        table = Whitening(find_patterns(problem), np.nan_to_num(fit.appraisal.correlation))(table)
    if problem.priors:
        prior, bends = problem.prior, np.zeros(count)
        # u'' / u' for the coordinate u in which a prior is normal: the point itself, its logarithm, or exp of it.
        for j, log in zip(prior.unknowns, prior.log, strict=True):
            if log != problem.unknowns.logarithmic[j]:
                bends[j] = -1 / optimum.point[j] if log else 1.0
        rows = prior.table(optimum.point)[:, :-1]
        table = np.vstack((table, np.hstack((rows, (rows[:, None] * np.diag(bends)).reshape(len(rows), -1)))))
    return table[:, :count], table[:, count:].reshape(-1, count, count)


def _biases(optimum: Optimum, free: list[int], jacobian: Floats, hessians: Floats) -> list[Bias]:
    unknowns = optimum.problem.unknowns
    spreads = math.sqrt(optimum.variance) * np.linalg.norm(np.linalg.inv(np.linalg.qr(jacobian, mode="r")), axis=1)
    # To second order the mean of exp(x) exceeds exp of the mean by half the variance.
    shifts = box_bias(jacobian, hessians, optimum.variance) + unknowns.logarithmic[free] * spreads**2 / 2
    slopes = unknowns.slopes(optimum.fit.values)
    return [
        Bias(unknowns.names[j], shift * slopes[j], shift / spread if spread else 0.0)
        for j, shift, spread in zip(free, shifts, spreads, strict=True)
    ]


def _warn(survey: Survey, result: Nonlinearity) -> None:
    curvature, limit = result.curvature, f"above its threshold of {result.threshold:.3g}"
    if curvature.max_intrinsic > result.threshold:
        message = (
            f"The intrinsic curvature is {curvature.max_intrinsic:.3g}, {limit}. No reparametrisation changes that, "
            "and even profile intervals are approximate. Check them by a bootstrap, or measure more."
        )
        survey.warn("NONLINEAR", message)
    if result.reparametrise:
        message = (
            f"The parameter-effects curvature is {curvature.max_parameter_effects:.3g}, {limit}, so the linearised "
            f"intervals may mislead. Use the profile intervals, or reparametrise {', '.join(result.reparametrise)}."
        )
        survey.warn("NONLINEAR", message, result.reparametrise)
