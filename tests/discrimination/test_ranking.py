"""Criteria, tests and verdicts through the server, against linear algebra and SciPy's distributions."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import plantfit
from tests.discrimination.regressions import LINE, TIMES, by_pair, least_sum, polynomials, regression
from tests.findings import kinds

CHAIN = [("constant", "line"), ("line", "parabola")]
N = len(TIMES)


@pytest.mark.parametrize("covariance", ["scaled", "known"])
def test_information_criteria(client, covariance):
    result = client.discriminate(polynomials(noise={"y": 0.1}, fit={"covariance": covariance}))
    assert [each.name for each in result.candidates] == ["line", "parabola", "constant"]
    for each, degree in zip(result.candidates, (1, 2, 0), strict=True):
        residuals = LINE - np.polyval(np.polyfit(TIMES, LINE, degree), TIMES)
        sigma, k = (0.1, degree + 1) if covariance == "known" else (np.sqrt(np.mean(residuals**2)), degree + 2)
        deviance = -2 * stats.norm.logpdf(residuals, 0, sigma).sum()
        expected = (deviance + 2 * k, deviance + 2 * k * N / (N - k - 1), deviance + k * math.log(N))
        assert (each.aic, each.aicc, each.bic) == approx(expected)
    for criterion in ("aic", "aicc", "bic"):
        odds = np.exp([-getattr(each, criterion) / 2 for each in result.candidates])
        assert [getattr(each, f"{criterion}_weight") for each in result.candidates] == approx(odds / odds.sum())


def test_one_restriction_is_the_t_test_and_chains_are_followed(client):
    result = client.discriminate(polynomials(), nested=CHAIN)
    tests = by_pair(result.f_tests)
    assert set(tests) == {*CHAIN, ("constant", "parabola")}
    assert tests["constant", "line"].p_value == approx(stats.linregress(TIMES, LINE).pvalue, rel=1e-6, abs=0)
    assert (result.verdict.preferred, result.warnings) == ("line", [])


def parabola(**changes):
    return regression("a + b*t + c*t^2", {"a": 1, "b": 1, "c": 1} | changes)


def fixed(value):
    return {"value": value, "fixed": True}


def test_fixed_parameters_nest(client):
    (test,) = client.discriminate({"whole": parabola(), "part": parabola(c=fixed(0))}).f_tests
    assert (test.smaller, test.larger) == ("part", "whole")
    assert test.statistic == approx((least_sum([0, 1]) / least_sum([0, 1, 2]) - 1) * (N - 3))


@pytest.mark.parametrize(
    ("larger", "smaller"),
    [
        (parabola(c={"value": 1, "lower": 0.5}), parabola(c=fixed(0))),
        (parabola(a=fixed(1)), parabola(a=fixed(2), c=fixed(0))),
        (parabola(a=fixed(1)), parabola(b=fixed(2), c=fixed(0))),
        (regression("a + b*t + c*t^3", "abc"), parabola(c=fixed(1))),
    ],
)
def test_what_only_looks_nested_is_not(client, larger, smaller):
    assert not client.discriminate([larger, smaller]).f_tests


def test_a_shared_parameter_nests_in_one_per_experiment(client):
    groups = np.random.default_rng(0).normal([[0], [0.5], [1]], 1, (3, N))
    experiments = [{"data": {"t": TIMES, "y": group}} for group in groups]
    candidates = [
        plantfit.Problem(
            parameters={"a": {"value": 1, "per_experiment": own}}, outputs={"y": "a"}, experiments=experiments
        )
        for own in (False, True)
    ]
    (test,) = client.discriminate(candidates).f_tests
    assert (test.statistic, test.p_value) == approx(tuple(stats.f_oneway(*groups)))


def test_a_false_declaration_is_found_out(client):
    candidates = {"wave": regression("a + b*sin(t)", "ab"), "parabola": parabola()}
    result = client.discriminate(candidates, nested=[("wave", "parabola")])
    assert "nesting_not_confirmed" in kinds(result)
    assert "could not be confirmed" in result.verdict.message


def test_a_larger_model_that_fits_worse_gets_no_test(client):
    candidates = {"line": regression("a + b*t", "ab"), "even": regression("a + b*t^2 + c*t^4", "abc")}
    result = client.discriminate(candidates, nested=[("line", "even")])
    assert not result.f_tests
    assert any("the larger model fits worse" in warning.message for warning in result.warnings)


@pytest.mark.parametrize("c", [{"value": 1, "lower": 0}, {"value": 1, "scale": "log"}, {"value": 1, "lower": -1}])
def test_a_restriction_on_a_bound_is_flagged(client, c):
    candidates = {"line": regression("a + b*t", "ab", LINE + TIMES**2 / 5)}
    candidates["parabola"] = regression("a + b*t + c*t^2", {"a": 1, "b": 1, "c": c}, LINE + TIMES**2 / 5)
    result = client.discriminate(candidates, nested=[("line", "parabola")])
    flagged = [warning.names for warning in result.warnings if warning.kind == "restriction_on_bound"]
    assert flagged == ([] if c.get("lower") == -1 else [["c"]])


def test_split_data(client):
    candidates = {"line": regression("a + b*t", "ab"), "square": regression("a + b*t^3", "ab")}
    (test,) = client.discriminate(candidates, split=True).split_tests
    line, cube = ([least_sum(powers, LINE[k::2], TIMES[k::2]) for k in (0, 1)] for powers in ([0, 1], [0, 3]))
    assert [ratio.statistic for ratio in test.ratios] == approx([line[0] / cube[1], line[1] / cube[0]])
    assert test.ratios[0].upper == approx(stats.f.isf(0.0125, 6, 6))
    assert test.preferred == "line"


def test_close_rivals_are_undecided(client):
    candidates = {"line": regression("a + b*t", "ab"), "bent": regression("a + b*t^1.02", "ab")}
    verdict = client.discriminate(candidates).verdict
    assert (verdict.preferred, sorted(verdict.undecided)) == ("", ["bent", "line"])
    assert verdict.message.startswith("These data cannot tell")
    assert "plantfit design" in verdict.message


def test_the_best_of_wrong_models_is_not_praised(client):
    verdict = client.discriminate(
        polynomials(np.sin(5 * TIMES), noise={"y": 0.01}, fit={"covariance": "known"})
    ).verdict
    assert "every candidate may be wrong" in verdict.message


def test_exact_data_go_to_the_simplest_exact_model(client):
    result = client.discriminate(polynomials(0.1 + 0.7 * TIMES), nested=CHAIN)
    assert by_pair(result.f_tests)["line", "parabola"].p_value == 1
    assert result.candidates[0].name == result.verdict.preferred == "line"
    assert result.candidates["parabola"].aic == approx(result.candidates["line"].aic + 2)


def test_a_product_counts_once(client):
    result = client.discriminate({"plain": regression("a + b*t", "ab"), "product": regression("a + b*c*t", "abc")})
    assert result.candidates["product"].aic == approx(result.candidates["plain"].aic)
    assert "undetermined" in kinds(result)


def test_a_redundant_parameter_is_not_preferred(client):
    candidates = {
        "free": regression("a + b*c*t", "abc"),
        "held": regression("a + b*c*t", {"a": 1, "b": 1, "c": fixed(1)}),
    }
    result = client.discriminate(candidates)
    assert (result.verdict.preferred, result.f_tests) == ("held", [])


def test_a_parameter_for_each_measurement_proves_nothing(client):
    candidates = [
        regression(text, names, LINE[:3], TIMES[:3]) for text, names in (("a + b*t + c*t^2", "abc"), ("a", "a"))
    ]
    result = client.discriminate(candidates)
    assert [(each.name, each.aic_weight) for each in result.candidates] == [("2", 1), ("1", 0)]
    assert result.verdict.undecided == ["2", "1"]


def test_a_candidate_that_cannot_be_fitted_does_not_sink_the_rest(client):
    result = client.discriminate({"broken": regression("log(a - 5)", "a"), **polynomials()}, nested=CHAIN)
    broken = result.candidates[-1]
    assert (broken.name, broken.fit, broken.aic_weight) == ("broken", None, 0)
    assert "y" in broken.failure
    assert (result.converged, result.verdict.preferred, kinds(result)) == (True, "line", ["not_fitted"])
    assert "broken (not fitted)" in str(result)


def test_no_fit_at_all_is_a_failure(client):
    result = client.discriminate([regression("log(a - 5)", "a"), regression("sqrt(a - 5)", "a")])
    assert (result.converged, result.verdict.message) == (False, "Nothing could be fitted.")


def test_a_verdict_on_an_unfinished_fit_is_provisional(client):
    slow = regression("a*exp(b*t)", {"a": 1, "b": 5}, fit={"max_iterations": 1})
    assert "provisional" in client.discriminate([slow, regression("a + b*t", "ab")]).verdict.message


def test_the_order_of_rows_is_free(client):
    candidates = polynomials() | {"line": regression("a + b*t", "ab", LINE[::-1], TIMES[::-1])}
    turned, plain = (client.discriminate(each, nested=CHAIN, split=True) for each in (candidates, polynomials()))
    assert [test.p_value for test in turned.split_tests] == approx([test.p_value for test in plain.split_tests])
    assert not turned.warnings


def test_tables_of_the_files_add_up_and_progress_is_reported(client):
    candidates = polynomials()
    candidates["line"] = regression("a + b*t", "ab", discriminate={"nested": {"smaller": "line", "larger": "parabola"}})
    candidates["constant"] = regression("a", "a", discriminate={"significance": 0.01})
    stages = []
    result = client.discriminate(candidates, split=True, progress=lambda progress: stages.append(progress.stage))
    assert result.f_tests[0].critical_value == approx(stats.f.isf(0.01, 1, N - 3))
    assert stages == ["candidates", "candidates", "split data"]


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (regression("a", "a", LINE + (TIMES == 2)), {}, r"y in experiment '1' at t = 2 is \S+ here, but \S+ in 'line'"),
        (regression("a", "a", LINE, TIMES + 1), {}, "time 1 of y in experiment '1' is 1 here, but 0"),
        (regression("a", "a", noise={"y": 2}), {}, "the sigma of y .* is 2 here, but 1 .* same noise model"),
        (regression("a", "a", fit={"covariance": "known"}), {}, "fit.covariance is known here, but scaled"),
        (regression("a + bb", "ab"), {}, "candidates.other: outputs.y, column 5: unknown name 'bb'"),
        (regression("a", "a"), {"nested": [("line", "line")]}, "special case of itself"),
        (regression("a", "a"), {"nested": ["other:line"]}, "expected pairs of names"),
        (regression("a", "a"), {"significance": 0.95}, "must lie between 1e-12 and 0.5"),
        (regression("a", "a"), {"significance": 5e-324, "split": True}, "must lie between 1e-12 and 0.5"),
        (regression("a", "abcdefgh"), {"split": True}, "takes 18 measurements, and there are 16"),
        (None, {}, "give two or more"),
    ],
)
def test_refusals(client, other, options, message):
    candidates = {"line": regression("a + b*t", "ab")} | ({"other": other} if other else {})
    with pytest.raises(plantfit.InputError, match=message):
        client.discriminate(candidates, **options)
