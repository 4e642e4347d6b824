"""A design expects the noise that a fit would."""

import math

import numpy as np
import pytest
from pytest import approx

import plantfit
from tests.design.models import KNOWN, chain, chain_row, chain_values, decay, errors_of, line, times_of
from tests.findings import kinds

TIMES = np.linspace(0.25, 10, 40)
NOISES = {
    "scaled": {},
    "known": {"fit": KNOWN, "noise": {"A": 0.02, "B": 0.05}},
    "diagonal": {"fit": {"covariance": "diagonal"}},
    "full": {"fit": {"covariance": "full"}},
    "correlated": {"noise": {"A": {"sigma": 1, "correlation": {"B": 0.8}}, "B": 2}},
    "mixed": {"noise": {"A": {"sigma": 0.01, "relative": 0.02}, "B": {"relative": 0.05}}},
    "priors": {"priors": {"k2": {"value": 0.2, "sigma": 0.002}}},
}


@pytest.mark.parametrize("kind", NOISES)
def test_todays_errors_are_those_of_the_fit(client, kind):
    noise = np.random.default_rng(1).multivariate_normal([0, 0], [[1e-4, 1.6e-4], [1.6e-4, 4e-4]], len(TIMES))
    data = {"t": TIMES} | {name: chain_values(TIMES, name) + noise[:, k] for k, name in enumerate("AB")}
    problem = chain(experiments=[{"data": data}], **NOISES[kind])
    fit = client.fit(problem)
    design = client.design(problem.with_values(fit))
    today = [parameter.standard_error_today for parameter in design.parameters]
    tolerance = 1e-4 if kind in ("scaled", "known", "correlated") else 0.05
    assert today == approx([parameter.standard_error for parameter in fit.parameters], rel=tolerance)


def test_correlated_names_in_one_sample(client):
    problem = chain(noise={"A": {"sigma": 0.1, "correlation": {"B": 0.8}}, "B": 0.2}, fit=KNOWN)
    design = client.design(problem, samples=1, times=2, together={"both": ["A", "B"]})
    rows = np.array([chain_row(2, "A"), chain_row(2, "B")]) / [0.7, 0.2]
    covariance = np.linalg.inv(rows.T @ np.linalg.inv([[0.01, 0.016], [0.016, 0.04]]) @ rows)
    assert errors_of(design) == approx(np.sqrt(covariance.diagonal()), rel=1e-6)


def test_relative_noise_moves_the_sample_later(client):
    times = np.linspace(0, 30, 30001)
    values = np.exp(-0.4 * times)
    information = times * values / np.hypot(0.001, 0.1 * values)
    design = client.design(decay(noise={"x": {"sigma": 0.001, "relative": 0.1}}), window=[0, 30])
    assert times_of(design) == approx([times[information.argmax()]], abs=2e-3)
    assert errors_of(design) == approx([1 / information.max()], rel=1e-5)


def test_purely_relative_noise_on_a_trace_is_doubted(client):
    assert kinds(client.design(decay(noise={"x": {"relative": 0.1}}), window=[0, 30])) == ["noise_undetermined"]


def test_a_prior_sends_the_samples_to_the_other_parameter(client):
    design = client.design(line(priors={"a": {"value": 1, "sigma": 0.01}}, fit=KNOWN), window=[0, 1])
    assert times_of(design) == [1, 1]
    assert design.parameters["a"].standard_error_today == approx(0.01)


def test_a_column_of_sigmas_gives_the_sigma_to_expect(client):
    data = {"t": [1, 2, 3], "x": [0.7, 0.4, 0.3], "x_sigma": [0.01, 0.03, 0.2]}
    assert client.design(decay(experiments=[{"data": data}], fit=KNOWN)).samples[0].sigma == 0.03


def test_data_without_residuals_leave_the_sigmas_as_given(client):
    design = client.design(line(experiments=[{"data": {"t": [0, 1], "y": [1, 2]}}], noise={"y": 0.3}))
    assert kinds(design) == ["no_degrees_of_freedom"]
    assert errors_of(design) == approx([0.3 / math.sqrt(2), 0.3])


def test_censored_values_are_left_out_with_a_warning(client):
    design = client.design(decay(experiments=[{"data": {"t": [2.5, 9], "x": [0.4, "<0.05"]}}], fit=KNOWN))
    assert kinds(design) == ["not_assessed"]
    assert design.parameters["k"].standard_error_today == approx(0.4 * math.e)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        ({"loss": "huber"}, "fit.loss: a design cannot take a robust loss"),
        ({"regularisation": 1}, "fit.regularisation: a design cannot take"),
        ({"constraints": "a = 2*b"}, "fit.constraints: a design cannot take an equality"),
    ],
)
def test_other_criteria_are_refused(client, fit, message):
    with pytest.raises(plantfit.InputError, match=message):
        client.design(line(fit=fit), window=[0, 1])
