"""Do 95% intervals hold the truth 95% of the time? Each criterion gets 1,000 seeded simulations of its own noise."""

import numpy as np
import pytest

from plantfit_service.estimation.drawing import draw_problem
from plantfit_service.estimation.fit import fit
from plantfit_service.estimation.priors import Prior
from plantfit_service.estimation.problem import Covariance, FitOptions, Loss, Problem
from plantfit_service.inference.uncertainty import linearised_uncertainty
from plantfit_service.model import spec
from plantfit_service.model.cache import ModelCache
from tests.estimation.reactions import TRUTH, curves

TIMES = np.linspace(0.4, 8, 24)
SIGMAS = np.array([0.01, 0.02])
MODEL = spec.Model(
    parameters=(spec.Parameter("k1", 1.0), spec.Parameter("k2", 0.2, log=True)),
    states=(spec.State("A", "-k1*A", "1"), spec.State("B", "k1*A - k2*B", "0")),
)
MODELS = ModelCache()
KNOWN, DIAGONAL, FULL = Covariance.KNOWN, Covariance.DIAGONAL, Covariance.FULL


def problem_of(values, options=FitOptions(), *, limit=-np.inf, time_sigma=0, sigmas=SIGMAS, **fields):  # noqa: B008
    columns = []
    for name, column in zip("AB", values.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        below = column[rows] < limit
        columns.append(spec.Column(name, rows, column[rows].clip(limit), None, -1 * below if below.any() else None))
    time_sigmas = np.full(len(TIMES), time_sigma) if time_sigma else None
    experiment = spec.Experiment("run", times=TIMES, measurements=tuple(columns), time_sigmas=time_sigmas)
    return Problem(MODELS.get(MODEL, ()), (experiment,), dict(zip("AB", sigmas, strict=True)), options, **fields)


def normal(random, correlation=0.0, sigmas=SIGMAS, time_sigma=0.0):
    noise = random.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], len(TIMES))
    return curves(TRUTH, TIMES + time_sigma * random.normal(size=len(TIMES))) + sigmas * noise


def with_gaps(random):
    values = normal(random, 0.7)
    values[::5, 0] = values[2::5, 1] = np.nan
    return values


def contaminated(random):
    return normal(random, sigmas=SIGMAS * np.where(random.random((len(TIMES), 2)) < 0.1, 10, 1))


def relative(random, sigma, covariance):
    values = normal(random, sigmas=np.hypot(sigma, 0.1 * curves(TRUTH, TIMES)))
    return problem_of(values, FitOptions(covariance), sigmas=[sigma] * 2, relative={"A": 0.1, "B": 0.1})


def with_priors(random):
    first, second = random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]) * [0.01, 0.02]
    priors = (
        Prior("k1", TRUTH[0] + first, 0.01, False, {"k2": 0.5}),
        Prior("k2", TRUTH[1] * np.exp(second), 0.02, True),
    )
    return problem_of(normal(random), priors=priors)


def shifted(random, options, time_sigma=0.05, **fields):
    return problem_of(normal(random, time_sigma=0.05), options, time_sigma=time_sigma, **fields)


CRITERIA = {
    "scaled": lambda r: problem_of(normal(r), sigmas=7 * SIGMAS),
    "known": lambda r: problem_of(normal(r), FitOptions(KNOWN)),
    "relative": lambda r: relative(r, 0.0, KNOWN),
    "mixed": lambda r: relative(r, 0.005, Covariance.SCALED),
    "known correlation": lambda r: problem_of(normal(r, 0.7), FitOptions(KNOWN), correlations={("A", "B"): 0.7}),
    "diagonal": lambda r: problem_of(normal(r), FitOptions(DIAGONAL), sigmas=[1, 1]),
    "full": lambda r: problem_of(normal(r, 0.7), FitOptions(FULL), sigmas=[1, 1]),
    "full with gaps": lambda r: problem_of(with_gaps(r), FitOptions(FULL), sigmas=[1, 1]),
    "l1, Laplace noise": lambda r: problem_of(
        curves(TRUTH, TIMES) + r.laplace(0, SIGMAS, (24, 2)), FitOptions(loss=Loss.L1)
    ),
    "l1, outliers": lambda r: problem_of(contaminated(r), FitOptions(loss=Loss.L1)),
    "huber": lambda r: problem_of(normal(r), FitOptions(KNOWN, loss=Loss.HUBER)),
    "huber, outliers": lambda r: problem_of(contaminated(r), FitOptions(loss=Loss.HUBER)),
    "censored": lambda r: problem_of(normal(r), limit=0.15),
    "priors": with_priors,
    "equality": lambda r: problem_of(normal(r), FitOptions(constraints=("k1*k2 = 0.24",))),
    "time errors": lambda r: shifted(r, FitOptions()),
    "time errors, unknown sigmas": lambda r: shifted(r, FitOptions(DIAGONAL), sigmas=[1, 1]),
    "time errors of unknown size": lambda r: shifted(r, FitOptions(KNOWN, estimate_time_sigma=True), 1),
}


@pytest.mark.parametrize(
    "name", [name if name in ("scaled", "known") else pytest.param(name, marks=pytest.mark.study) for name in CRITERIA]
)
def test_coverage(name):
    random, covered = np.random.default_rng(0), []
    for _ in range(1000):
        result = fit(CRITERIA[name](random))
        intervals = linearised_uncertainty(result)
        covered.append((intervals.lower < TRUTH) & (intervals.upper > TRUTH) & result.minimum.converged)
    rates = np.mean(covered, axis=0)
    print(f"{name}: {rates}")
    assert ((rates >= 0.92) & (rates <= 0.98)).all(), rates


@pytest.mark.parametrize("name", ["scaled", "mixed", "full with gaps", "censored", "priors", "time errors"])
def test_refits_to_drawn_data_scatter_as_the_errors_say(name):
    random = np.random.default_rng(1)
    first = fit(CRITERIA[name](random))
    refits = [fit(draw_problem(first, random)).values for _ in range(40)]
    scores = (refits - first.values) / linearised_uncertainty(first).standard_errors
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.25)
