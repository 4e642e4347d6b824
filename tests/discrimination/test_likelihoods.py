"""Likelihood ratios and Bayes factors through the server, against closed forms and quadrature, on simulated data."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, special, stats

import plantfit
from tests.discrimination.regressions import LINE, TIMES, least_sum, polynomials, regression
from tests.findings import kinds

N = len(TIMES)
OTHER = 3 - TIMES + np.random.default_rng(1).normal(0, 0.5, N) + 3 * (LINE - 1 - 2 * TIMES)
KNOWN = {"noise": {"y": 0.1}, "fit": {"covariance": "known"}}
NESTED = [("line", "parabola")]


def two_responses(covariance, curved):
    """The same design for both, so that the likeliest coefficients are those of least squares."""
    bends = {name: {"value": 0, "fixed": not curved} for name in "cf"}
    return plantfit.Problem(
        parameters=dict.fromkeys("abde", 1.0) | bends,
        outputs={"y": "a + b*t + c*t^2", "z": "d + e*t + f*t^2"},
        experiments=[{"data": {"t": TIMES, "y": LINE, "z": OTHER}}],
        fit={"covariance": covariance},
    )


@pytest.mark.parametrize(("covariance", "noise_parameters"), [("diagonal", 2), ("full", 3)])
def test_unknown_variances_take_a_likelihood_ratio(client, covariance, noise_parameters):
    def deviance(degree):
        residuals = np.array([y - np.polyval(np.polyfit(TIMES, y, degree), TIMES) for y in (LINE, OTHER)])
        matrix = residuals @ residuals.T / N * (np.eye(2) if covariance == "diagonal" else 1)
        return -2 * stats.multivariate_normal(cov=matrix).logpdf(residuals.T).sum()

    result = client.discriminate({"line": two_responses(covariance, False), "bent": two_responses(covariance, True)})
    (test,), gain = result.likelihood_ratio_tests, deviance(1) - deviance(2)
    assert not result.f_tests
    assert (test.statistic, test.p_value) == approx((gain, stats.chi2.sf(gain, 2)), rel=1e-5)
    assert result.candidates["line"].aic == approx(deviance(1) + 2 * (4 + noise_parameters))
    assert "likelihood ratio" in str(result)


def test_relative_noise_with_a_restriction_on_a_bound(client):
    def least_deviance(count):
        def deviance(x):
            curve = np.polyval(x, TIMES)
            return -2 * stats.norm.logpdf(values, curve, 0.05 * curve).sum()

        return optimize.minimize(deviance, [0.1, 2, 1][-count:], method="Nelder-Mead", tol=1e-10).fun

    values, tables = LINE + TIMES**2 / 4, {"noise": {"y": {"relative": 0.05}}, "fit": {"covariance": "known"}}
    parabola = regression("a + b*t + c*t^2", {"a": 1, "b": 1, "c": {"value": 1, "lower": 0}}, values, **tables)
    candidates = {"line": regression("a + b*t", "ab", values, **tables), "parabola": parabola}
    result = client.discriminate(candidates, nested=NESTED, reduce={"c": 0})
    trial = result.candidates["parabola"].reduction.trials["c"]
    for test in (result.likelihood_ratio_tests[0], trial.test):
        assert test.statistic == approx(least_deviance(2) - least_deviance(3), rel=1e-5)
    assert [each.names for each in result.warnings if each.kind == "restriction_on_bound"] == [["c"]]


@pytest.mark.parametrize("loss", ["l1", "huber"])
def test_a_robust_loss_sees_the_slope_past_an_outlier(client, loss):
    values, chain = LINE + 100 * (np.arange(N) == 7), [("constant", "line"), *NESTED]
    assert client.discriminate(polynomials(values), nested=chain).verdict.preferred == "constant"
    robust = client.discriminate(polynomials(values, fit={"loss": loss}), nested=chain)
    assert (robust.verdict.preferred, len(robust.likelihood_ratio_tests)) == ("line", 3)


def test_an_equality_nests_and_counts(client):
    tied = regression("a + b*t", "ab", fit={"constraints": ["b = 2*a"]})
    result = client.discriminate({"tied": tied, "free": regression("a + b*t", "ab")})
    (test,), shape = result.f_tests, 1 + 2 * TIMES
    restricted = LINE @ LINE - (shape @ LINE) ** 2 / (shape @ shape)
    assert test.statistic == approx((restricted / least_sum([0, 1]) - 1) * (N - 2), rel=1e-4)
    assert result.candidates["tied"].estimated == 2


def test_inequalities_are_respected_and_not_counted(client):
    limited = regression("a + b*t + c*t^2", "abc", fit={"constraints": ["c >= 0", "a >= 1.2"]})
    result = client.discriminate(
        {"line": regression("a + b*t", "ab"), "parabola": limited}, nested=NESTED, reduce_all=True
    )
    parabola = result.candidates["parabola"]
    assert parabola.estimated == 4
    assert not result.f_tests
    assert [trial.failure for trial in parabola.reduction.trials] == ["that breaks the constraint 'a >= 1.2'", "", ""]


def test_time_sigmas_give_the_f_test_of_orthogonal_regression(client):
    data = {"t": TIMES, "t_sigma": np.full(N, 0.1), "y": LINE}
    candidates = [
        plantfit.Problem(
            parameters={"a": {"value": 0, "fixed": fixed}, "b": 1},
            outputs={"y": "a + b*t"},
            noise={"y": 0.1},
            experiments=[{"data": data}],
        )
        for fixed in (True, False)
    ]
    points = np.column_stack((TIMES, LINE))
    through_zero, free = (np.linalg.svd(each)[1][-1] ** 2 for each in (points, points - points.mean(axis=0)))
    result = client.discriminate(candidates)
    assert result.f_tests[0].statistic == approx((through_zero / free - 1) * (N - 2), rel=1e-5)
    assert "nesting_not_confirmed" not in kinds(result)


def with_priors(expression, names, **tables):
    return regression(expression, names, priors={name: {"value": 0.5, "sigma": 2} for name in names}, **tables)


def test_the_evidence_of_linear_models(client):
    candidates = {
        "line": with_priors("a + b*t", "ab", **KNOWN),
        "parabola": with_priors("a + b*t + c*t^2", "abc", **KNOWN),
    }
    result = client.discriminate(candidates)
    exact = []
    for each, count in zip(result.candidates, (2, 3), strict=True):
        design = TIMES[:, None] ** np.arange(count)
        law = stats.multivariate_normal(0.5 * design.sum(axis=1), 4 * design @ design.T + 0.01 * np.eye(N))
        exact.append(law.logpdf(LINE))
        assert abs(each.evidence.log_evidence - exact[-1]) < 3 * each.evidence.standard_error < 0.06
        assert each.sum_of_squares == approx(least_sum(range(count)) / 0.01)
    assert result.candidates[1].evidence.bayes_factor == approx(np.exp(exact[1] - exact[0]), rel=0.06)
    assert [each.evidence.probability for each in result.candidates] == approx(special.softmax(exact), abs=0.005)
    assert "By the Bayes factor" in result.verdict.message
    assert "ln evidence" in str(result)
    assert result == client.discriminate(candidates)


def test_a_bayes_factor_with_unknown_noise_bounds_and_scales(client):
    """The reference integrates over the parameter and over ln sigma."""
    values = np.random.default_rng(2).normal(np.exp(-TIMES), 0.15)
    half = stats.truncnorm(-0.5 / 2, np.inf, 0.5, 2)
    cases = {
        "decay": ("exp(-k*t)", {"value": 1}, {"value": 2, "sigma": 1, "scale": "log"}, stats.lognorm(1, scale=2)),
        "hyperbola": ("1/(1 + k*t)", {"value": 1, "scale": "log"}, {"value": 0.5, "sigma": 2}, half),
    }
    k, sigmas = np.linspace(1e-3, 15, 3000), np.geomspace(0.02, 3, 200)
    curves, exact = {"decay": np.exp(-k[:, None] * TIMES), "hyperbola": 1 / (1 + k[:, None] * TIMES)}, {}
    for name, case in cases.items():
        squares = ((curves[name] - values) ** 2).sum(axis=1)[:, None]
        exact[name] = np.log(
            integrate.trapezoid((sigmas**-N * np.exp(-squares / 2 / sigmas**2)).sum(1) * case[3].pdf(k), k)
        )
    candidates = {
        name: regression(y, {"k": k}, values, priors={"k": prior}) for name, (y, k, prior, _) in cases.items()
    }
    found = {each.name: each.evidence.log_evidence for each in client.discriminate(candidates).candidates}
    assert found["decay"] - found["hyperbola"] == approx(exact["decay"] - exact["hyperbola"], abs=0.05)


def test_correlated_priors_that_bounds_cut(client):
    """The posterior lies far inside the quadrant, so the bounds only divide by its mass, 1/4 + asin(1/2) / 2 pi."""
    priors = {"a": {"value": 0, "sigma": 2, "correlation": {"b": 0.5}}, "b": {"value": 0, "sigma": 2}}
    candidates = [
        regression("a + b*t", {name: {"value": 1, "lower": lower} for name in "ab"}, priors=priors, **KNOWN)
        for lower in (0, -np.inf)
    ]
    assert client.discriminate(candidates).candidates["2"].evidence.bayes_factor == approx(1 / 3, rel=0.05)


def test_the_evidence_of_a_ridge_is_not_relied_on(client):
    result = client.discriminate([with_priors("a + b*c*t", "abc"), with_priors("a + b*t", "ab")])
    assert [each.names for each in result.warnings if each.kind == "unsettled"] == [["1"]]
    assert "Bayes" not in result.verdict.message


def test_a_parameter_without_a_prior_is_named(client):
    partial = regression("a + b*t", "ab", priors={"a": {"value": 1, "sigma": 1}})
    result = client.discriminate({"line": partial, "constant": with_priors("a", "a")})
    assert result.candidates["line"].evidence is None
    assert any("there is none for b" in warning.message for warning in result.warnings)


@pytest.mark.parametrize(
    ("tables", "both", "options", "message"),
    [
        ({"fit": {"loss": "l1"}}, False, {}, "fit.loss is l1 here, but squares"),
        ({"noise": {"y": {"relative": 0.1}}}, False, {}, "noise.y.relative is 0.1 here, but not given"),
        ({"fit": {"regularisation": 1}}, False, {}, "candidates.2: fit.regularisation: a penalised fit"),
        ({"fit": {"method": "smoothing"}}, False, {}, "candidates.2: fit.method"),
        ({"priors": {"q": {"value": 1, "sigma": 1}}}, False, {}, "candidates.2: priors.q: is not a parameter"),
        ({"fit": {"loss": "l1"}}, True, {"split": True}, "need least squares"),
        ({"fit": {"loss": "l1"}, "noise": {"y": 1}}, True, {"overlap": True}, "the overlap cannot take a robust loss"),
    ],
)
def test_refusals(client, tables, both, options, message):
    candidates = [regression("a", "a", **(tables if both else {})), regression("a + b*t", "ab", **tables)]
    with pytest.raises(plantfit.InputError, match=message):
        client.discriminate(candidates, **options)
