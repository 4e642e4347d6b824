"""Do the intervals and bands of Assess hold the truth as often as they say? The data are simulated."""

import numpy as np
import pytest
from pytest import approx

from tests.inference.examples import ends, regression

pytestmark = pytest.mark.study

TRUTH = np.array([2.0, 0.8])
PARAMETERS = {"a": 2, "k": {"value": 0.8, "lower": 0}}


def curve(t):
    return TRUTH[0] * np.exp(-TRUTH[1] * t)


def holds(intervals, truth):
    return (intervals[:, 0] <= truth) & (truth <= intervals[:, 1])


def within_three_errors(hits):
    print(f"coverage: {np.mean(hits, axis=0)}")
    return np.mean(hits, axis=0) == approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / len(hits)))


def test_profiles_and_bands_with_few_noisy_values(client):
    random, t, hits = np.random.default_rng(0), np.linspace(0, 4, 7), []
    for _ in range(1000):
        problem = regression("a*exp(-k*t)", PARAMETERS, t, random.normal(curve(t), 0.2))
        result = client.assess(problem, profiles=True, times=[1])
        y = result.trajectories[0].series["y"]
        bands = [y.confidence_lower + y.confidence_upper, y.prediction_lower + y.prediction_upper]
        hits.append(holds(np.vstack([ends(result.profiles), bands]), [*TRUTH, curve(1), random.normal(curve(1), 0.2)]))
    assert within_three_errors(hits)


@pytest.mark.parametrize(
    ("tables", "noise"),
    [
        ({"fit": {"loss": "huber"}}, lambda random, y: 0.1 * random.standard_t(3, len(y))),
        ({"noise": {"y": {"relative": 1}}}, lambda random, y: random.normal(0, 0.15 * y)),
    ],
    ids=["huber", "relative"],
)
def test_profiles_under_other_criteria(client, tables, noise):
    random, t, hits = np.random.default_rng(0), np.linspace(0, 4, 30), []
    for _ in range(400):
        problem = regression("a*exp(-k*t)", PARAMETERS, t, curve(t) + noise(random, curve(t)), **tables)
        hits.append(holds(ends(client.assess(problem, profiled=["k"]).profiles), TRUTH[1]))
    assert within_three_errors(hits)
