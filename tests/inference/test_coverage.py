"""Do 95% intervals hold the truth 95% of the time? The data are simulated."""

import numpy as np
import pytest

from plantfit_service.estimation.fit import fit
from plantfit_service.estimation.problem import Covariance, FitOptions, Problem
from plantfit_service.inference.uncertainty import linearised_uncertainty
from plantfit_service.model import spec
from plantfit_service.model.cache import ModelCache


@pytest.mark.parametrize("covariance", [Covariance.SCALED, Covariance.KNOWN])
def test_intervals_of_a_decay(covariance):
    random, times, truth = np.random.default_rng(0), np.linspace(0, 4, 6), np.array([2, 0.5])
    model = spec.Model(
        parameters=(spec.Parameter("x0", 1.0), spec.Parameter("k", 1.0, log=True)),
        states=(spec.State("x", "-k*x", "x0"),),
    )
    compiled, covered = ModelCache().get(model, ()), []
    for _ in range(1000):
        column = spec.Column("x", np.arange(6), truth[0] * np.exp(-truth[1] * times) + random.normal(0, 0.05, 6))
        experiment = spec.Experiment("run", times=times, measurements=(column,))
        result = linearised_uncertainty(fit(Problem(compiled, (experiment,), {"x": 0.05}, FitOptions(covariance))))
        covered.append((result.lower < truth) & (truth < result.upper))
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.02)
