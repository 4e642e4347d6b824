"""Simulated data, from a fit's curves and its own model of the noise."""

import math
from dataclasses import replace

import numpy as np

from plantfit_service.estimation.criteria.patterns import Whitening, find_patterns
from plantfit_service.estimation.priors import Prior
from plantfit_service.estimation.problem import Loss, Problem
from plantfit_service.estimation.result import Fit
from plantfit_service.model.spec import Column, Experiment, Floats


def draw_problem(fit: Fit, random: np.random.Generator) -> Problem:
    """The fit's problem with every observation drawn anew around the estimates: values, times and priors' centres."""
    problem, measurements = fit.problem, fit.problem.measurements
    values = fit.minimum.predictions + draw_noise(fit, random)
    columns: list[list[Column]] = [[] for _ in problem.experiments]
    for series, column in measurements.columns():
        columns[series.experiment].append(_censor(column, values[series.span]))
    experiments = tuple(
        replace(experiment, measurements=tuple(columns[index]), times=_draw_times(fit, index, experiment, random))
        for index, experiment in enumerate(problem.experiments)
    )
    return replace(problem, experiments=experiments, priors=_draw_priors(fit, random) if problem.priors else ())


def draw_noise(fit: Fit, random: np.random.Generator) -> Floats:
    """[measurement]. It is normal, except under L1, where it is Laplace's with the same median size."""
    appraisal, count = fit.appraisal, len(fit.problem.measurements)
    if fit.problem.options.loss is Loss.L1:
        return appraisal.sigmas * random.laplace(0.0, 0.6745 / math.log(2), count)
    noise = random.standard_normal(count)
    if appraisal.correlation is not None:
        noise = Whitening(find_patterns(fit.problem), appraisal.correlation).colour(noise)
    return appraisal.sigmas * noise


def _censor(column: Column, values: Floats) -> Column:
    """A value that was seen had, as far as can be told, the column's nearest limits on either side of it."""
    if column.censoring is None:
        return replace(column, values=values)
    lows = np.sort(np.append(column.values[column.censoring < 0], -math.inf))
    highs = np.sort(np.append(column.values[column.censoring > 0], math.inf))
    low = lows[np.searchsorted(lows, column.values, side="right") - 1]
    high = highs[np.searchsorted(highs, column.values)]
    censoring = (values > high).astype(np.int64) - (values < low)
    return replace(column, values=np.clip(values, low, high), censoring=censoring if censoring.any() else None)


def _draw_times(fit: Fit, index: int, experiment: Experiment, random: np.random.Generator) -> Floats:
    appraisal = fit.appraisal
    if experiment.time_sigmas is None or appraisal.shifts is None:
        return experiment.times
    times = experiment.times.copy()
    errors = random.normal(0.0, experiment.time_sigmas * (1.0 if fit.problem.settled else appraisal.time_factor))
    errors = errors.clip(-fit.problem.options.max_time_shift, fit.problem.options.max_time_shift)
    for series, column in fit.problem.measurements.columns():
        if series.experiment == index:
            times[column.rows] = (experiment.times + errors)[column.rows] + appraisal.shifts[series.span]
    return np.maximum(times, experiment.start) if fit.problem.model.spec.states else times


def _draw_priors(fit: Fit, random: np.random.Generator) -> tuple[Prior, ...]:
    joint = fit.problem.prior
    values, errors = fit.values[joint.unknowns], joint.root @ random.standard_normal(len(joint))
    return tuple(
        replace(prior, name=label, value=value * math.exp(error) if prior.log else value + error)
        for prior, label, value, error in zip(joint.priors, joint.labels, values, errors, strict=True)
    )
