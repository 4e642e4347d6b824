"""Tracking from Python: a tracker that carries the state from one update to the next, and the replay of a record."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from plantfit.calls.base import checked
from plantfit.calls.earlier import checked_fit
from plantfit.calls.track import Reading, Readings, State, keep_conditions, state_message
from plantfit.client import Client
from plantfit.errors import InputError, naming
from plantfit.problem import Problem, experiment_names
from plantfit.results.fit import FitResult
from plantfit.results.track import TrackResult
from plantfit.v1.experiment_pb2 import Data


class Tracker:
    """Follows one process. It starts from the problem's values or a `fit`, or resumes from a stored `state`.

    `options` override the problem's `[track]`. If an update raises, the state stays as it was.
    """

    def __init__(
        self,
        client: Client,
        problem: Problem,
        *,
        fit: FitResult | None = None,
        state: State | None = None,
        experiment: str | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(client, Client):
            raise InputError("a Tracker needs a Client; with an AsyncClient, hand each result's state to `track`")
        self.client, self._fit, self._options = client, fit, options
        with naming(checked(problem).path):
            self._state = None if state is None else state_message(state)
            self.problem = copy.copy(problem)
            self.problem.proto = copy.deepcopy(problem.proto)
            keep_conditions(self.problem.proto, experiment)
        names = experiment_names(problem.proto)
        self._data = problem.proto.experiments[names.index(experiment or names[0])].data if names else Data()
        if fit is not None:
            self.problem = self.problem.with_values(_fixed_values(self.problem, checked_fit(fit)))

    @property
    def state(self) -> bytes | None:
        """What to store, and to give a later Tracker. None before the first update."""
        return None if self._state is None else self._state.SerializeToString()

    def update(
        self,
        time: float | None = None,
        readings: Readings = (),
        *,
        forecast_inputs: Mapping[str, Any] | None = None,
        timeout: float | None = None,
        **options: Any,
    ) -> TrackResult:
        """Takes in measurements and inputs, such as `{"T": 351.2, "flow": 0.4}`. `options` hold for this update."""
        fit, options = self._fit if self._state is None else None, self._options | options
        result = self.client.track(
            self.problem,
            time,
            readings,
            state=self._state,
            fit=fit,
            forecast_inputs=forecast_inputs,
            timeout=timeout,
            **options,
        )
        self._state = result.proto.state
        return result

    def replay(self, *, timeout: float | None = None) -> Iterator[TrackResult]:
        """Updates with the experiment's own data, one time after another."""
        with naming(self.problem.path):
            if not self._data.times:
                raise InputError("there are no data to replay; give the experiment `data`")
            rows = _rows(self._data, {each.name for each in self.problem.proto.model.inputs})
        for time in sorted(rows):
            yield self.update(time, rows[time], timeout=timeout)


def _fixed_values(problem: Problem, fit: FitResult) -> dict[str, float]:
    """The fitted values of the parameters that the problem fixes: no state carries those."""
    fixed = [each.name for each in problem.proto.model.parameters if each.fixed]
    labels = {*fixed, *(f"{name}[{each.name}]" for name in fixed for each in problem.proto.experiments)}
    return {label: value for label, value in fit.values.items() if label in labels}


def _rows(data: Data, inputs: set[str]) -> dict[float, list[Reading]]:
    """The readings by time. A measurement that is switched off, or only a detection limit, is flagged bad."""
    if any(data.time_sigmas):
        raise InputError("the data give the times sigmas, but tracking takes them as exact; remove that column")
    times, off = list(data.times), set(data.off_rows)
    rows: dict[float, list[Reading]] = {time: [] for time in times}
    for column in data.columns:
        for i, row in enumerate(column.rows or range(len(column.values))):
            is_limit = any(flags[i] for flags in (column.below, column.above) if flags)
            bad = column.name not in inputs and (row in off or is_limit)
            sigma = column.sigmas[i] if column.sigmas else None
            rows[times[row]].append(Reading(column.name, column.values[i], sigma=sigma, bad=bad))
    return rows
