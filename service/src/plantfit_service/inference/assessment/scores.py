"""How well a fit predicts experiments that it has not seen."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.variants import fixing
from plantfit_service.inference.assessment.optimum import NotAssessedError
from plantfit_service.inference.assessment.predictor import Predictor
from plantfit_service.inference.assessment.survey import Survey
from plantfit_service.inference.residual_checks import FALSE_ALARMS
from plantfit_service.model.spec import Column, Experiment, Floats
from plantfit_service.solver.simulate import Trajectory


class Score(NamedTuple):
    experiment: str
    name: str
    measurements: int
    rms_error: float
    mean_error: float
    coverage: float
    p_value: float


def score(survey: Survey, predictor: Predictor, experiments: list[Experiment]) -> list[Score]:
    """Nothing can be known beforehand of an experiment's own parameters, so they alone are fitted to it."""
    survey.optimum.require_likelihood()
    scores = []
    for experiment in experiments:
        if experiment.time_sigmas is not None or any(each.censoring is not None for each in experiment.measurements):
            raise NotAssessedError(f"experiment {experiment.name!r} has censored values, or errors in its times")
        names = list(dict.fromkeys(column.name for column in experiment.measurements if len(column.values)))
        trajectory = predictor.trajectory(experiment, None, names, _own_fit(survey, predictor, experiment))
        scores += [_score(predictor, experiment, trajectory, k) for k in range(len(names))]
    for each in scores:
        if each.p_value * len(scores) < FALSE_ALARMS:
            message = (
                f"{each.name} in experiment {each.experiment!r} is missed by {each.rms_error:.3g} (rms), more than the "
                f"noise and the estimates' errors explain (p = {each.p_value:.1g}). The model does not carry over."
            )
            survey.warn("POOR_PREDICTION", message, (each.name,))
    return scores


def _own_fit(survey: Survey, predictor: Predictor, experiment: Experiment) -> Floats:
    """All of the model's parameters."""
    fitted, values = survey.optimum.problem, predictor.parameters(experiment)
    pairs = zip(fitted.model.spec.parameters, values.tolist(), strict=True)
    shared = {each.name: value for each, value in pairs if not each.per_experiment}
    columns = tuple(replace(each, sigmas=predictor.deviations(each, each.values)) for each in experiment.measurements)
    problem = fixing(Problem(fitted.model, (replace(experiment, measurements=columns),), solver=fitted.solver), shared)
    if not len(problem.unknowns):
        return values
    minimum = Objective(problem, survey.stop).minimise()
    survey.stop.check()
    if not minimum.converged:
        raise NotAssessedError(f"{', '.join(problem.unknowns.names)} could not be fitted: {minimum.message}")
    return problem.parameter_values(0, problem.unknowns.to_values(minimum.point))


def _score(predictor: Predictor, experiment: Experiment, trajectory: Trajectory, k: int) -> Score:
    columns: list[Column] = [each for each in experiment.measurements if each.name == trajectory.names[k]]
    rows, propagation = np.concatenate([each.rows for each in columns]), predictor.propagation
    misses = np.concatenate([each.values for each in columns]) - trajectory.values[rows, k]
    if not np.isfinite(misses).all():
        raise NotAssessedError(f"{trajectory.names[k]} has no finite value in experiment {experiment.name!r}")
    deviations = np.concatenate([predictor.deviations(each, trajectory.values[each.rows, k]) for each in columns])
    gradients = trajectory.sensitivities[rows, k]
    errors = propagation.errors(trajectory.parameters, gradients[:, None])[:, 0]
    covered = np.abs(misses) <= propagation.quantile * np.hypot(errors, deviations)
    p_value = _test(predictor, trajectory.parameters, gradients / deviations[:, None], misses / deviations)
    rms = math.sqrt(np.mean(misses**2))
    p_value = p_value if np.isfinite(errors).all() else math.nan
    return Score(experiment.name, trajectory.names[k], len(rows), rms, misses.mean(), covered.mean(), p_value)


def _test(predictor: Predictor, labels: tuple[str, ...], gradients: Floats, misses: Floats) -> float:
    """Chow's predictive test: e'(I + G C G')^-1 e, after the experiment's own parameters have taken what they can."""
    if not np.isfinite(gradients).all():
        return math.nan
    own = gradients[:, [label not in predictor.estimates for label in labels]]
    lengths = np.linalg.norm(own, axis=0)
    own, shared = own[:, lengths > 0] / lengths[lengths > 0], gradients @ predictor.propagation.root(labels)
    count = len(misses) - (int(np.linalg.matrix_rank(own, rtol=1e-7)) if own.size else 0)
    if not count:
        return math.nan
    design = np.block([[shared, own], [np.eye(shared.shape[1], shared.shape[1] + own.shape[1])]])
    wanted = np.concatenate((misses, np.zeros(shared.shape[1])))
    left = wanted - design @ np.linalg.lstsq(design, wanted)[0]
    freedom = predictor.optimum.freedom
    return float(special.fdtrc(count, freedom, left @ left / count) if freedom else special.chdtrc(count, left @ left))
