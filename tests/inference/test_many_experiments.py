"""Errors of a fit with very many experiments, each with a parameter of its own."""

import numpy as np
import pytest

import plantfit


@pytest.mark.parametrize("offset", [False, True])
def test_many_intercepts_and_one_slope_match_the_closed_form(client, offset):
    runs, times = 200, np.array([1.0, 2, 4])
    values = np.random.default_rng(3).normal(2 * times, 1, (runs, 3))
    problem = plantfit.Problem(
        parameters={"level": {"value": 1, "per_experiment": True}, "slope": 1, "offset": {"fixed": not offset}},
        outputs={"y": "offset + level + slope*t"},
        experiments=[{"data": {"t": times, "y": row}} for row in values],
        fit={"covariance": "known"},
    )
    fit, variance = client.fit(problem), 1 / (runs * ((times - times.mean()) ** 2).sum())
    assert fit.identifiability.rank == runs + 1
    assert fit.covariance["slope", "slope"] == pytest.approx(variance)
    if offset:
        assert fit.parameters["level[7]"].standard_error == np.inf
    else:
        assert fit.covariance["level[7]", "level[7]"] == pytest.approx(1 / 3 + times.mean() ** 2 * variance)
        assert fit.covariance["level[7]", "level[9]"] == pytest.approx(times.mean() ** 2 * variance)
