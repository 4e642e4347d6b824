"""The noise to expect of a sample, and the weight of the data and priors at hand."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from plantfit_service.design.forecast import Forecast, accuracy_of
from plantfit_service.errors import InputError
from plantfit_service.estimation.appraisal import column_space
from plantfit_service.estimation.criteria.patterns import Whitening, find_patterns
from plantfit_service.estimation.problem import Covariance, Extra, Problem
from plantfit_service.findings import Finding
from plantfit_service.model.spec import Floats

_REFUSED = {
    Extra.ROBUST_LOSS: (
        "the errors that it promises are those of least squares. Switch the outliers off, and use squares"
    ),
    Extra.REGULARISATION: "that is no knowledge of the parameters. Give priors instead",
    Extra.TIME_SIGMAS: "it takes the time of every sample as exact. Remove the column",
}
_EXACT = 1e-9  # of the data's size, a residual that is rounding alone
_LEAST_FREEDOM = 0.5


@dataclass(frozen=True, eq=False)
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
        known = self.correlations
        matrix = np.array([[known.get((a, b), known.get((b, a), float(a == b))) for b in names] for a in names])
        if np.linalg.eigvalsh(matrix)[0] < 1e-12:
            raise InputError("noise", f"the correlations of {', '.join(names)} are not positive definite")
        return matrix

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


def refuse_unsupported(problem: Problem) -> None:
    for what, place in problem.extras.items():
        if what in _REFUSED:
            raise InputError(place, f"a design cannot take {what}: {_REFUSED[what]}")
    if problem.constraints and problem.constraints.equalities.any():
        raise InputError("fit.constraints", "a design cannot take an equality; define one parameter by the others")


def prior_rows(problem: Problem, draws: Floats) -> Floats:
    """[draw, prior, unknown]."""
    return np.array([problem.prior.table(point)[:, :-1] for point in problem.unknowns.to_point(draws)])


def estimate_noise(problem: Problem, measured: Forecast) -> Noise:
    """What `[fit] covariance` leaves unknown is estimated from the residuals at the request's values."""
    noise = Noise(problem.sigmas, problem.relative, problem.correlations)
    if not measured.values.size:
        return noise
    noise = replace(noise, absolute={**_typical_sigmas(problem), **problem.sigmas})
    if problem.options.covariance is not Covariance.KNOWN:
        # The second round has the weights of the first, by which the parameters' share of the residuals is judged.
        noise = _rescaled(problem, measured, _rescaled(problem, measured, noise))
    return replace(noise, findings=(*noise.findings, *_censoring(problem)))


def _typical_sigmas(problem: Problem) -> dict[str, float]:
    """The median of each name's column of sigmas."""
    given: dict[str, list[float]] = {}
    for _, column in problem.measurements.columns():
        if column.sigmas is not None:
            given.setdefault(column.name, []).extend(column.sigmas.tolist())
    return {name: float(np.median(sigmas)) for name, sigmas in given.items()}


def _rescaled(problem: Problem, measured: Forecast, noise: Noise) -> Noise:
    """Each factor squared is the mean square of its residuals, over their number less their leverage."""
    data, covariance, predictions = problem.measurements, problem.options.covariance, measured.values
    rows = np.vstack(
        (noise.weigh(problem, predictions, measured.first)[0], *prior_rows(problem, problem.unknowns.start[None]))
    )
    left = (data.censoring == 0) - (column_space(rows, accuracy_of(problem))[: len(data)] ** 2).sum(axis=1)
    given = replace(noise, factors={}, factor=1.0, findings=())
    table = np.column_stack((data.values - predictions[0], data.values))
    by_name = covariance is not Covariance.SCALED
    table = (
        given.standardise(problem, predictions[0], table)
        if by_name
        else given.weigh(problem, predictions, table[None])[0]
    )
    groups = data.name_of * by_name
    freedom, squares, sizes = (np.bincount(groups, each) for each in (left, *table.T**2))
    known = (freedom >= _LEAST_FREEDOM) & (squares > _EXACT**2 * sizes)
    factors = np.where(known, np.sqrt(squares / np.maximum(freedom, _LEAST_FREEDOM)), 1.0).tolist()
    if unknown := tuple(name for k, name in enumerate(data.names) if not known[k * by_name]):
        message = (
            f"The data leave no residuals from which to estimate the noise of {', '.join(unknown)}, so the sigmas "
            'are taken as given. Check them, and set covariance = "known".'
        )
        given = replace(given, findings=(Finding("NO_DEGREES_OF_FREEDOM", message, unknown),))
    if not by_name:
        return replace(given, factor=factors[0])
    if covariance is Covariance.FULL and not unknown:
        given = replace(given, correlations=_correlations(problem, table[:, 0]))
    return replace(given, factors=dict(zip(data.names, factors, strict=True)))


def _correlations(problem: Problem, residuals: Floats) -> dict[tuple[str, str], float]:
    """From the moments of the rows, with a missing value as 0: that keeps the matrix positive, and errs towards 0."""
    data = problem.measurements
    table = np.zeros((data.row_of.max() + 1, len(data.names)))
    table[data.row_of, data.name_of] = residuals
    table /= np.linalg.norm(table, axis=0)
    matrix = table.T @ table
    return {(a, b): float(matrix[i, j]) for i, a in enumerate(data.names) for j, b in enumerate(data.names[:i])}


def _censoring(problem: Problem) -> Iterator[Finding]:
    if count := np.count_nonzero(problem.measurements.censoring):
        message = (
            f"Values beyond a detection limit ({count} of them) are not counted, so the errors are on the safe side. "
            "The plan knows no detection limit: check its expected values."
        )
        yield Finding("NOT_ASSESSED", message)
