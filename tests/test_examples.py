"""The examples with data simulated from a paper's estimates give those estimates back."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import plantfit

EXAMPLES = Path(__file__).parents[1] / "examples"
SOURCE = runpy.run_path(str(EXAMPLES / "simulate_data.py"))


def load(example):
    if example == "yarn":
        return runpy.run_path(str(EXAMPLES / "yarn" / "yarn.py"))["build"]()
    return plantfit.load(EXAMPLES / example / "problem.toml")


@pytest.mark.parametrize("example", ["resin", "plant-cells", "zla", "yarn"])
def test_the_truth_lies_within_the_errors(client, example):
    fit = client.fit(load(example))
    assert fit.converged
    for name, truth in SOURCE["TRUE_VALUES"][example].items():
        assert fit.parameters[name].value == pytest.approx(truth, abs=3 * fit.parameters[name].standard_error)
        assert fit.parameters[name].standard_error < truth / 2


def test_blood_fits_as_well_as_the_truth_from_the_published_start(client):
    blood = load("blood")
    truth = client.simulate(blood.with_values(SOURCE["TRUE_VALUES"]["blood"])).trajectories
    fit = client.fit(blood)
    misses = [np.subtract(each.measured, truth[each.experiment]["activity"]) / 7.8 for each in fit.residuals]
    assert fit.converged
    assert fit.sum_of_squares <= np.square(misses).sum()
    assert fit.parameters["k_PT"].standard_error > fit.parameters["k_PT"].value
