"""The choice of the penalty's weight and of the data's, and what the equation residuals show."""

import numpy as np
from pytest import approx

import plantfit

TIMES = np.linspace(0, 10, 61)
DECAY = {"parameters": {"k": 1, "x0": 1}, "states": {"x": {"initial": "x0", "rate": "-k*x"}}}


def noise(sigma, seed=0, count=61):
    return np.random.default_rng(seed).normal(0, sigma, count)


def leaking():
    """x' = -0.3 x from 5, with a feed of 1 between t = 4 and 6 that the model lacks."""
    fed = (np.exp(-0.3 * (TIMES - TIMES.clip(4, 6))) - np.exp(-0.3 * (TIMES - 4))) / 0.3 * (TIMES > 4)
    return {"t": TIMES, "x": 5 * np.exp(-0.3 * TIMES) + fed + noise(0.02)}


def test_known_sigmas_choose_the_weight_at_which_the_residuals_match_them(smooth):
    fit = smooth(leaking(), **DECAY, noise={"x": {"sigma": 0.02}}, fit={"covariance": "known"})
    assert fit.converged
    assert fit.sum_of_squares == approx(61, rel=0.01)
    assert "known sigmas" in fit.smoothing.weight_message


def test_known_sigmas_that_a_right_model_meets_let_the_estimates_settle(smooth):
    data = {"t": TIMES, "x": 5 * np.exp(-0.3 * TIMES) + noise(0.02)}
    fit = smooth(data, **DECAY, noise={"x": {"sigma": 0.025}}, fit={"covariance": "known"})
    assert fit.converged
    assert "settled" in fit.smoothing.weight_message


def test_sigmas_below_the_scatter_of_replicates_cannot_be_matched(smooth):
    times = TIMES[::6].repeat(3)
    data = {"t": times, "x": 5 * np.exp(-0.3 * times) + noise(0.1, count=33)}
    fit = smooth(data, **DECAY, noise={"x": {"sigma": 0.01}}, fit={"covariance": "known"})
    assert not fit.converged
    assert "sigmas" in fit.stop_message


def test_the_equation_residual_shows_the_missing_feed(smooth):
    model = DECAY | {"parameters": {"k": {"value": 0.3, "fixed": True}, "x0": 1}}
    residual = smooth(leaking(), **model, smoothing={"weight": 0.01}).smoothing.equation_residuals["run"]
    times, missing = np.array(residual.times), np.array(residual["x"])
    assert missing[abs(times - 5) < 0.6] == approx(1, abs=0.15)
    assert missing[abs(times - 5) > 1.5] == approx(0, abs=0.15)


def test_the_path_stops_before_a_coarse_basis_biases_the_estimates(smooth):
    """Few splines follow a slow oscillation better than the true one."""
    times = np.linspace(0, 20, 21)
    model = {
        "parameters": {"w": 1.4, "x0": 1, "v0": 0},
        "states": {"x": {"initial": "x0", "rate": "v"}, "v": {"initial": "v0", "rate": "-w^2*x"}},
    }
    data = {"t": times, "x": np.cos(1.3 * times) + noise(0.05, count=21)}
    stopped = smooth(data, **model, smoothing={"knot_density": 1})
    forced = smooth(data, **model, smoothing={"knot_density": 1, "weight": 1e5})
    refined = smooth(data, **model, smoothing={"weight": 1e5})
    for fit in (stopped, refined):
        assert fit.values["w"] == approx(1.3, abs=0.01)
        assert fit.values["x0"] == approx(1, abs=0.1)
    assert abs(forced.values["x0"] - 1) > 0.5
    assert ["too_few_knots" in [each.kind for each in fit.warnings] for fit in (stopped, forced, refined)] == [1, 1, 0]


def test_units_play_no_part(smooth):
    def fit(hours, grams):
        data = {"t": TIMES * hours, "y": grams * (5 * (1 - np.exp(-0.3 * TIMES)) + noise(0.05))}
        states = {"x": {"initial": "x0", "rate": "-k*x"}, "y": {"initial": 0, "rate": f"k*x*{grams * 1e4}"}}
        found = smooth(data, parameters={"k": 1 / hours, "x0": 1e-4}, states=states, smoothing={"weight": 1})
        return found.values["k"] * hours, found.parameters["k"].standard_error * hours, found.values["x0"]

    assert fit(3600, 1e-6) == approx(fit(1, 1), rel=1e-3)


def test_an_oscillator_is_found_from_a_start_that_defeats_shooting(client):
    times = np.linspace(0, 60, 241)
    problem = plantfit.Problem(
        parameters={"w": 2.5},
        states={"x": {"initial": 1, "rate": "v"}, "v": {"initial": 0, "rate": "-w^2*x"}},
        experiments=[{"data": {"t": times, "x": np.cos(times) + noise(0.05, count=241)}}],
    )
    assert abs(client.fit(problem.with_tables(fit={"method": "single_shooting"})).values["w"] - 1) > 0.5
    assert client.fit(problem.with_tables(fit={"method": "smoothing"})).values["w"] == approx(1, abs=1e-3)


def test_reweighting_finds_the_noise_of_each_name(client):
    """At a large weight it agrees with the likelihood of shooting."""
    times = np.linspace(0, 10, 301)
    x = 5 * np.exp(-0.3 * times)
    problem = plantfit.Problem(
        parameters={"k": 1, "x0": 1},
        states={"x": {"initial": "x0", "rate": "-k*x"}, "y": {"initial": 0, "rate": "k*x"}},
        experiments=[{"data": {"t": times, "x": x + noise(0.5, 1, 301), "y": 5 - x + noise(0.02, 2, 301)}}],
        fit={"method": "smoothing", "covariance": "diagonal"},
    )
    rough, fit = client.fit(problem.with_tables(smoothing={"weight": 0.01})), client.fit(problem)
    for each in (rough, fit):
        assert each.converged
        assert [level.sigma for level in each.noise.levels] == approx([0.5, 0.02], rel=0.1)
    shot = client.fit(problem.with_tables(fit={"method": "single_shooting"}))
    for ours, theirs in zip(fit.parameters, shot.parameters, strict=True):
        assert ours.value == approx(theirs.value, abs=0.1 * theirs.standard_error)
        assert ours.standard_error == approx(theirs.standard_error, rel=0.03)


def test_a_brief_disturbance_misleads_smoothing_less_than_shooting(smooth):
    known = {"noise": {"x": {"sigma": 0.02}}}
    smoothed = smooth(leaking(), **DECAY, **known, fit={"covariance": "known"})
    shot = smooth(leaking(), **DECAY, **known, fit={"method": "single_shooting"})
    assert (smoothed.values["k"], shot.values["k"]) == approx((0.28, 0.16), abs=0.005)
