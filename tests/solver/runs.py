"""Short ways to state a model and to solve it."""

import tomllib

import numpy as np

import plantfit
from plantfit_service.model.cache import ModelCache
from plantfit_service.server.mapping.experiment import DEFAULT_EXPERIMENTS, read_experiments
from plantfit_service.server.mapping.model import read_model

IMPLICIT = ("auto", "bdf", "esdirk")
INTEGRATORS = (*IMPLICIT, "explicit")


def problem(toml, **solver):
    return plantfit.Problem(**tomllib.loads(toml), solver=solver)


class Curves:
    """`curves["x"]` are the values of x, and `curves["x", "k"]` their derivatives by k."""

    def __init__(self, result):
        self.work, self._series = result.work, result.trajectories[0].series

    def __getitem__(self, key):
        if isinstance(key, str):
            return np.array(self._series[key].values)
        return np.array(self._series[key[0]].sensitivities[key[1]].values)


def simulated(client, toml, times, **solver):
    return Curves(client.simulate(problem(toml, **solver), times=list(times), sensitivities=True))


def compiled(problem):
    """The service's own compiled model and experiments, for what no RPC returns as it is."""
    model = read_model(problem.proto.model)
    experiments = read_experiments(problem.proto.experiments, model) or DEFAULT_EXPERIMENTS
    return ModelCache().get(model, experiments), experiments
