"""Profile likelihood intervals, against published figures, closed forms and brute force."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import plantfit
from tests.findings import kinds, said
from tests.inference.examples import TIMES, decays, ends, exact_line, known, line, product, regression


def kinds_of_end(profile):
    return profile.lower_end, profile.upper_end


def test_puromycin(client, cases):
    result = client.assess(plantfit.load(cases / "puromycin/problem.toml"), profiles=True)
    assert ends(result.profiles) == approx(np.array([[197.3019, 229.2891], [0.0469203, 0.0861569]]), rel=2e-6)


def test_days_to_target(client, cases):
    result = client.assess(plantfit.load(cases / "wtloss/days-to-target.toml"), profiled=["days"])
    assert ends(result.profiles)[0] == approx([457.2408, 594.8472], rel=1e-6)


def test_k1_of_dow_is_open(client, cases):
    result = client.assess(plantfit.load(cases / "dow/problem.toml"), profiled=["K1"])
    assert kinds_of_end(result.profiles["K1"]) == ("open", "open")
    assert ends(result.profiles).tolist() == [[0, math.inf]]
    assert "K1 (below and above)" in said(result, "open_interval")


@pytest.mark.parametrize("sigma", [None, 0.3])
def test_a_line_has_the_exact_intervals_and_a_parabola(client, sigma):
    result, exact = client.assess(line(**known(sigma) if sigma else {}), profiles=True), exact_line(sigma)
    assert ends(result.profiles) == approx(exact.ends, rel=1e-8)
    slope = result.profiles["b"]
    assert slope.level == approx(exact.quantile**2)
    assert slope.values == sorted(slope.values)
    assert slope.statistics == approx(((slope.values - exact.values[1]) / exact.errors[1]) ** 2, abs=1e-8)
    assert result.converged
    assert not result.warnings


def test_an_estimate_on_its_bound(client):
    problem = regression("c", {"c": {"value": 1, "lower": 0}}, [0, 1], [-1, 0], **known(1))
    result = client.assess(problem, profiles=True)
    assert ends(result.profiles)[0] == approx([0, 0.973], abs=5e-4)
    assert kinds_of_end(result.profiles["c"]) == ("bound", "closed")


def test_near_uneven_bounds(client):
    problem = plantfit.Problem(
        parameters={"k": {"value": 2, "lower": 0.5, "upper": 10}},
        states={"y": {"initial": 0, "rate": "k"}},
        experiments=[{"data": {"t": [1, 2, 3], "y": [0.9, 2.1, 3.0]}}],
        **known(0.1),
    )
    found = ends(client.assess(problem, profiles=True).profiles)[0]
    assert found == approx([1.007143 - 0.052382, 1.007143 + 0.052382], abs=1e-6)


@pytest.mark.parametrize(("scale", "lowest"), [("linear", -math.inf), ("log", 0)])
def test_the_factors_of_a_product_are_open(client, scale, lowest):
    result = client.assess(product(scale), profiles=True)
    assert ends(result.profiles).tolist() == [[lowest, math.inf]] * 2
    assert result.converged


def test_one_factors_bounds_limit_the_other(client):
    result = client.assess(product(lower=0.1, upper=2), profiled=["a"], derived={"k": "a*b"})
    assert kinds_of_end(result.profiles["a"]) == ("closed", "bound")
    assert ends(result.profiles)[0] == approx([result.derived["k"].lower / 2, 2], rel=1e-3)


def test_a_rate_too_fast_to_see_has_only_a_lower_limit(client):
    t, y = np.arange(1.0, 7), np.array([0.93, 1.05, 0.96, 1.02, 0.99, 1.03])
    result = client.assess(regression("a*(1 - exp(-k*t))", {"a": 1, "k": 1}, t, y), profiled=["k"])

    def squares(k):
        shape = 1 - np.exp(-k * t)
        return y @ y - (shape @ y) ** 2 / (shape @ shape)

    limit = result.fit.sum_of_squares * (1 + stats.f.ppf(0.95, 1, 4) / 4)
    assert squares(math.inf) < limit
    assert ends(result.profiles)[0] == approx([optimize.brentq(lambda k: squares(k) - limit, 0.1, 3), math.inf])
    assert kinds_of_end(result.profiles["k"]) == ("closed", "open")


def test_an_end_beyond_what_can_be_solved_is_unknown(client):
    result = client.assess(regression("sqrt(c)", {"c": 1}, [0, 1], [0.2, 0.4], **known(1)), profiles=True)
    assert kinds_of_end(result.profiles["c"]) == ("unknown", "closed")
    assert ends(result.profiles)[0] == approx([-math.inf, (0.3 + 1.959964 / math.sqrt(2)) ** 2])
    assert not result.converged


def test_a_better_optimum_is_reported(client):
    # The valley at c = 1 lies within the interval of the one at c = -1.
    problem = regression("if(t < 1, c^2, c/4)", {"c": -1}, [0, 1], [1, 0.25], **known(1))
    result = client.assess(problem, profiles=True)
    assert result.fit.values["c"] < 0
    assert result.better_optimum.estimates == approx({"c": 1})
    assert result.better_optimum.criterion == approx(0, abs=1e-12)
    assert "better_optimum" in kinds(result)


def test_no_interval_leaves_out_a_point_that_another_profile_has_found(client):
    # As a leaves 0, the valley of c moves so far that no refit from a = 0 finds it.
    problem = regression("if(t < 1, a, 8*exp(-(c - 6*a^2)^2))", {"a": 0, "c": 1}, [0, 1], [0, 7.9], **known(1))
    result = client.assess(problem, profiles=True)
    reach = 1.959964
    assert ends(result.profiles)[0] == approx([-reach, reach], rel=1e-4)
    assert result.profiles["c"].upper > 0.95 * 6 * reach**2


def test_a_plain_name_profiles_every_experiments_copy(client):
    result = client.assess(decays(), profiled=["x0"])
    assert [each.name for each in result.profiles] == ["x0[r1]", "x0[r2]", "x0[r3]"]
    assert ends(result.profiles) == approx(ends(result.fit.parameters[1:]), rel=1e-4)


def test_an_exact_fit_has_no_profile(client):
    result = client.assess(line(y=1 + 2 * TIMES), profiles=True)
    assert not result.profiles
    assert "the fit is exact" in said(result, "not_assessed")
