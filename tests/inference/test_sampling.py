"""The bootstrap and the posterior, against exact distributions."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import signal, stats

from plantfit_service.inference.assessment import mixing
from tests.findings import kinds, said
from tests.inference.examples import TIMES, ends, exact_line, known, line, product, regression


@pytest.mark.parametrize("sigma", [None, 0.3])
def test_a_line_has_the_exact_intervals(client, sigma):
    problem, exact = line(**known(sigma) if sigma else {}), exact_line(sigma)
    result = client.assess(problem, bootstrap=10000, posterior=16000)
    for found in (result.bootstrap, result.posterior):
        # Student's and the normal law's ends are 0.27 standard errors apart.
        assert (ends(found.parameters) - exact.ends) / exact.errors[:, None] == approx(0, abs=0.11)
        for each, value in zip(found.parameters, exact.values, strict=True):
            assert each.mean == approx(value, abs=4 * each.monte_carlo_error)
    assert [each.standard_deviation for each in result.bootstrap.parameters] == approx(exact.errors, rel=0.03)
    assert (result.bootstrap.refits, result.bootstrap.failed_refits, result.posterior.draws) == (10000, 0, 16000)
    assert all(each.r_hat < 1.005 and each.effective_sample_size > 5000 for each in result.posterior.parameters)
    assert not result.warnings


def test_the_bootstraps_bias_is_stortelders_4_17(client):
    problem = regression("log(theta + log(t))", {"theta": 2}, [2.0] * 4, [0.5, 1.5, 0.9, 1.1], **known(2))
    (theta,) = client.assess(problem, bootstrap=12000).bootstrap.parameters
    # Box's first term, e/2 = 1.36, is six such errors away.
    assert theta.bias == approx(np.e * (np.exp(0.5) - 1), abs=3 * theta.monte_carlo_error)
    assert theta.monte_carlo_error < 0.07
    assert ends([theta])[0] + np.log(2) == approx(np.exp(1 + np.array([-1.96, 1.96])), rel=0.08)


def test_refits_without_an_optimum_are_counted(client):
    # A mean below zero sends c to the edge of where the model can be solved, where a search may stall.
    result = client.assess(
        regression("sqrt(c)", {"c": 1}, [0, 1], [0.5, 0.5], **known(1)), bootstrap=300, keep_draws=True
    )
    draws, failed = np.array(result.bootstrap.parameters["c"].draws), result.bootstrap.failed_refits
    assert 0 < failed == 300 - len(draws)
    assert (failed + np.sum(draws < 1e-8)) / 300 == approx(stats.norm.cdf(-0.5 * math.sqrt(2)), abs=0.07)
    assert "did not converge" in said(result, "unsettled")


def test_refits_do_not_make_the_undetermined_look_precise(client):
    found = client.assess(product("log"), bootstrap=400, derived={"k": "a*b", "r": "a/b"})
    assert ends(found.bootstrap.parameters)[[0, 3]].tolist() == [[0, math.inf], [-math.inf, math.inf]]
    assert found.bootstrap.parameters["k"].standard_deviation == approx(found.derived["k"].standard_error, rel=0.12)


def test_the_posterior_at_a_bound_is_a_truncated_normal(client):
    problem = regression("c", {"c": {"value": 1, "lower": 0}}, [0, 1], [-1, 0], **known(1))
    (c,) = client.assess(problem, posterior=8000, keep_draws=True).posterior.parameters
    exact = stats.truncnorm(0.5 * math.sqrt(2), math.inf, loc=-0.5, scale=math.sqrt(0.5))
    assert len(c.draws) == 8000
    assert stats.kstest(c.draws, exact.cdf).statistic < 0.035


def test_a_skewed_posterior_agrees_with_quadrature(client):
    y = 2 * np.exp(-0.8 * TIMES) + np.random.default_rng(3).normal(0, 0.4, len(TIMES))
    parameters = {"a": 1, "k": {"value": 1, "scale": "log", "lower": 0.05, "upper": 5}}
    result = client.assess(regression("a*exp(-k*t)", parameters, TIMES, y), posterior=8000, keep_draws=True)
    a, k = np.linspace(-2, 8, 300)[:, None, None], np.geomspace(0.05, 5, 600)
    density = (((a * np.exp(-k[:, None] * TIMES) - y) ** 2).sum(axis=2) ** -6.0).sum(axis=0)
    draws = result.posterior.parameters["k"].draws
    assert stats.kstest(draws, lambda x: np.interp(x, k, density.cumsum() / density.sum())).statistic < 0.035


def test_a_posterior_without_end_is_refused_or_flagged(client):
    assert "nothing limits a, b" in said(client.assess(product("log"), posterior=400), "not_assessed")
    plateau = regression("1 - exp(-k*t)", {"k": 1}, [1, 2, 3], [0.9, 1.05, 0.96], **known(0.1))
    result = client.assess(plateau, posterior=2000)
    assert kinds(result) == ["unsettled"]
    assert not result.converged


def test_too_few_refits_are_flagged(client):
    assert "too few" in said(client.assess(line(), bootstrap=50), "unsettled")


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_the_diagnostics_of_an_autoregression(memory):
    draws = signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(4, 10000)))
    independent = draws.size * (1 - memory) / (1 + memory)
    assert mixing.effective_sample_size(draws) == approx(independent, rel=0.12)
    assert mixing.error_of_mean(draws) == approx(draws.std() / math.sqrt(independent), rel=0.06)
    assert mixing.r_hat(draws) == approx(1, abs=0.003)


def test_r_hat_sees_chains_that_differ_in_place_or_spread_or_drift():
    draws, first = np.random.default_rng(0).normal(size=(4, 1000)), np.eye(4)[:, :1]
    for wrong in (draws + first, draws * (1 + 2 * first), draws + np.linspace(0, 2, 1000)):
        assert mixing.r_hat(wrong) > 1.08
