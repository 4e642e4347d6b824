"""All measured values as one vector: experiment after experiment, column after column, in the data's order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.model.spec import Experiment, Floats


class Series(NamedTuple):
    """Where one column of one experiment lies in the vector."""

    experiment: int
    name: str
    span: slice


@dataclass(frozen=True, eq=False)
class Measurements:
    times: Floats
    values: Floats
    sigmas: Floats
    series: tuple[Series, ...]
    counts: tuple[int, ...]  # [experiment]

    def __len__(self) -> int:
        return len(self.values)


def gather_measurements(experiments: Sequence[Experiment], sigmas: Mapping[str, float]) -> Measurements:
    counts = tuple(sum(len(column.values) for column in experiment.measurements) for experiment in experiments)
    if not sum(counts):
        raise InputError("experiments", "a fit needs measurements, and there are none")
    times, values, deviations = np.empty((3, sum(counts)))
    series, first = [], 0
    for index, experiment in enumerate(experiments):
        for column in experiment.measurements:
            span = slice(first, first + len(column.values))
            times[span], values[span] = experiment.times[column.rows], column.values
            deviations[span] = sigmas.get(column.name, 1.0) if column.sigmas is None else column.sigmas
            series.append(Series(index, column.name, span))
            first = span.stop
    return Measurements(times, values, deviations, tuple(series), counts)
