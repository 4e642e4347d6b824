"""Models whose text trips other tools, fitted to simulated data."""

import numpy as np
from pytest import approx

import plantfit


def test_names_that_libraries_reserve(client):
    times = np.linspace(0, 4, 9)
    problem = plantfit.Problem(
        parameters={"beta": 1, "N": 1, "gamma": {"value": 0.2, "fixed": True}, "lambda": {"value": 0.1, "fixed": True}},
        states={"I": {"initial": "N", "rate": "(beta - gamma - lambda)*I"}},
        experiments=[{"data": {"t": times, "I": 3 * np.exp(0.4 * times)}}],
    )
    assert client.fit(problem).values == approx({"beta": 0.7, "N": 3})


def test_a_sum_of_a_hundred_gaussians(client):
    times, centres = np.linspace(0, 100, 57), np.arange(100)
    values = 2 * np.exp(-(((times[:, None] - centres) / 0.6) ** 2)) @ (1 + centres % 3)
    problem = plantfit.Problem(
        parameters={"height": 1, "width": 0.4},
        outputs={"y": " + ".join(f"{1 + k % 3}*height*exp(-((t - {k})/width)^2)" for k in centres)},
        experiments=[{"data": {"t": times, "y": values}}],
    )
    assert client.fit(problem).values == approx({"height": 2, "width": 0.6})
