"""An experiment's inputs, initial values and sample times, as the arrays that a Job holds."""

from collections.abc import Collection, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.model.cache import CompiledModel
from plantfit_service.model.spec import Experiment, Floats, Indices, Input, Model
from plantfit_service.native.lanes import padded
from plantfit_service.solver.columns import By, ByInitial, ByInput, ByParameter, ByTime
from plantfit_service.solver.structs import BY_INITIAL, BY_INPUT, BY_PARAMETER, BY_TIME

_NO_INPUTS: dict[str, Any] = dict.fromkeys(
    ("steady_inputs", "knot_starts", "knot_times", "knot_values", "knot_columns", "linear"), 0
)


def inputs_of(model: Model, experiment: Experiment) -> list[Input]:
    """Each input's series in an experiment: its column of data, or else its override, or else its default."""
    series = {each.name: each for each in (*model.inputs, *experiment.inputs)}
    for column in experiment.input_columns:
        if len(column.values):
            # Reversed, so that at a repeated time the last row wins.
            times, rows = np.unique(experiment.times[column.rows][::-1], return_index=True)
            series[column.name] = Input(column.name, times, column.values[::-1][rows])
    return list(series.values())


def sample_times(model: Model, experiment: Experiment, times: Floats, field: str) -> tuple[Floats, Indices]:
    """The times at which the solver samples, and the sample that holds each of `times`."""
    if not model.states:
        return times, np.arange(len(times))
    if not np.count_nonzero(times[1:] <= times[:-1]):
        samples, sample_of = times, np.arange(len(times))
    else:
        samples, sample_of = np.unique(times, return_inverse=True)
    if len(samples) and samples.item(0) < experiment.start:
        cause = f"t = {samples[0]:g} lies before the start of experiment {experiment.name!r}, at {experiment.start:g}"
        raise InputError(field, f"{cause}; set its `start`")
    return samples, sample_of


def initial_fields(model: CompiledModel, experiment: Experiment, state_count: int) -> dict[str, Any]:
    """States beyond the model's own are those of its lifted form: first each state's derivative."""
    rows, values = [], []
    for state in model.spec.states:
        text = experiment.initial.get(state.name, state.initial)
        rows.append(row := model.program.initial_rows.get(text, -1))
        values.append(float(text) + 0.0 if row < 0 else 0.0)
    if state_count > len(rows):
        rows += [row if row < 0 else row + len(model.program.initial_rows) for row in rows]
    rows += [-1] * (state_count - len(rows))
    values += [0.0] * (state_count - len(values))
    return {"initial_rows": rows, "initial_values": values}


def input_fields(model: Model, experiment: Experiment, times: Floats | None, wrt: Sequence[By]) -> dict[str, Any]:
    """`times` is None for the rows of the experiment's data."""
    if not model.inputs:
        return _NO_INPUTS
    if not model.states:
        return _NO_INPUTS | {"knot_values": _input_rows(model, experiment, times)}
    varied = {by.index for by in wrt if isinstance(by, ByInput)}
    series = [each if k in varied else _without_repeats(each) for k, each in enumerate(inputs_of(model, experiment))]
    starts = np.array([0, *accumulate(len(each.times) for each in series)], np.int64)
    columns = np.zeros(starts[-1], np.int64)
    for column, by in enumerate(wrt, start=1):
        if isinstance(by, ByInput):
            columns[starts[by.index] : starts[by.index + 1]][by.knot] = column
    return {
        "steady_inputs": np.array([(experiment.steady_inputs or {}).get(each.name, np.nan) for each in series], float),
        "knot_starts": starts,
        "knot_times": np.concatenate([each.times for each in series], dtype=float),
        "knot_values": np.concatenate([each.values for each in series], dtype=float),
        "knot_columns": columns,
        "linear": np.array([each.linear for each in series], np.int64),
    }


def _without_repeats(series: Input) -> Input:
    """A held value that repeats the one before is no jump, and needs no restart."""
    if series.linear or len(series.values) == 1:
        return series
    changes = np.empty(len(series.values), bool)
    changes[0], changes[1:] = True, series.values[1:] != series.values[:-1]
    return Input(series.name, series.times[changes], series.values[changes])


def _input_rows(model: Model, experiment: Experiment, times: Floats | None) -> Floats:
    if times is not None:
        return np.column_stack([each.at(times) for each in inputs_of(model, experiment)])
    series = {each.name: each for each in (*model.inputs, *experiment.inputs)}
    rows = {name: each.at(experiment.times) for name, each in series.items()}
    for column in experiment.input_columns:
        if column.name not in {each.name for each in experiment.inputs}:
            _require_measured_rows(experiment, column.name, column.rows)
        rows[column.name][column.rows] = column.values
    return np.column_stack(list(rows.values()))


def _require_measured_rows(experiment: Experiment, name: str, filled: Indices) -> None:
    for column in experiment.measurements:
        if (missing := np.setdiff1d(column.rows, filled)).size:
            cause = (
                f"the row at t = {experiment.times[missing[0]]:g} measures {column.name} but leaves this input empty"
            )
            raise InputError(
                f"experiments.{experiment.name}.data.{name}",
                f"{cause}; fill it, or give the experiment a value in `inputs`",
            )


def column_fields(wrt: Sequence[By], knot_starts: Any, idle: Collection[int]) -> dict[str, Any]:
    """The results have a column for each of `wrt`. Those of `idle` parameters stay 0, and are not integrated."""
    places, kinds, indices = [0], [0], [0]
    if idle and any(isinstance(by, ByTime | ByInput) for by in wrt):
        idle = ()  # those are found by their place in the results
    for place, by in enumerate(wrt, start=1):
        if isinstance(by, ByParameter):
            if by.index in idle:
                continue
            kind, index = BY_PARAMETER, by.index
        elif isinstance(by, ByInitial):
            kind, index = BY_INITIAL, by.state
        elif isinstance(by, ByInput):
            # With states, the knot among those of all inputs; without, the input.
            kind, index = BY_INPUT, knot_starts[by.index] + by.knot if isinstance(knot_starts, np.ndarray) else by.index
        else:
            kind, index = BY_TIME, 0
        places.append(place)
        kinds.append(kind)
        indices.append(index)
    padding = [0] * (padded(len(places)) - len(places))
    return {
        "width": padded(len(wrt) + 1),
        "column_count": len(places),
        "skips_columns": len(places) <= len(wrt),
        "column_places": places + padding,
        "column_kinds": kinds + padding,
        "column_indices": indices + padding,
        "time_column": kinds.index(BY_TIME) if BY_TIME in kinds else 0,
    }
