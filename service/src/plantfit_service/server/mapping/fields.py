"""Single fields. `field` is the place that an error names, spelled as in a problem file."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from google.protobuf.descriptor import Descriptor
from google.protobuf.message import Message

from plantfit_service.errors import InputError
from plantfit_service.model.spec import Floats

Choice = TypeVar("Choice")

# Protobuf hands NumPy a whole field at the speed of a copy, but with a fixed cost that a short field does not repay.
_SHORT = 48
_LENGTH_DELIMITED = 2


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


def require_distinct(names: Iterable[str], field: str) -> None:
    for name, same in itertools.groupby(sorted(names)):
        if len(list(same)) > 1:
            raise InputError(field, f"{name!r} is given twice")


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


def write_floats(message: Message, name: str, values: Floats) -> None:
    """Appends `values`, row after row, to the repeated double `name`.

    Packed doubles are an array's own bytes on the wire. Parsing those makes no Python object per value.
    """
    payload = values.astype("<f8", copy=False).tobytes()
    message.MergeFromString(_tag(message.DESCRIPTOR, name) + _varint(len(payload)) + payload)


@functools.cache
def _tag(kind: Descriptor, name: str) -> bytes:
    return _varint(kind.fields_by_name[name].number << 3 | _LENGTH_DELIMITED)


@functools.lru_cache(maxsize=256)
def _varint(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _varint(number >> 7)
