import numpy as np
import pytest

from plantfit_service.estimation.problem import FitOptions, Problem
from plantfit_service.model import spec
from plantfit_service.model.cache import ModelCache


@pytest.fixture(scope="module")
def decays():
    """x' = -k x in three runs, with a start value each; simulated data, k = 0.5."""
    random, times = np.random.default_rng(0), np.linspace(0, 4, 9)
    model = spec.Model(
        parameters=(spec.Parameter("x0", 1.0, per_experiment=True), spec.Parameter("k", 2.0, log=True)),
        states=(spec.State("x", "-k*x", "x0"),),
    )
    experiments = []
    for size in (1, 2, 3):
        column = spec.Column("x", np.arange(9), size * np.exp(-0.5 * times) + random.normal(0, 0.02, 9))
        experiments.append(spec.Experiment(str(size), times=times, measurements=(column,)))
    return Problem(ModelCache().get(model, experiments), tuple(experiments), {"x": 0.02}, FitOptions())
