"""The noise to expect of a sample, and the weight of the data and priors at hand."""

from collections.abc import Mapping, Sequence
from dataclasses import field

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.estimation.criteria.patterns import Whitening, correlation_matrix, find_patterns
from plantfit_service.estimation.problem import Problem
from plantfit_service.findings import Finding
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats


@frozen(eq=False)
class Noise:
    """A name's sigma is its factor times hypot(absolute, relative * value). `factor` serves names that have none."""

    absolute: Mapping[str, float]
    relative: Mapping[str, float]
    correlations: Mapping[tuple[str, str], float]
    factors: Mapping[str, float] = field(default_factory=dict)
    factor: float = 1.0
    findings: tuple[Finding, ...] = ()

    def sigmas(self, names: Sequence[str], values: Floats) -> Floats:
        """Of samples with the predictions `values` [..., name]."""
        absolute = [self.absolute.get(name, 1.0) for name in names]
        return np.asarray(self._factors(names) * np.hypot(absolute, values * [self.relative.get(n, 0) for n in names]))

    def correlation(self, names: Sequence[str]) -> Floats:
        """[name, name], within one sample."""
        return correlation_matrix(self.correlations, names)

    def standardise(self, problem: Problem, predictions: Floats, table: Floats) -> Floats:
        """A table [measurement, column] over the sigmas of the problem's data. A censored value counts for nothing."""
        data, (relative, absolute) = problem.measurements, problem.noise_parts()
        sigmas = self._factors(data.names)[data.name_of] * np.hypot(absolute, relative * predictions)
        if not sigmas.all():
            name = data.locate(int(sigmas.argmin()))[1]
            raise InputError(f"noise.{name}", f"is purely relative, but the model has {name} = 0; add a sigma")
        return np.asarray(table * ((data.censoring == 0) / sigmas)[:, None])

    def weigh(self, problem: Problem, predictions: Floats, derivatives: Floats) -> Floats:
        """The derivatives [draw, measurement, ...] of the data's predictions, as if of independent unit noise."""
        if not derivatives.size:
            return derivatives
        tables = derivatives.reshape(*predictions.shape, -1)
        weighed = [self.standardise(problem, *each) for each in zip(predictions, tables, strict=True)]
        if self.correlations:
            whitening = Whitening(find_patterns(problem), self.correlation(problem.measurements.names))
            weighed = [whitening(table) for table in weighed]
        return np.reshape(weighed, derivatives.shape)

    def _factors(self, names: Sequence[str]) -> Floats:
        return np.array([self.factors.get(name, self.factor) for name in names])


def prior_rows(problem: Problem, draws: Floats) -> Floats:
    """[draw, prior, unknown]."""
    return np.array([problem.prior.table(point)[:, :-1] for point in problem.unknowns.to_point(draws)])
