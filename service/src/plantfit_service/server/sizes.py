"""Holds the models and data of any request against the limits, on the message itself, before anything is built."""

import functools
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from plantfit.v1.model_pb2 import Parameter
from plantfit_service.server.call import Call
from plantfit_service.server.limits import Limits
from plantfit_service.server.walk import walk

# Doubles that the solver keeps for each state and sensitivity, and that a fit keeps for each entry of its
# Jacobian, for each measurement, and for each entry of its covariance.
_PER_STATE, _PER_DERIVATIVE, _PER_MEASUREMENT, _PER_COVARIANCE = 18, 4, 32, 12
_BYTES_PER_EXPERIMENT = 8000
_TINY_BYTES = 1000  # too few to need memory worth reserving
_PER_EXPERIMENT = Parameter(per_experiment=True).SerializeToString()
_NO_MODEL_TEXT = ("Data", "Reading", "TrackingState", "FitResponse")


def check_sizes(request: Message, payload: bytes, call: Call) -> None:
    """Also reserves the memory for one fit of the request's largest problem."""
    limits = call.limits
    # All that is counted takes a byte at least, except the values of a parameter that is per experiment.
    if len(payload) <= min(limits.least_count, _TINY_BYTES) and _PER_EXPERIMENT not in request.SerializeToString():
        return
    if len(payload) > limits.model_bytes or payload.count(b"(") > limits.nesting:
        _check_text(request, limits)
    limits.check("measurements", len(getattr(request, "readings", ())), "readings", "entries")
    largest = 0
    for holder, field in _holders(request, "Model"):
        experiments = getattr(holder, "experiments", None)
        if experiments is None:  # they serve several models
            experiments = [each for pair in _holders(request, "Experiment") for each in _entries(*pair)]
        limits.check("experiments", len(experiments), "experiments", "entries")
        for model in _entries(holder, field):
            largest = max(largest, _check_problem(model, experiments, limits, holder.DESCRIPTOR.name))
    call.reserve(largest, "the model with its data")


def _check_problem(model: Any, experiments: Any, limits: Limits, holder: str) -> int:
    """Returns the bytes that it needs."""
    states, inputs = len(model.states), {entry.name: len(entry.values) for entry in model.inputs}
    limits.check("states", states, "states", "entries")
    free = [parameter.per_experiment for parameter in model.parameters if not parameter.fixed]
    unknowns = len(free) + sum(free) * max(len(experiments) - 1, 0)
    limits.check("parameters", unknowns, "parameters", "values to estimate")

    measurements = cells = 0
    knots = sum(inputs.values()) * len(experiments)
    for experiment in experiments:
        data = experiment.data
        columns = data.columns
        limits.check("measurements", len(columns), "experiments", "columns")
        counts = [len(column.values) or 1 for column in columns if column.name not in inputs]
        measurements += sum(counts)
        limits.check("measurements", measurements, "experiments", "or more measurements")
        cells += len(data.times) * min(len(counts), states + len(model.outputs))
        knots += len(data.times) * (len(columns) - len(counts))

    width = 1 + len(free)
    # The LU factors have room to be dense: indices and entries, for the iteration and for the constraints.
    doubles = 4 * states**2 + (_PER_STATE * states + len(model.parameters)) * width + 4 * knots
    if holder != "SimulateRequest":
        doubles += (cells + _PER_DERIVATIVE * measurements) * width + _PER_MEASUREMENT * measurements
        doubles += _PER_COVARIANCE * unknowns**2 + len(experiments) * states * width
    return 8 * doubles + _BYTES_PER_EXPERIMENT * len(experiments)


def _check_text(request: Message, limits: Limits) -> None:
    size = 0
    for field, value, place in walk(request, _NO_MODEL_TEXT):
        is_text = field.type == FieldDescriptor.TYPE_STRING
        if field.is_repeated and (is_text or field.message_type):
            # An entry counts as a byte, so that this walk is short whatever the request holds.
            limits.check("model_bytes", size + len(value), place, "or more bytes of text")
        if is_text:
            for text in value if field.is_repeated else (value,):
                size += len(encoded := text.encode())
                limits.check("model_bytes", size, "model", "or more bytes of text")
                if encoded.count(b"(") > limits.nesting:
                    limits.check("nesting", _depth(encoded), place, "levels of brackets")


def _depth(text: bytes) -> int:
    letters = np.frombuffer(text, np.uint8)
    return int(np.cumsum((letters == ord("(")).astype(np.int32) - (letters == ord(")"))).max())


def _holders(message: Message, kind: str) -> list[tuple[Any, Any]]:
    """Each message within this one that has a field of that kind, with the field."""
    found = []
    for field in _ways_to(message.DESCRIPTOR, kind):
        if field.message_type.name == kind:
            found.append((message, field))
        else:
            for entry in _entries(message, field):
                found += _holders(entry, kind)
    return found


def _entries(message: Message, field: Any) -> Any:
    value = getattr(message, field.name)
    return value if field.is_repeated else (value,)


@functools.cache
def _ways_to(descriptor: Any, kind: str) -> tuple[Any, ...]:
    """The fields that are of that kind, or lead to one. No message of the contract contains itself."""
    inner = [field for field in descriptor.fields if field.message_type]
    return tuple(field for field in inner if field.message_type.name == kind or _ways_to(field.message_type, kind))
