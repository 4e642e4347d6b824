"""The overlap, against quadrature, closed forms and SciPy's optimiser. All data are simulated."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import plantfit
from plantfit_service.discrimination.overlap.evaluator import Evaluator
from plantfit_service.discrimination.overlap.linear import gauss_newton_system, position_at
from plantfit_service.discrimination.overlap.result import Scatter
from plantfit_service.discrimination.overlap.sampled import Ensemble
from plantfit_service.model.cache import ModelCache
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.stop import Stop
from tests.discrimination.lorenz import m1_against_m2
from tests.discrimination.regressions import LINE, TIMES, regression

LATER = TIMES + 0.2
SIGMA = 0.05
DECAY = np.random.default_rng(0).normal(np.exp(-np.random.default_rng(1).normal(1, 0.2, 16) * LATER), SIGMA)


def by_quadrature(density, measured, sigma, reach):
    """<M, D> / (|M| |D|) by the trapezoid rule."""
    grid = np.linspace(*reach, 20001)
    model, data = density(grid), stats.norm.pdf(grid, measured, sigma)
    norms = integrate.trapezoid(model**2, grid) / (2 * sigma * np.sqrt(np.pi))
    return integrate.trapezoid(model * data, grid) / np.sqrt(norms)


def decay(k=None, **tables):
    return plantfit.Problem(
        parameters={"k": k or 1.0},
        states={"x": {"initial": 1, "rate": "-k*x"}},
        experiments=[{"data": {"t": LATER, "x": DECAY, "x_sigma": np.full(16, SIGMA)}}],
        **tables,
    )


def overlap_of(client, problem, seed=0, **options):
    return client.discriminate([problem], overlap=options or True, seed=seed).candidates[0].overlap


def test_the_linear_overlap_matches_quadrature_and_is_a_maximum(client):
    def overlaps(mean, spread):
        curve = np.exp(-mean * LATER)
        densities = (stats.norm(x, abs(spread) * t * x).pdf for x, t in zip(curve, LATER, strict=True))
        return [by_quadrature(each, value, SIGMA, (-1, 2)) for each, value in zip(densities, DECAY, strict=True)]

    linear = overlap_of(client, decay(), draws=0).linear
    (k,), (band,) = linear.parameters, linear.bands
    assert linear.converged
    assert band.overlaps == approx(overlaps(k.mean, k.spread), abs=1e-6)
    assert linear.total == approx(np.mean(band.overlaps))
    for shift in np.vstack((np.eye(2), -np.eye(2))) * 1e-3:
        assert np.mean(overlaps(k.mean + shift[0], k.spread + shift[1])) < linear.total
    curve = np.exp(-k.mean * LATER)
    assert band.upper == approx(curve * (1 + 1.959964 * k.spread * LATER), rel=1e-6)
    assert linear.sum_of_squares == approx(np.sum((curve - DECAY) ** 2) / SIGMA**2, rel=1e-6)


@pytest.fixture(scope="module")
def of_a_line(client):
    values = LINE + np.random.default_rng(5).normal(0, 0.3, 16) * TIMES
    return values, overlap_of(client, regression("a + b*t", "ab", values, noise={"y": 0.1}), optimise=True)


def test_scipy_finds_the_same_means_and_spreads(of_a_line):
    values, overlap = of_a_line

    def loss(x):
        variances = x[2] ** 2 + (x[3] * TIMES) ** 2
        inner = stats.norm.pdf(values, x[0] + x[1] * TIMES, np.sqrt(variances + 0.01))
        return -np.mean(inner * 2 * np.sqrt(np.pi * 0.1 * np.sqrt(variances)))

    best = optimize.minimize(loss, [1, 2, 0.1, 0.1], method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-12})
    a, b = overlap.linear.parameters
    assert overlap.linear.total == approx(-best.fun, abs=1e-7)
    assert [a.mean, b.mean, a.spread, b.spread] == approx(np.abs(best.x), abs=5e-4)


def test_sampling_matches_the_linear_overlap_on_a_linear_model(of_a_line):
    overlap = of_a_line[1]
    (exact,), (sampled,) = overlap.linear.bands, overlap.sampled.bands
    assert overlap.sampled.total == approx(overlap.linear.total, abs=0.003)
    assert sampled.overlaps == approx(exact.overlaps, abs=0.01)
    assert sampled.average == approx(exact.average, abs=1e-3)
    assert sampled.lower == approx(exact.lower, abs=0.02)
    assert overlap.optimised.converged
    assert overlap.sampled.total <= overlap.optimised.total == approx(overlap.linear.total, abs=0.003)


def test_sampling_matches_quadrature_on_a_nonlinear_model(client):
    """With k normal, exp(-k t) is log-normal."""
    overlap = overlap_of(client, decay(), optimise=True)
    for estimate in (overlap.sampled, overlap.optimised):
        (k,), (band,) = estimate.parameters, estimate.bands
        laws = [stats.lognorm(k.spread * t, scale=np.exp(-k.mean * t)) for t in LATER]
        expected = [by_quadrature(law.pdf, value, SIGMA, (0, 3)) for law, value in zip(laws, DECAY, strict=True)]
        assert band.overlaps == approx(expected, abs=0.005)
        assert band.average == approx([law.mean() for law in laws], rel=2e-3)
    assert overlap.optimised.total > overlap.sampled.total + 1e-4


def test_the_seed_decides_the_samples(client):
    first, again, other = (overlap_of(client, decay(), seed, draws=256).sampled for seed in (1, 1, 2))
    assert first == again != other


@pytest.fixture(scope="module")
def evaluator():
    """A DAE with a log scale, a bound, a parameter per experiment, and a missing value."""
    data = {"t": [0.5, 1, 2], "x": [0.7, None, 0.3], "r": [0.4, 0.3, 0.1]}
    problem = plantfit.Problem(
        parameters={
            "k": {"value": 0.8, "scale": "log"},
            "n": {"value": 1.5, "lower": 1.4},
            "x0": {"value": 1, "per_experiment": True},
        },
        states={"x": {"initial": "x0", "rate": "-r"}, "r": {"guess": 1, "equation": "r = k*x^n"}},
        noise={"x": 0.1, "r": 0.05},
        experiments=[{"data": data}, {"data": data | {"t": [0.3, 0.9, 1.5]}}],
        solver={"rtol": 1e-10},
    )
    return Evaluator(read_problem(problem.proto, ModelCache()), Stop())


def differences(function, vector):
    return [(function(vector + step) - function(vector - step)) / 2e-6 for step in 1e-6 * np.eye(len(vector))]


def test_the_derivatives_of_the_linear_overlap(evaluator):
    vector = np.array([-0.2, 1.5, 1.0, 0.9, 0.02, 0.05, 0.01, 0.03])
    residuals, jacobian = gauss_newton_system(evaluator, position_at(evaluator, vector))
    expected = differences(lambda x: position_at(evaluator, x).overlaps.sum(), vector)
    assert -2 * residuals @ jacobian == approx(expected, rel=1e-3)


def test_the_derivatives_of_the_sampled_overlap(evaluator):
    ensemble, vector = Ensemble(evaluator, 256, 0), np.array([-0.2, 1.5, 1.0, 0.9, 0.1, 0.2, 0.1, 0.1])
    expected = differences(lambda x: ensemble.estimate(Scatter(x[:4], x[4:]), True).total, vector)
    assert ensemble.total_and_gradient(Scatter(vector[:4], vector[4:]))[1] == approx(expected, rel=1e-2, abs=1e-3)


def test_responses_and_times_average_the_measurements(client):
    result = client.discriminate(m1_against_m2(np.random.default_rng(0)), overlap={"draws": 0})
    linear = result.candidates["M1"].overlap.linear
    x, y = (np.array(linear.bands["1", name].overlaps) for name in "XY")
    assert [each.overlap for each in linear.responses] == approx([x.mean(), y.mean()])
    assert linear.times["1"].overlaps == approx((x + y) / 2)
    assert "The linear overlap is greatest for M1" in result.verdict.message
    assert "Overlap of M2" in str(result)


def test_a_value_that_no_parameter_moves_has_no_overlap(client):
    overlap = overlap_of(client, regression("1 + b*t", "b", noise={"y": 0.1}), draws=256)
    assert overlap.linear.bands[0].overlaps[0] == overlap.sampled.bands[0].overlaps[0] == 0
    assert overlap.linear.converged


def test_draws_that_cannot_be_solved_are_counted(client):
    result = client.discriminate([regression("sqrt(a)", "a", 0.1 + 0 * LINE, noise={"y": 0.1})], overlap=True)
    sampled = result.candidates[0].overlap.sampled
    (a,) = sampled.parameters
    assert sampled.failed_draws / 2048 == approx(stats.norm.cdf(0, a.mean, a.spread), abs=1e-3)
    assert any("cannot be solved at" in warning.message for warning in result.warnings)


def test_infinite_second_derivatives_do_not_end_the_search(client):
    """The substrate runs dry at about t = 1.5."""
    values = np.random.default_rng(0).normal(np.maximum(1 - TIMES / 1.5, 0) ** 2.5, 0.02)
    problem = plantfit.Problem(
        parameters={"k": 1.6, "n": {"value": 0.6, "lower": 0.55, "upper": 0.7}},
        states={"s": {"initial": 1, "rate": "-k*max(s, 0)^n - 0.01"}},
        noise={"s": 0.02},
        experiments=[{"data": {"t": TIMES, "s": values}}],
    )
    assert overlap_of(client, problem, draws=0).linear.converged


def test_the_deadline_leaves_what_was_done(client):
    client.discriminate([decay()], overlap={"draws": 256})
    result = client.discriminate([decay()], overlap={"draws": 2**20, "optimise": True}, timeout=2)
    overlap = result.candidates[0].overlap
    assert (result.converged, overlap.linear.converged, overlap.optimised) == (False, True, None)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (regression("a", "a"), True, "needs the data's sigmas, and y in experiment '1' has none"),
        (decay(), {"draws": 10}, "give 256 or more"),
        (decay(), {"draws": 0, "optimise": True}, "to optimise the nonlinear overlap"),
    ],
)
def test_refusals(client, problem, options, message):
    with pytest.raises(plantfit.InputError, match=message):
        client.discriminate([problem], overlap=options)
