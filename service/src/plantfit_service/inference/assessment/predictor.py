"""The model at the estimates, in any experiment: fitted, left out, or without data."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from plantfit_service.inference.assessment.optimum import NotAssessedError, Optimum
from plantfit_service.inference.assessment.twin import differ
from plantfit_service.inference.bands import Bands, bands_around
from plantfit_service.inference.fitted_noise import NewNoise, fitted_noise, noise_factors
from plantfit_service.inference.propagation import propagation_of_fit
from plantfit_service.model.spec import Column, Experiment, Floats
from plantfit_service.solver.columns import ByParameter
from plantfit_service.solver.options import DEFAULT_RTOL
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.solver.solver import Solver
from plantfit_service.stop import Stop


class Predictor:
    """A `per_experiment` parameter of an experiment that was not fitted has the value that the problem gives it."""

    def __init__(self, optimum: Optimum, stop: Stop) -> None:
        problem = optimum.problem
        self.optimum, self.solver = optimum, Solver(problem.model, problem.solver, stop)
        self.propagation = propagation_of_fit(optimum.fit, optimum.uncertainty)
        self.noise = fitted_noise(optimum.fit, optimum.uncertainty)
        self._factors = noise_factors(optimum.fit, optimum.uncertainty)
        self.estimates = dict(zip(problem.unknowns.names, optimum.fit.values.tolist(), strict=True))

    def parameters(self, experiment: Experiment, estimates: Mapping[str, float] | None = None) -> Floats:
        """All of the model's."""
        estimates = estimates or self.estimates
        model = self.optimum.problem.model.spec
        given = zip(model.parameters, experiment.parameter_values(model), strict=True)
        return np.array([estimates.get(parameter.label(experiment.name), value) for parameter, value in given])

    def bands(self, experiment: Experiment, times: Floats | None) -> tuple[Trajectory, Bands]:
        """At the times that Simulate would report."""
        if times is None and self.optimum.problem.model.spec.states:
            times = np.unique(experiment.times)
        trajectory = self.trajectory(experiment, times)
        errors = self.propagation.errors(trajectory.parameters, trajectory.sensitivities)
        if self.optimum.twin is not None:
            twin = self.parameters(experiment, dict(zip(self.estimates, self.optimum.twin.tolist(), strict=True)))
            errors[differ(trajectory.values, self.trajectory(experiment, times, (), twin).values, errors)] = math.inf
        return trajectory, bands_around(trajectory, self.propagation, self.noise, errors)

    def deviations(self, column: Column, values: Floats) -> Floats:
        """The fitted noise's standard deviation in each cell of a column, were these its true values."""
        if (scale := self._factors.get(column.name)) is None:
            raise NotAssessedError(
                f"nothing is known of the noise of {column.name}, which no fitted experiment measures"
            )
        if column.sigmas is not None:
            return scale * column.sigmas
        return self.noise.get(column.name, NewNoise(scale)).at(values)

    def trajectory(
        self, experiment: Experiment, times: Floats | None, names: Sequence[str] = (), parameters: Floats | None = None
    ) -> Trajectory:
        """With sensitivities. `times` of None are the rows of the data. An undefined output is NaN."""
        self.optimum.require_stability()
        problem = self.optimum.problem
        model, names = problem.model.spec, tuple(names) or problem.model.spec.measurable
        free = [j for j, parameter in enumerate(model.parameters) if not parameter.fixed]
        run = self.solver.prepare(experiment, names, times, [ByParameter(j) for j in free], allow_undefined=True)
        if model.states:
            run.job.rtol = problem.solver.rtol or min(DEFAULT_RTOL, self.optimum.fit.minimum.accuracy)
        values, sensitivities = run.solve(self.parameters(experiment) if parameters is None else parameters)
        labels = tuple(model.parameters[j].label(experiment.name) for j in free)
        return Trajectory(experiment.name, run.times, names, values, labels, sensitivities)
