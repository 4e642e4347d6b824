"""All measured values as one vector: experiment after experiment, column after column, in the data's order."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Column, Experiment, Floats, Indices


class Series(NamedTuple):
    """Where one column of one experiment lies in the vector."""

    experiment: int
    name: str
    span: slice


@frozen(eq=False)
class Measurements:
    """Arrays are by measurement. Under relative noise, `sigmas` are those at the measured values."""

    times: Floats
    values: Floats
    sigmas: Floats
    series: tuple[Series, ...]
    counts: tuple[int, ...]  # [experiment]
    experiments: Sequence[Experiment]

    def __len__(self) -> int:
        return len(self.values)

    def columns(self) -> Iterator[tuple[Series, Column]]:
        return zip(self.series, (column for each in self.experiments for column in each.measurements), strict=True)

    def locate(self, measurement: int) -> tuple[int, str]:
        """Its experiment and its name."""
        series = next(series for series in self.series if measurement < series.span.stop)
        return series.experiment, series.name

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(series.name for series in self.series))

    @cached_property
    def name_of(self) -> Indices:
        return np.concatenate([np.full(len(c.values), self.names.index(c.name)) for _, c in self.columns()])

    @cached_property
    def row_of(self) -> Indices:
        """Counted over the rows that hold a measurement, through all experiments."""
        stride = max(len(experiment.times) for experiment in self.experiments)
        rows = np.concatenate([series.experiment * stride + column.rows for series, column in self.columns()])
        return np.asarray(np.unique(rows, return_inverse=True)[1], np.int64)

    @cached_property
    def censoring(self) -> Indices:
        """-1 where the measurement lay below its value, 1 where above, and otherwise 0."""
        return np.concatenate([0 * c.rows if c.censoring is None else c.censoring for _, c in self.columns()])

    @cached_property
    def time_sigmas(self) -> Floats:
        sigmas = np.zeros(len(self))
        for series, column in self.columns():
            if (by_row := self.experiments[series.experiment].time_sigmas) is not None:
                sigmas[series.span] = by_row[column.rows]
        return sigmas


def gather_measurements(
    experiments: Sequence[Experiment], sigmas: Mapping[str, float], relative: Mapping[str, float]
) -> Measurements:
    counts = tuple([sum([len(column.values) for column in each.measurements]) for each in experiments])
    if not (total := sum(counts)):
        raise InputError("experiments", "a fit needs measurements, and there are none")
    times, values, deviations = np.empty(total), np.empty(total), np.empty(total)
    series, first = [], 0
    for index, experiment in enumerate(experiments):
        for column in experiment.measurements:
            span = slice(first, first + len(column.values))
            times[span], values[span] = experiment.times[column.rows], column.values
            deviations[span] = sigmas.get(column.name, 1.0) if column.sigmas is None else column.sigmas
            if column.name in relative and column.sigmas is None:
                deviations[span] = np.hypot(deviations[span], relative[column.name] * column.values)
                _require_noise(deviations[span], times[span], column.name, experiment.name)
            series.append(Series(index, column.name, span))
            first = span.stop
    return Measurements(times, values, deviations, tuple(series), counts, experiments)


def _require_noise(deviations: Floats, times: Floats, name: str, experiment: str) -> None:
    if not deviations.all():
        place = f"{name} is 0 at t = {times[deviations.argmin()]:g} in experiment {experiment!r}"
        raise InputError(f"noise.{name}", f"{place}, where purely relative noise would be none; add a sigma")


def names_with_own_sigmas(experiments: Sequence[Experiment]) -> set[str]:
    """Those whose every column brings its sigmas, so that a default sigma says nothing of them."""
    columns = [column for experiment in experiments for column in experiment.measurements]
    return {each.name for each in columns} - {each.name for each in columns if each.sigmas is None}
