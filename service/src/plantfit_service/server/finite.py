"""Refuses NaN and infinity in any field of any request, so that no RPC can forget to."""

import math
import re
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from plantfit_service.server.mapping.fields import read_finite, read_floats, read_numbers

# The last two bytes of a double whose exponent is all ones. A short request without them needs no walk.
_NOT_FINITE = re.compile(rb"[\xf0-\xff][\x7f\xff]")
_SHORT_BYTES = 4096

# Their readers in mapping/ check every number.
_CHECKED_MESSAGES = {"Model", "Experiment"}
# Fields, by name or as Message.name, in which infinity means "unbounded" or "undetermined".
_MAY_BE_INFINITE = {
    "lower",
    "upper",
    "Estimate.standard_error",
    "Estimate.independent_half_width",
    "Estimate.dependent_half_width",
}


def check_finite(request: Message, payload: bytes) -> None:
    if len(payload) > _SHORT_BYTES or _NOT_FINITE.search(payload):
        _walk(request, table_of(request) + ".")


def table_of(request: Message) -> str:
    """The table of a problem file that holds a request's own options: `design` for DesignExperimentRequest."""
    return re.split(r"(?<=.)[A-Z]", request.DESCRIPTOR.name)[0].lower()


def _walk(message: Message, prefix: str) -> None:
    for field, value in message.ListFields():
        place, kind = prefix + field.name, field.message_type
        if field.type == FieldDescriptor.TYPE_DOUBLE:
            _check_numbers(field, value, place)
        elif kind is None or kind.name in _CHECKED_MESSAGES:
            continue
        elif kind.GetOptions().map_entry:
            _walk_map(kind.fields_by_name["value"], value, place)
        elif field.is_repeated:
            for position, entry in enumerate(value, start=1):
                _walk(entry, f"{place}.{getattr(entry, 'name', '') or position}.")
        else:
            _walk(value, {"Problem": "", "SolverOptions": "solver."}.get(kind.name, f"{place}."))


def _walk_map(values: FieldDescriptor, entries: Any, place: str) -> None:
    if values.type == FieldDescriptor.TYPE_DOUBLE:
        read_numbers(entries, place)
    elif values.message_type is not None:
        for key in sorted(entries):
            _walk(entries[key], f"{place}.{key}.")


def _check_numbers(field: Any, value: Any, place: str) -> None:
    if field.is_repeated:
        read_floats(value, place)
    elif not (math.isinf(value) and {field.name, f"{field.containing_type.name}.{field.name}"} & _MAY_BE_INFINITE):
        read_finite(value, place)
