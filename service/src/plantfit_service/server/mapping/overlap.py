"""The OverlapOptions and Overlap messages."""

import numpy as np

from plantfit.v1 import overlap_pb2
from plantfit_service.discrimination.options import OverlapOptions
from plantfit_service.discrimination.overlap.result import Estimate, Overlap
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.model.spec import Indices
from plantfit_service.server.mapping.fields import write_floats

_FEWEST_DRAWS = 256


def read_overlap_options(message: overlap_pb2.OverlapOptions) -> OverlapOptions:
    draws = message.draws if message.HasField("draws") else OverlapOptions.draws
    if draws < _FEWEST_DRAWS and (draws or message.optimise):
        otherwise = "to optimise the nonlinear overlap" if message.optimise else "or 0 for the linear overlap alone"
        raise InputError("discriminate.overlap.draws", f"is {draws}; give {_FEWEST_DRAWS} or more {otherwise}")
    return OverlapOptions(draws, message.optimise)


def write_overlap(message: overlap_pb2.Overlap, overlap: Overlap, problem: Problem) -> None:
    for kind, estimate in vars(overlap).items():
        if estimate:
            _write_estimate(getattr(message, kind), estimate, problem)


def _write_estimate(message: overlap_pb2.OverlapEstimate, estimate: Estimate, problem: Problem) -> None:
    unknowns, data, overlaps = problem.unknowns, problem.measurements, estimate.overlaps
    message.total, message.converged = estimate.total, estimate.converged
    message.sum_of_squares = float((((estimate.average - data.values) / data.sigmas) ** 2).sum())
    message.failed_draws = estimate.failed_draws
    means = unknowns.to_values(estimate.scatter.means)
    for j, name in enumerate(unknowns.names):
        scale = "SCALE_LOG" if unknowns.logarithmic[j] else "SCALE_LINEAR"
        message.parameters.add(name=name, mean=means.item(j), spread=estimate.scatter.spreads.item(j), scale=scale)
    for (name,), places in _grouped(problem, "name").items():
        message.responses.add(name=name, overlap=overlaps[places].mean().item())
    for (experiment,), places in _grouped(problem, "experiment").items():
        times, which = np.unique(data.times[places], return_inverse=True)
        course = message.times.add(experiment=experiment)
        write_floats(course, times=times)
        write_floats(course, overlaps=np.asarray(np.bincount(which, overlaps[places]) / np.bincount(which), float))
    for (experiment, name), places in _grouped(problem, "experiment", "name").items():
        band = message.bands.add(experiment=experiment, name=name)
        write_floats(band, times=data.times[places])
        for field in ("overlaps", "average", "lower", "upper"):
            write_floats(band, **{field: getattr(estimate, field)[places]})


def _grouped(problem: Problem, *by: str) -> dict[tuple[str, ...], Indices]:
    """The places in the vector of measurements, by experiment, by name, or by both."""
    groups: dict[tuple[str, ...], list[Indices]] = {}
    for experiment, name, span in problem.measurements.series:
        labels = {"experiment": problem.experiments[experiment].name, "name": name}
        groups.setdefault(tuple(labels[key] for key in by), []).append(np.arange(span.start, span.stop))
    return {key: np.concatenate(parts) for key, parts in groups.items()}
