"""Bands, derived quantities, scores and the sensitivity map, against textbook formulas and published figures."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import plantfit
from tests.findings import kinds
from tests.inference.examples import TIMES, decays, exact_line, known, line, line_data, product, regression

NEW_TIMES = np.array([-1.0, 2.0, 10.0])


def check_bands_of_the_line(series, exact):
    design = np.column_stack([np.ones(3), NEW_TIMES])
    errors = np.sqrt(np.diag(design @ exact.covariance @ design.T))
    values, wider = design @ exact.values, np.hypot(errors, exact.sigma)
    assert series.standard_errors == approx(errors)
    assert series.confidence_lower == approx(values - exact.quantile * errors)
    assert series.confidence_upper == approx(values + exact.quantile * errors)
    assert series.prediction_lower == approx(values - exact.quantile * wider)
    assert series.prediction_upper == approx(values + exact.quantile * wider)
    assert not series.sensitivities


@pytest.mark.parametrize("sigma", [None, 0.3])
def test_the_bands_of_a_line_by_both_roads(client, sigma):
    problem = line(**known(sigma) if sigma else {"noise": {"y": 7}})
    assessed = client.assess(problem, times=NEW_TIMES)
    simulated = client.simulate(line(), times=NEW_TIMES, fit=assessed.fit)
    for result in (assessed, simulated):
        check_bands_of_the_line(result.trajectories["run"].series["y"], exact_line(sigma))


def tank(experiments):
    states = {"x": {"initial": 0, "rate": "u - k*x"}, "z": {"guess": 0, "equation": "z = 2*x"}}
    return plantfit.Problem(
        parameters={"k": {"value": 1, "scale": "log"}}, inputs={"u": 1}, states=states, experiments=experiments
    )


def test_bands_under_new_inputs_and_of_a_state_that_is_not_measured(client):
    x = 2 * (1 - np.exp(-TIMES / 2)) + np.random.default_rng(0).normal(0, 0.05, 12)
    old, new = {"data": {"t": TIMES, "x": x}}, {"name": "new", "inputs": {"u": 5}}
    assessed = client.assess(tank([old, new]), times=[50])
    k = assessed.fit.parameters["k"]
    for result in (assessed, client.simulate(tank([new]), times=[50], fit=assessed.fit)):
        z = result.trajectories["new"].series["z"]
        assert z.values + z.standard_errors == approx([10 / k.value, 10 / k.value**2 * k.standard_error], rel=1e-5)
        assert not z.prediction_lower
        assert result.trajectories["new"].series["x"].prediction_lower


def test_a_covariance_that_is_typed_in(client):
    options = {"covariance": {"names": ["b"], "values": [4]}, "noise": {"y": {"relative": 0.5}}, "confidence": 0.5}
    series = client.simulate(line({"a": 10, "b": 2}), times=[3], **options).trajectories[0].series["y"]
    assert series.prediction_upper == approx([16 + stats.norm.ppf(0.75) * 10])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": {"names": ["A"], "values": [1]}}, "did you mean 'a'"),
        ({"covariance": {"names": ["a", "a"], "values": [1, 0, 0, 1]}}, "twice"),
        ({"covariance": {"names": ["a", "b"], "values": [1, 1]}}, "2 names need 4"),
        ({"covariance": {"names": ["a"], "values": [-1]}}, "negative variance"),
        ({"covariance": {"names": ["a", "b"], "values": [1, 0.5, 0, 1]}}, "not symmetric"),
        ({"covariance": {"names": ["a", "b"], "values": [1, 2, 2, 1]}}, "larger than"),
        ({"covariance": {"names": ["a"], "values": [1]}, "confidence": 95}, "between 0 and 1"),
        ({"covariance": {"names": ["a"], "values": [1]}, "noise_degrees_of_freedom": -1}, "must be 0"),
        ({"noise": {"y": 1}}, "no bands without it"),
    ],
)
def test_a_bad_covariance(client, options, message):
    with pytest.raises(plantfit.InputError, match=message):
        client.simulate(line(), **options)


def test_what_the_data_determine_has_finite_errors_though_the_parameters_have_none(client):
    result = client.assess(product(), times=[2], derived={"k": "a*b", "total": "a + b", "two": "2"})
    x = product().proto.experiments[0].data.columns[0].values[:]
    whole = client.assess(regression("exp(-k*t)", {"k": 1}, TIMES, x), times=[2])
    assert result.derived["k"].standard_error == approx(whole.fit.parameters["k"].standard_error, rel=1e-4)
    assert [result.derived[name].standard_error for name in ("total", "two")] == [math.inf, 0]
    assert result.trajectories[0].series["x"].standard_errors == approx(
        whole.trajectories[0].series["y"].standard_errors, rel=1e-4
    )
    with pytest.raises(plantfit.InputError, match="does not determine a, b"):
        client.simulate(product(), fit=result.fit)


def test_a_derived_quantity_of_a_line(client):
    (found,), exact = client.assess(line(), derived={"root": "-a/b"}).derived, exact_line()
    (a, b), gradient = exact.values, np.array([-1, exact.values[0] / exact.values[1]]) / exact.values[1]
    error = math.sqrt(gradient @ exact.covariance @ gradient)
    assert (found.value, found.standard_error, found.upper) == approx((-a / b, error, -a / b + exact.quantile * error))


def test_derived_quantities_use_definitions_and_differ_by_experiment_only_where_they_must(client):
    result = client.assess(decays(definitions={"area": "x0/k", "flux": "k*x"}), derived={"tau": "1/k", "auc": "area"})
    k = result.fit.parameters["k"]
    assert [each.name for each in result.derived] == ["tau", "auc[r1]", "auc[r2]", "auc[r3]"]
    assert result.derived["tau"].standard_error == approx(k.standard_error / k.value**2)
    assert result.derived["auc[r3]"].value == approx(result.fit.values["x0[r3]"] / k.value)
    with pytest.raises(plantfit.InputError, match=r"assess.derived.f, column 3: 'flux' is or depends on a state"):
        client.assess(decays(definitions={"flux": "k*x"}), derived={"f": "2*flux"})


def test_the_score_of_a_line_is_chows_test(client):
    t, y = TIMES[:5] + 5, line_data(1, TIMES[:5] + 5)
    runs = [{"name": "old", "data": {"t": TIMES, "y": line_data()}}, {"name": "new", "data": {"t": t, "y": y}}]
    problem = plantfit.Problem(parameters={"a": 0, "b": 0}, outputs={"y": "a + b*t"}, experiments=runs)
    result = client.assess(problem, leave_out=["new"])
    old, both = exact_line(), exact_line(t=np.append(TIMES, t), y=np.append(line_data(), y))
    misses, score = y - old.values[0] - old.values[1] * t, result.scores["new", "y"]
    assert list(result.fit.values.values()) == approx(old.values)
    assert (score.measurements, score.rms_error, score.mean_error) == approx(
        (5, np.sqrt(np.mean(misses**2)), misses.mean())
    )
    assert score.p_value == approx(stats.f.sf((both.squares - old.squares) / 5 / old.sigma**2, 5, 10))


@pytest.mark.parametrize("rate", [0.5, 0.7])
def test_a_left_out_experiment_gets_its_own_start_but_not_its_own_rate(client, rate):
    result = client.assess(decays(rates=(0.5, 0.5, rate)), leave_out=["r3"])
    assert list(result.fit.values) == ["k", "x0[r1]", "x0[r2]"]
    assert kinds(result) == ([] if rate == 0.5 else ["poor_prediction"])
    assert (result.scores[0].coverage > 0.8) == (rate == 0.5)


def test_the_map_of_barnes_iv(client, cases):
    found = client.assess(plantfit.load(cases / "barnes/IV.toml"), sensitivity_map=True).sensitivity_map
    assert [each.relative for each in found] == approx([0.343, 1.080, 0.939, 0.832, 1.205, 0.618], abs=5e-4)


def test_the_map_of_a_ramp(client):
    problem = plantfit.Problem(
        parameters={"v": 3, "w": 1},
        states={"y": {"initial": 0, "rate": "v"}, "unseen": {"initial": "w", "rate": 0}},
        experiments=[{"data": {"t": [1, 2], "y": [3, 6]}}],
        **known(0.5),
    )
    found = client.assess(problem, sensitivity_map=True).sensitivity_map
    y, unseen = found["1", "y", "v"], found["1", "unseen", "w"]
    assert (y.relative, y.weighted, y.signal_to_noise) == approx(np.array([1, 2, 12]) / math.sqrt(3))
    assert (unseen.relative, unseen.weighted, found["1", "y", "w"].relative) == (approx(1), None, 0)
