"""The Experiment message, with its data."""

from collections.abc import Sequence

import numpy as np

from plantfit.v1 import experiment_pb2
from plantfit_service.errors import InputError, suggestion
from plantfit_service.model import spec
from plantfit_service.server.mapping.fields import read_finite, read_floats, read_numbers, set_fields
from plantfit_service.server.mapping.model import read_input

# What a model runs under, where a request may leave its experiments out.
DEFAULT_EXPERIMENTS = (spec.Experiment("1"),)


def read_experiments(messages: Sequence[experiment_pb2.Experiment], model: spec.Model) -> tuple[spec.Experiment, ...]:
    is_input = dict.fromkeys(model.measurable, False)
    for entry in model.inputs:
        is_input[entry.name] = True
    return tuple([_read_experiment(message, k, is_input) for k, message in enumerate(messages[:], start=1)])


def _read_experiment(message: experiment_pb2.Experiment, position: int, is_input: dict[str, bool]) -> spec.Experiment:
    """`is_input` has every name that a column may bear. A field that is not set costs nothing."""
    given = set_fields(message)
    name, data = given.get("name") or str(position), set_fields(message.data)
    field = f"experiments.{name}"
    times = read_floats(data.get("times", ()), f"{field}.data.t")
    inputs = tuple([read_input(entry, f"{field}.inputs") for entry in given["inputs"]]) if "inputs" in given else ()
    off_rows = _read_off_rows(data.get("off_rows", ()), len(times), field)
    measurements: list[spec.Column] = []
    input_columns: list[spec.Column] = []
    every_row, given_inputs = np.arange(len(times)), {each.name for each in inputs}
    for entry in data.get("columns", ())[:]:
        place = f"{field}.data.{entry.name}"
        if entry.name not in is_input:
            raise InputError(place, f"is not a state, an output or an input{suggestion(entry.name, is_input)}")
        column = _read_column(entry, every_row, place)
        if is_input[column.name]:
            _check_input_column(column, given_inputs, place)
            given_inputs.add(column.name)
            input_columns.append(column)
        elif len((column := _without_rows(column, off_rows) if off_rows else column).values):
            measurements.append(column)
    steady = given.get("steady_state")
    return spec.Experiment(
        name=name,
        start=read_finite(given["start"], f"{field}.start") if "start" in given else 0.0,
        initial=dict(sorted(given["initial"].items())) if "initial" in given else {},
        inputs=inputs,
        parameters=read_numbers(given["parameters"], f"{field}.parameters") if "parameters" in given else {},
        times=times,
        measurements=tuple(measurements),
        input_columns=tuple(input_columns),
        steady_inputs=None if steady is None else read_numbers(steady.inputs, f"{field}.steady_state.inputs"),
        time_sigmas=_read_time_sigmas(data["time_sigmas"], len(times), field) if "time_sigmas" in data else None,
    )


def _read_column(message: experiment_pb2.Column, every_row: spec.Indices, field: str) -> spec.Column:
    given = set_fields(message)
    values = read_floats(given.get("values", ()), field)
    is_full = "rows" not in given and len(values) == len(every_row)
    rows = every_row if is_full else _read_rows(message.rows, len(values), len(every_row), field)
    sigmas = read_floats(given["sigmas"], f"{field}_sigma") if "sigmas" in given else None
    if sigmas is not None and len(sigmas) != len(values):
        raise InputError(f"{field}_sigma", f"has {len(sigmas)} sigmas for {len(values)} values")
    censoring = _read_censoring(message, field) if "below" in given or "above" in given else None
    return spec.Column(message.name, rows, values, sigmas, censoring)


def _read_censoring(message: experiment_pb2.Column, field: str) -> spec.Indices | None:
    count = len(message.values)
    for side in ("below", "above"):
        if len(getattr(message, side)) not in (0, count):
            raise InputError(field, f"has {len(getattr(message, side))} flags in `{side}` for {count} values")
    below, above = (np.array(flags or [False] * count, np.int64) for flags in (message.below, message.above))
    if (below & above).any():
        raise InputError(field, f"value {(below & above).argmax() + 1} cannot be both below and above its limit")
    return above - below if (below | above).any() else None


def _read_off_rows(rows: Sequence[int], row_count: int, experiment: str) -> Sequence[int]:
    if rows and max(rows) >= row_count:
        cause = f"names row {max(rows)}, counted from 0, but there are {row_count} times"
        raise InputError(f"{experiment}.data.off_rows", cause)
    return rows


def _without_rows(column: spec.Column, rows: Sequence[int]) -> spec.Column:
    kept = ~np.isin(column.rows, rows[:])
    sigmas = None if column.sigmas is None else column.sigmas[kept]
    censoring = None if column.censoring is None or not column.censoring[kept].any() else column.censoring[kept]
    return spec.Column(column.name, column.rows[kept], column.values[kept], sigmas, censoring)


def _read_time_sigmas(packed: Sequence[float], row_count: int, experiment: str) -> spec.Floats | None:
    field = f"{experiment}.data.t_sigma"
    sigmas = read_floats(packed, field)
    if len(sigmas) != row_count:
        raise InputError(field, f"has {len(sigmas)} sigmas for {row_count} times")
    if sigmas.min() < 0:
        raise InputError(field, f"value {sigmas.argmin() + 1} must be positive, or 0 for an exact time")
    return sigmas if sigmas.any() else None


def _read_rows(packed: Sequence[int], value_count: int, row_count: int, field: str) -> spec.Indices:
    if not packed:
        if value_count:
            raise InputError(field, f"has {value_count} values for {row_count} times, and no `rows` to place them")
        return np.empty(0, np.int64)
    rows = np.array(packed, np.int64)
    if len(rows) != value_count:
        raise InputError(field, f"has {value_count} values for {len(rows)} rows")
    if rows.max() >= row_count:
        raise InputError(field, f"has a value in row {rows.max()}, counted from 0, but there are {row_count} times")
    uses = np.bincount(rows)
    if uses.max() > 1:
        raise InputError(field, f"has several values in row {uses.argmax()}, counted from 0; give each its own row")
    return rows


def _check_input_column(column: spec.Column, given: set[str], field: str) -> None:
    if column.name in given:
        raise InputError(field, "this experiment gives the input twice; keep one column, or its entry in `inputs`")
    if column.sigmas is not None:
        raise InputError(f"{field}_sigma", "an input is taken as known, and has no sigmas")
    if column.censoring is not None:
        raise InputError(field, "an input is taken as known, and cannot lie below or above a limit")
    if not len(column.values):
        raise InputError(field, "the column of this input is empty; fill it or remove it")
