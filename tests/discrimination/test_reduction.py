"""Model reduction through the server, against linear algebra."""

import numpy as np
import pytest
from pytest import approx

import plantfit
from tests.discrimination.regressions import TIMES, least_sum, regression
from tests.findings import kinds

N = len(TIMES)


def reduction_of(client, problem, **options):
    return client.discriminate([problem], **options).candidates[0].reduction


def test_each_trial_and_the_joint_test(client):
    reduction = reduction_of(client, regression("a + b*t + c*t^2 + d*t^3", "abcd"), reduce_all=True)
    whole = least_sum([0, 1, 2, 3])
    for power, trial in enumerate(reduction.trials):
        others = [other for other in range(4) if other != power]
        assert trial.test.statistic == approx((least_sum(others) / whole - 1) * (N - 4), rel=1e-6)
    assert {each.name for each in reduction.fixed} == {"c", "d"}
    assert reduction.test.statistic == approx((least_sum([0, 1]) / whole - 1) * (N - 4) / 2)
    assert list(reduction.fit.values) == ["a", "b"]


@pytest.mark.parametrize("twin", ["t^1.01", "t"])
def test_twins_can_each_go_but_not_both(client, twin):
    reduction = reduction_of(client, regression(f"a + b*t + c*{twin}", "abc"), reduce_all=True)
    assert [trial.can_be_fixed for trial in reduction.trials] == [False, True, True]
    assert len(reduction.fixed) == 1


def test_any_value_can_be_tried(client):
    reduction = reduction_of(client, regression("a + b*t", "ab"), reduce={"a": 2, "b": 2})
    assert [(trial.value, trial.can_be_fixed) for trial in reduction.trials] == [(2, False), (2, True)]


def test_a_rate_on_the_log_scale_can_go_to_zero_in_a_dae(client):
    """Simulated data without the second loss."""
    random = np.random.default_rng(1)
    problem = plantfit.Problem(
        parameters={
            "k": {"value": 1, "scale": "log"},
            "loss": {"value": 0.1, "scale": "log"},
            "x0": {"value": 1, "per_experiment": True},
        },
        states={"x": {"initial": "x0", "rate": "-r"}, "r": {"guess": 1, "equation": "r = k*x + loss*x^2"}},
        experiments=[{"data": {"t": TIMES, "x": random.normal(size * np.exp(-TIMES), 0.01)}} for size in (1, 2)],
    )
    result = client.discriminate([problem], reduce_all=True)
    reduction = result.candidates[0].reduction
    assert {trial.name: (trial.can_be_fixed, trial.failure) for trial in reduction.trials} == {
        "k": (False, ""),
        "loss": (True, ""),
        "x0": (False, ""),
    }
    assert reduction.fit.values["k"] == approx(1, abs=0.02)
    assert "restriction_on_bound" in kinds(result)


def test_a_value_that_is_impossible_gets_no_test(client):
    problem = regression("a + t/b", {"a": {"value": 1, "lower": 0.5}, "b": 1})
    a, b = reduction_of(client, problem, reduce_all=True).trials
    assert (a.can_be_fixed, a.test, a.failure) == (False, None, "0 lies outside the bounds [0.5, inf]")
    assert (b.can_be_fixed, b.test) == (False, None)


def test_a_reduction_that_beats_the_whole_model_restarts_it(client):
    values = np.sin(9 * TIMES) + np.random.default_rng(0).normal(0, 0.05, N)
    (candidate,) = client.discriminate([regression("sin(w*t)", "w", values)], reduce={"w": 9}).candidates
    assert candidate.fit.values["w"] == approx(9, abs=0.05)
    assert candidate.reduction.trials["w"].test.statistic > 0


@pytest.mark.parametrize(("reduce", "message"), [({"A": 0}, "did you mean 'a'"), ({"a": 0}, "outside the bounds")])
def test_refusals(client, reduce, message):
    with pytest.raises(plantfit.InputError, match=message):
        client.discriminate([regression("a", {"a": {"value": 1, "lower": 0.5}})], reduce=reduce)
