"""The sensitivity map: which measurement informs which parameter (Stortelder 1998, equations 5.1 and 5.2)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plantfit_service.inference.assessment.predictor import Predictor
from plantfit_service.model.spec import Experiment, Floats

PANELS = 200  # of equal length; as many again may end at times of the data


class Influence(NamedTuple):
    experiment: str
    name: str
    parameter: str
    relative: float
    weighted: float | None
    signal_to_noise: float | None


def influences(predictor: Predictor, experiment: Experiment, times: Floats) -> Iterator[Influence]:
    """From the experiment's start to the last of `times`. A model without states takes the mean over its rows."""
    model = predictor.optimum.problem.model.spec
    if model.states:
        nodes, weights = _quadrature(experiment.start, times)
        trajectory = predictor.trajectory(experiment, nodes)
    else:
        trajectory = predictor.trajectory(experiment, None if len(experiment.times) else times)
        weights = np.ones(len(trajectory.times))
    sizes = np.abs(predictor.parameters(experiment))[[not parameter.fixed for parameter in model.parameters]]
    for k, name in enumerate(trajectory.names):
        values, slopes = trajectory.values[:, k], trajectory.sensitivities[:, k]
        with np.errstate(all="ignore"):
            signals = sizes * np.sqrt(np.average(slopes[weights > 0] ** 2, 0, weights[weights > 0]))
            relative = np.where(signals == 0, 0.0, signals / np.fmax.reduce(np.abs(values)))
            noise = predictor.noise.get(name)
            deviation = np.sqrt(np.nansum(weights * noise.at(values) ** 2) / weights.sum()) if noise else None
            for j, parameter in enumerate(trajectory.parameters):
                over_noise = (relative[j] / deviation, signals[j] / deviation) if deviation else (None, None)
                yield Influence(experiment.name, name, parameter, relative[j], *over_noise)


def _quadrature(start: float, times: Floats) -> tuple[Floats, Floats]:
    """Gauss nodes and weights. The panels' ends come too, without weight, since a peak often lies there."""
    times = np.unique(times)
    ends = np.union1d(np.linspace(start, times[-1], PANELS + 1), times[:: len(times) // PANELS + 1])
    if len(ends) == 1:
        return ends, np.ones(1)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    halves = np.diff(ends)[:, None] / 2
    inner = (ends[:-1, None] + halves * (1 + nodes)).ravel()
    return np.concatenate((inner, ends)), np.concatenate(((halves * weights).ravel(), np.zeros(len(ends))))
