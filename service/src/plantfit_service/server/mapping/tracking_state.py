"""The TrackingState message. Callers store it, so every later release must read what this one writes."""

import hashlib
import json
import math
from collections.abc import Mapping

import numpy as np

from plantfit.v1.tracking_state_pb2 import TrackingState
from plantfit_service.errors import InputError
from plantfit_service.model.spec import Definition, Floats, Model
from plantfit_service.server.mapping.fields import write_floats
from plantfit_service.tracking.options import LONGEST_HORIZON
from plantfit_service.tracking.sensors import Sensor
from plantfit_service.tracking.variables import Variables
from plantfit_service.tracking.window import Window

VERSION = 1

# The order of both lists is part of the checksum.
_TABLES = (
    *("times", "points", "guesses", "noise", "inputs", "input_times", "readings", "sigmas", "weights"),
    *("arrival_mean", "arrival_covariance", "covariance", "sizes"),
)
_SENSOR_FIELDS = ("rise", "fall", "spread", "outliers", "count", "variance", "reading", "innovation")
_DIGITS = 32
_REMEDY = "send the state of the last reply unchanged, or none to start afresh"


def model_digest(model: Model) -> str:
    """Covers what gives the state's numbers their meaning. Values, bounds and initial values may change."""

    def texts(entries: tuple[Definition, ...]) -> list[tuple[str, str]]:
        return [(each.name, each.expression) for each in entries]

    parts = [
        [(each.name, each.fixed, each.log and not each.fixed) for each in model.parameters],
        [each.name for each in model.inputs],
        sorted(texts(model.definitions)),
        [(each.name, each.algebraic, each.expression) for each in model.states],
        texts(model.outputs),
        [(each.at, each.when, sorted(texts(each.assignments))) for each in model.events],
    ]
    return hashlib.sha256(json.dumps(parts).replace(" ", "").encode()).hexdigest()[:_DIGITS]


def write_state(message: TrackingState, digest: str, window: Window) -> None:
    # Adding zero turns -0 into 0, as some JSON writers would.
    tables = {name: getattr(window, name).ravel() + 0.0 for name in _TABLES}
    message.version, message.model = VERSION, digest
    write_floats(message, **tables)
    for name, sensor in sorted(window.sensors.items()):
        message.sensors.add(name=name, **{key: value + 0 for key, value in vars(sensor).items()})
    message.checksum = _checksum(message, _numbers(message, tables))


def read_state(message: TrackingState, digest: str, model: Model, variables: Variables) -> Window:
    if message.version > VERSION:
        cause = f"has version {message.version}, and this server reads up to {VERSION}; the server needs an upgrade"
        raise InputError("state", cause)
    tables = {name: np.array(getattr(message, name), np.float64) for name in _TABLES}
    numbers = _numbers(message, tables)
    if message.version != VERSION or message.checksum != _checksum(message, numbers):
        raise InputError("state", f"is damaged: its checksum does not match; {_REMEDY}")
    if message.model != digest:
        raise InputError("state", f"belongs to another model, or to this one with other parameters tracked; {_REMEDY}")
    # Anyone can compute a checksum, and the kernels check no bounds.
    shapes = _shapes(len(message.times), model, variables)
    fits = 0 < len(message.times) <= LONGEST_HORIZON and all(len(tables[k]) == math.prod(shapes[k]) for k in _TABLES)
    if not fits or not np.isfinite(numbers).all() or not _is_plausible(message, tables, model):
        raise InputError("state", f"is damaged: its numbers are not those of any update; {_REMEDY}")
    sensors = {each.name: Sensor(*(getattr(each, key) for key in _SENSOR_FIELDS)) for each in message.sensors}
    return Window(**{name: table.reshape(shapes[name]) for name, table in tables.items()}, sensors=sensors)


def _shapes(nodes: int, model: Model, variables: Variables) -> dict[str, tuple[int, ...]]:
    n = len(variables)
    return {
        "times": (nodes,),
        "guesses": (nodes, len(variables.algebraic)),
        **dict.fromkeys(("points", "noise"), (nodes, n)),
        **dict.fromkeys(("inputs", "input_times"), (nodes, len(model.inputs))),
        **dict.fromkeys(("readings", "sigmas", "weights"), (nodes, len(model.measurable))),
        **dict.fromkeys(("arrival_mean", "sizes"), (n,)),
        **dict.fromkeys(("arrival_covariance", "covariance"), (n, n)),
    }


def _is_plausible(message: TrackingState, tables: Mapping[str, Floats], model: Model) -> bool:
    times, magnitudes = tables["times"], np.concatenate([tables[k] for k in ("noise", "sigmas", "weights", "sizes")])
    known = all(each.name in model.measurable and each.variance >= 0 for each in message.sensors)
    return bool(known and (times[1:] > times[:-1]).all() and magnitudes.min() >= 0)


def _numbers(message: TrackingState, tables: Mapping[str, Floats]) -> Floats:
    """Every number of a state, after the lengths of its tables."""
    sensors = [getattr(each, key) for each in message.sensors for key in _SENSOR_FIELDS]
    return np.concatenate(([len(table) for table in tables.values()], *tables.values(), sensors), dtype="<f8")


def _checksum(message: TrackingState, numbers: Floats) -> str:
    """Of the values and not of their encoding, which protobuf does not promise to keep."""
    words = "\n".join((str(message.version), message.model, *(each.name for each in message.sensors), ""))
    return hashlib.sha256(words.encode() + numbers.tobytes()).hexdigest()[:_DIGITS]
