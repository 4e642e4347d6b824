"""Single fields. `field` is the place that an error names, spelled as in a problem file."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from google.protobuf.message import Message

from plantfit_service.errors import InputError
from plantfit_service.model.spec import Floats

Choice = TypeVar("Choice")

# Protobuf hands NumPy a whole field at the speed of a copy, but with a fixed cost that a short field does not repay.
_SHORT = 48
_LENGTH_DELIMITED = 2
_WIRE_DOUBLE = np.dtype("<f8")


def read_finite(value: float, field: str) -> float:
    if not math.isfinite(value):
        raise InputError(field, f"must be a finite number, not {value}")
    return value


def read_positive(value: float, field: str) -> float:
    if not 0 < value < math.inf:
        raise InputError(field, f"must be a positive, finite number, not {value}")
    return value


def read_numbers(numbers: Mapping[str, float], field: str) -> dict[str, float]:
    """A map of finite numbers. Protobuf keeps no order, so they are sorted: every replica names the same fault."""
    return {name: read_finite(numbers[name], f"{field}.{name}") for name in sorted(numbers)}


def read_bounds(message: Any) -> tuple[float, float]:
    """The optional fields `lower` and `upper`. One that is absent is infinite."""
    return (
        message.lower if message.HasField("lower") else -math.inf,
        message.upper if message.HasField("upper") else math.inf,
    )


def set_fields(message: Message) -> dict[str, Any]:
    """The fields that are set, by name. Asking for an empty list or an unset message by name would build it."""
    return {field.name: value for field, value in message.ListFields()}


def read_choice(value: int, choices: Mapping[int, Choice], field: str) -> Choice:
    """What an enum's value stands for."""
    if value not in choices:
        raise InputError(field, f"this server knows no choice with the number {value}")
    return choices[value]


def read_floats(values: Sequence[float], field: str) -> Floats:
    """A packed field of finite numbers, as a new array."""
    if len(values) <= _SHORT:
        listed = values[:]
        if math.isfinite(sum(listed)):
            return np.array(listed, np.float64)
    array = np.array(values, np.float64)
    finite = np.isfinite(array)
    if not finite.all():
        position = int(finite.argmin())
        raise InputError(field, f"value {position + 1} must be a finite number, not {array[position]}")
    return array


def write_floats(message: Message, /, **fields: Floats) -> None:
    """Appends each array, row after row, to the repeated double of its name.

    Packed doubles are an array's own bytes on the wire. Parsing those makes no Python object per value.
    """
    kind: Any = type(message)
    parts: list[bytes] = []
    for name, values in fields.items():
        payload = (values if values.dtype is _WIRE_DOUBLE else values.astype("<f8")).tobytes()
        parts += (_header(kind, name, len(payload)), payload)
    message.MergeFromString(b"".join(parts))


@functools.lru_cache(maxsize=1024)
def _header(kind: type[Message], name: str, size: int) -> bytes:
    return _varint(kind.DESCRIPTOR.fields_by_name[name].number << 3 | _LENGTH_DELIMITED) + _varint(size)


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _varint(number >> 7)
