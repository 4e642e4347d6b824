"""The parts of a FitResponse that only some criteria and searches fill."""

import math

import numpy as np

from plantfit.v1 import fit_pb2, noise_pb2
from plantfit_service.estimation.problem import DEFAULT_OPTIONS, Covariance, Problem
from plantfit_service.estimation.record import Record
from plantfit_service.estimation.result import Fit
from plantfit_service.estimation.size import extra_memory
from plantfit_service.server.call import Call
from plantfit_service.server.mapping.matrix import write_matrix


def reserve_fit(problem: Problem, call: Call) -> None:
    if problem.options is not DEFAULT_OPTIONS or not problem.is_plain:
        for size, what in extra_memory(problem, call.threads):
            call.reserve(size, what)


def write_criterion(message: fit_pb2.FitResponse, fit: Fit) -> None:
    appraisal, problem = fit.appraisal, fit.problem
    message.log_prior = appraisal.log_prior + 0.0
    if problem.options.covariance is Covariance.SCALED:
        message.noise_factor = appraisal.factors.item(0)
    elif appraisal.noise_parameters:
        _write_noise(message.noise, fit)
    if problem.options.constraints:
        _write_constraints(message, fit)


def write_record(message: fit_pb2.FitResponse, fit: Fit, record: Record) -> None:
    measurements = fit.problem.measurements
    message.failed_starts = record.failed_starts
    for field, entries in (
        (message.attempts, record.attempts),
        (message.minima, record.minima),
        (message.regularisation_path, record.path),
    ):
        for entry in entries:
            field.add(**entry._asdict())
    for measurement, fitted, deviations in record.outliers:
        experiment, name = measurements.locate(measurement)
        message.outliers.add(
            experiment=fit.problem.experiments[experiment].name,
            name=name,
            time=measurements.times[measurement],
            measured=measurements.values[measurement],
            fitted=fitted,
            deviations=deviations,
        )


def _write_noise(message: noise_pb2.NoiseEstimate, fit: Fit) -> None:
    appraisal, measurements = fit.appraisal, fit.problem.measurements
    for k, name in enumerate(measurements.names):
        own = measurements.name_of == k
        message.levels.add(
            name=name, sigma=math.sqrt(np.mean(appraisal.sigmas[own] ** 2)), factor=appraisal.factors[own][0]
        )
    if fit.problem.options.covariance is Covariance.FULL and appraisal.correlation is not None:
        sigmas = np.array([level.sigma for level in message.levels])
        write_matrix(message.correlation, measurements.names, appraisal.correlation)
        write_matrix(message.covariance, measurements.names, appraisal.correlation * sigmas * sigmas[:, None])
    if appraisal.determinant is not None:
        message.determinant = appraisal.determinant
    if fit.problem.settled and fit.problem.settled.of_times:
        message.time_factor = appraisal.time_factor


def _write_constraints(message: fit_pb2.FitResponse, fit: Fit) -> None:
    constraints, multipliers = fit.problem.constraints, fit.minimum.multipliers
    values = constraints(fit.minimum.point)[0]
    for k, constraint in enumerate(constraints.listed):
        multiplier = 0.0 if multipliers is None else multipliers.item(k)
        active = bool(constraints.equalities[k] or multiplier > 0)
        message.constraints.add(**constraint._asdict(), active=active, slack=abs(values[k]), multiplier=multiplier)
