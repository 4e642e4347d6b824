"""Assess follows the fit's own criterion, priors and constraints, or says why it cannot."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import plantfit
from tests.estimation.reactions import noisy, reaction
from tests.findings import said
from tests.inference.examples import TIMES, decays, ends, exact_line, known, line, line_data, regression

Z = stats.norm.ppf(0.975)


def near(found, expected, errors, within):
    return (ends(found) - expected) / np.reshape(errors, (-1, 1)) == approx(0, abs=within)


def test_a_normal_prior_on_a_line_is_conjugate(client):
    problem, data = line(priors={"b": {"value": 1.8, "sigma": 0.05}}, **known(0.3)), exact_line(0.3)
    result = client.assess(problem, profiles=True, bootstrap=1500, posterior=4000, curvature=True, level_set=True)
    information = np.linalg.inv(data.covariance)
    covariance = np.linalg.inv(information + np.diag([0, 400]))
    mean, errors = covariance @ (information @ data.values + [0, 720]), np.sqrt(covariance.diagonal())
    expected = mean[:, None] + np.outer(errors, [-Z, Z])
    assert near(result.profiles, expected, errors, 1e-6)
    assert near(result.bootstrap.parameters, expected, errors, 0.2)
    assert near(result.posterior.parameters, expected, errors, 0.2)
    assert (result.curvature.max_intrinsic, result.level_set.mu) == approx((0, 0), abs=1e-8)


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_where_the_data_say_nothing_the_posterior_is_the_prior_on_any_search_scale(client, scale):
    prior = {"c": {"value": 2, "sigma": 0.5, "scale": "log"}}
    problem = regression("c", {"c": {"value": 1, "scale": scale}}, [0], [1], priors=prior, **known(1e6))
    result = client.assess(problem, posterior=4000, keep_draws=True, curvature=True)
    assert stats.kstest(result.posterior.parameters["c"].draws, stats.lognorm(0.5, scale=2).cdf).statistic < 0.05
    assert result.curvature.max_parameter_effects == approx(0.5 if scale == "linear" else 0, abs=1e-6)


def two_means(u, v, **tables):
    experiments = [{"data": {"t": TIMES, "u": u, "v": v}}]
    return plantfit.Problem(
        parameters={"a": 0, "b": 0}, outputs={"u": "a", "v": "b"}, experiments=experiments, **tables
    )


def test_each_name_has_its_own_variance(client):
    u, v = np.random.default_rng(0).normal(size=(2, 12)) * [[0.01], [10]]
    result = client.assess(two_means(u, v, fit={"covariance": "diagonal"}), profiles=True, posterior=4000, bands=True)
    errors = np.array([stats.sem(u), stats.sem(v)])
    expected = np.array([stats.t.interval(0.95, 11, x.mean(), stats.sem(x)) for x in (u, v)])
    assert near(result.profiles, expected, errors, 1e-4)
    assert near(result.posterior.parameters, expected, errors, 0.25)
    reach = stats.t.ppf(0.975, 11) * v.std(ddof=1) * math.sqrt(1 + 1 / 12)
    assert result.trajectories[0].series["v"].prediction_upper[0] == approx(v.mean() + reach, rel=1e-5)


@pytest.mark.parametrize(
    "tables",
    [{"fit": {"covariance": "full"}}, {"fit": {"covariance": "known"}, "noise": {"u": {"correlation": {"v": 0.9}}}}],
)
def test_refits_have_the_correlation_of_the_noise(client, tables):
    u, v = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 12).T
    a, b = client.assess(two_means(u, v, **tables), bootstrap=150, keep_draws=True).bootstrap.parameters
    expected = 0.9 if "noise" in tables else np.corrcoef(u, v)[0, 1]
    assert np.arctanh(np.corrcoef(a.draws, b.draws)[0, 1]) == approx(np.arctanh(expected), abs=0.25)


def test_the_curvature_under_correlated_noise_is_that_of_whitened_outputs(client):
    u, v = np.random.default_rng(0).normal([np.exp(-TIMES), 1 - np.exp(-TIMES / 2)], 0.1)

    def curvature(second, v, correlation):
        problem = plantfit.Problem(
            parameters={"k": 1, "m": 1},
            outputs={"u": "exp(-k*t)", "v": second},
            experiments=[{"data": {"t": TIMES, "u": u, "v": v}}],
            noise={"u": {"sigma": 0.1, "correlation": correlation}, "v": 0.1},
            fit={"covariance": "known"},
        )
        found = client.assess(problem, curvature=True).curvature
        return found.max_intrinsic, found.max_parameter_effects, found.biases["m"].bias

    whitened = curvature("(1 - exp(-m*t) - 0.6*u)/0.8", (v - 0.6 * u) / 0.8, {})
    assert curvature("1 - exp(-m*t)", v, {"v": 0.6}) == approx(whitened, rel=1e-5)


def crossings(deviance, lower, upper, rise=Z**2):
    best = optimize.minimize_scalar(deviance, bounds=(lower, upper), method="bounded", options={"xatol": 1e-10})
    return [optimize.brentq(lambda c: deviance(c) - best.fun - rise, best.x, end) for end in (lower, upper)]


def test_the_profile_and_the_band_under_relative_noise(client):
    y = np.array([0.8, 1.1, 1.3, 0.9])
    tables = {"noise": {"y": {"relative": 0.2}}, "fit": {"covariance": "known"}}
    result = client.assess(regression("c", {"c": 1}, range(4), y, **tables), profiles=True, times=[0])
    expected = crossings(lambda c: -2 * stats.norm.logpdf(y, c, 0.2 * c).sum(), 0.3, 3)
    c, band = result.fit.parameters["c"], result.trajectories[0].series["y"]
    assert ends(result.profiles)[0] == approx(expected, rel=1e-6)
    assert band.prediction_upper == approx([c.value + Z * math.hypot(c.standard_error, 0.2 * c.value)])


def censored(load_problem):
    toml = '[parameters]\nc = 1\n[outputs]\ny = "c"\n[fit]\ncovariance = "known"\n[[experiments]]\ndata = "run.csv"'
    return load_problem(toml, run="t,y\n0,<0\n1,<0\n2,0.4\n3,1.1\n")


def test_the_profile_of_censored_values(client, load_problem):
    result = client.assess(censored(load_problem), profiles=True, bootstrap=40)
    expected = crossings(lambda c: -2 * (2 * stats.norm.logcdf(-c) + stats.norm.logpdf([0.4, 1.1], c).sum()), -5, 5)
    assert ends(result.profiles)[0] == approx(expected, rel=1e-5)
    assert result.bootstrap.refits == 40


def errors_in_times():
    data = {"t": TIMES, "t_sigma": [0.2] * 12, "y": line_data()}
    return plantfit.Problem(parameters={"b": 1}, outputs={"y": "1 + b*t"}, experiments=[{"data": data}], **known(0.3))


def test_the_profile_and_the_bootstrap_with_errors_in_the_times(client):
    result = client.assess(errors_in_times(), profiles=True, bootstrap=150)
    expected = crossings(lambda b: np.sum((line_data() - 1 - b * TIMES) ** 2) / (0.09 + 0.04 * b * b), 1, 3)
    assert ends(result.profiles)[0] == approx(expected, rel=1e-5)
    assert result.bootstrap.parameters["b"].standard_deviation == approx(np.ptp(expected) / (2 * Z), rel=0.17)


@pytest.mark.parametrize("loss", ["huber", "l1"])
def test_an_outlier_hardly_moves_the_intervals_of_a_robust_fit(client, loss):
    t = np.linspace(0, 4, 40)
    spoiled, clean = line_data(0, t) + 50 * (np.arange(40) == 30), exact_line(t=t, y=line_data(0, t))
    result = client.assess(
        regression("a + b*t", {"a": 0, "b": 0}, t, spoiled, fit={"loss": loss}), profiles=True, bootstrap=60
    )
    assert near(result.profiles, clean.ends, clean.errors, 1.6)
    assert [each.standard_deviation for each in result.bootstrap.parameters] == approx(1.3 * clean.errors, rel=0.4)


def test_an_active_inequality(client):
    problem = regression("c", {"c": 1}, [0, 1], [-1, 0], **known(1, constraints=["c >= 0"]))
    result = client.assess(problem, profiles=True, bootstrap=100, posterior=2000, keep_draws=True)
    assert ends(result.profiles)[0] == approx([0, 0.973], abs=5e-4)
    assert (result.profiles["c"].lower_end, result.profiles["c"].upper_end) == ("bound", "closed")
    assert np.mean(np.array(result.bootstrap.parameters["c"].draws) < 1e-9) == approx(0.5, abs=0.15)
    exact = stats.truncnorm(0.5 * math.sqrt(2), math.inf, loc=-0.5, scale=math.sqrt(0.5))
    assert stats.kstest(result.posterior.parameters["c"].draws, exact.cdf).statistic < 0.07


def test_an_inequality_that_only_the_interval_reaches(client):
    exact = exact_line()
    limit = exact.values[1] + exact.errors[1]
    result = client.assess(line(fit={"constraints": [f"b <= {limit}"]}), profiled=["b"], grids=[("a", "b")])
    assert ends(result.profiles)[0] == approx([exact.ends[1, 0], limit], rel=1e-5)
    assert result.profiles["b"].upper_end == "bound"
    forbidden = np.isnan(np.reshape(result.grids[0].profiled, (25, 25))).all(axis=1)
    assert forbidden.tolist() == [b > limit for b in result.grids[0].y_values]


def test_an_equality_is_as_good_as_a_substitution(client):
    options = {"profiles": True, "times": [9]}
    tied = client.assess(line(fit={"constraints": ["a + b = 3"]}), derived={"sum": "a + b"}, **options)
    plain = client.assess(regression("3 - b + b*t", {"b": 0}, TIMES, line_data()), **options)
    assert ends(tied.profiles) == approx(np.vstack([3 - ends(plain.profiles)[:, ::-1], ends(plain.profiles)]))
    assert tied.trajectories[0].series[0].prediction_upper == approx(plain.trajectories[0].series[0].prediction_upper)
    assert tied.derived["sum"].standard_error == approx(0, abs=1e-8)


def test_rounded_estimates_may_miss_a_constraint_but_others_may_not(client):
    problem = line(fit={"constraints": ["a + b = 3"]})
    fit = client.fit(problem)
    result = client.assess(
        problem, estimates={name: value * 1.00001 for name, value in fit.values.items()}, profiles=True
    )
    assert result.converged
    assert ends(result.fit.parameters) == approx(ends(fit.parameters), rel=1e-4)
    with pytest.raises(plantfit.InputError, match="do not meet the constraints"):
        client.assess(problem, estimates={"a": 1, "b": 1})


def test_the_prior_of_an_experiment_that_is_left_out_goes_with_it(client):
    result = client.assess(decays(priors={"x0[r3]": {"value": 3, "sigma": 1}}), leave_out=["r3"])
    assert result.fit.values == approx(client.fit(decays((1, 2), (0.5, 0.5))).values)


@pytest.mark.parametrize(
    ("tables", "options", "reason"),
    [
        ({"fit": {"loss": "huber"}}, {"curvature": True}, "a robust loss"),
        ({"noise": {"y": {"relative": 0.1, "sigma": 0.1}}}, {"curvature": True}, "relative noise"),
        ({"fit": {"regularisation": [0.1]}}, {"curvature": True}, "regularisation"),
        ({"fit": {"constraints": ["b <= 1"]}}, {"curvature": True}, "a constraint holds"),
        ({"fit": {"constraints": ["b <= 1"]}}, {"level_set": True}, "a constraint holds"),
        ({"fit": {"constraints": ["a = b"]}}, {"posterior": 100}, "equality constraint"),
    ],
)
def test_what_has_no_meaning_is_left_out_with_the_reason(client, tables, options, reason):
    result = client.assess(line({"a": 1, "b": 1}, **tables), **options)
    assert reason in said(result, "not_assessed")
    assert getattr(result, *options) is None
    assert not result.converged


def test_unasked_the_curvature_is_left_out_without_failing(client, load_problem):
    for problem, reason in ((censored(load_problem), "censored values"), (errors_in_times(), "time sigmas")):
        result = client.assess(problem)
        assert reason in said(result, "not_assessed")
        assert result.converged
        assert result.profiles


def test_multiple_shooting_and_many_starts_lead_to_the_same_profiles(client):
    expected = ends(client.assess(decays(), profiles=True).profiles)
    for options in ({"method": "multiple_shooting"}, {"starts": 3}):
        assert ends(client.assess(decays(fit=options), profiles=True).profiles) == approx(expected, rel=1e-4)


def test_a_model_that_no_single_solve_can_follow_is_not_assessed(client):
    t = np.linspace(0, 1, 31)
    problem = plantfit.Problem(
        parameters={"p": 1},
        states={"x": {"initial": 0, "rate": "v"}, "v": {"initial": "pi", "rate": "3600*x - (3600 + p^2)*sin(p*t)"}},
        experiments=[{"data": {"t": t, "x": np.random.default_rng(0).normal(np.sin(np.pi * t), 0.02)}}],
        fit={"method": "multiple_shooting"},
    )
    result = client.assess(problem, curvature=True, profiles=True, bands=True)
    assert said(result, "not_assessed").count("too unstable for that") == 3
    assert (result.curvature, result.profiles, result.trajectories) == (None, [], [])


def test_smoothing_is_refused(client):
    with pytest.raises(plantfit.InputError, match=r"fit\.method"):
        client.assess(decays(fit={"method": "smoothing"}))


def test_a_correlation_does_not_hide_relative_noise_from_the_curvature(client):
    noise = {"A": {"sigma": 0.02, "relative": 0.1, "correlation": {"B": 0.3}}, "B": 0.02}
    result = client.assess(reaction(noisy(0), noise=noise), curvature=True)
    assert result.curvature is None
    assert "relative noise" in said(result, "not_assessed")


def test_a_correlation_leaves_a_new_measurement_the_sigmas_of_the_data(client):
    columns, noise = {"A_sigma": [0.02] * 32, "B_sigma": [0.02] * 32}, {"A": {"correlation": {"B": 0.3}}}
    problem = reaction(noisy(0), columns=columns, noise=noise, fit={"covariance": "known"})
    band = client.assess(problem, times=[0]).trajectories[0].series["A"]
    assert band.prediction_upper == approx([1 + Z * 0.02])
    assert client.design(problem, samples=1, measure=["A"]).samples[0].sigma == approx(0.02)


def test_the_unit_of_a_sigma_column_is_lost_in_its_estimated_factor(client):
    def reach(sigma):
        data = {"t": TIMES, "t_sigma": [0.05] * 12, "y": line_data(), "y_sigma": [sigma] * 12}
        tables = {"experiments": [{"data": data}], "fit": {"covariance": "diagonal"}}
        problem = plantfit.Problem(parameters={"b": 1}, outputs={"y": "1 + b*t"}, **tables)
        return client.assess(problem, times=[0]).trajectories[0].series["y"].prediction_upper[0] - 1

    assert reach(0.01) == approx(reach(1), rel=1e-2)


def test_a_grid_that_is_left_out_spares_the_next(client):
    parameters = {"a": 1, "b": {"value": 1, "upper": 1.5}, "c": 0}
    problem = regression("a + b*t + c*t^2", parameters, TIMES, line_data(), fit={"constraints": ["a = b^2"]})
    result = client.assess(problem, grids=[("a", "b"), ("b", "c")])
    assert [(grid.x, grid.y) for grid in result.grids] == [("b", "c")]
    assert "The grid of a and b is left out" in said(result, "not_assessed")
