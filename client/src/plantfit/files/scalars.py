"""One value of a problem file, as the value of a protobuf field that is not a message."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

from google.protobuf.descriptor import FieldDescriptor

from plantfit.errors import InputError, suggestion

INTEGER_RANGES = {
    FieldDescriptor.CPPTYPE_INT32: range(-(2**31), 2**31),
    FieldDescriptor.CPPTYPE_INT64: range(-(2**63), 2**63),
    FieldDescriptor.CPPTYPE_UINT32: range(2**32),
    FieldDescriptor.CPPTYPE_UINT64: range(2**64),
}


def plain(value: Any) -> Any:
    """Arrays and their scalars as Python's own lists and numbers, without importing NumPy."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "to_list"):
        return value.to_list()
    return list(value) if isinstance(value, tuple | range) else value


def scalar(field: Any, value: Any, place: str) -> bool | int | float | str:
    """The checked value for a field. `place` is the key's path, for messages."""
    value = plain(value)
    if field.enum_type is not None:
        return _choice(field.enum_type, value, place)
    if field.cpp_type in INTEGER_RANGES:
        return _integer(value, INTEGER_RANGES[field.cpp_type], place)
    if field.cpp_type == FieldDescriptor.CPPTYPE_STRING:
        return _text(value, place)
    if field.cpp_type != FieldDescriptor.CPPTYPE_BOOL:
        return real(value, place)
    if not isinstance(value, bool):
        raise mismatch(place, "true or false", value)
    return value


def real(value: Any, place: str) -> float:
    """A number. Infinity passes, because it is a valid bound."""
    if not _is_number(value):
        raise mismatch(place, "a number", value)
    try:
        result = float(value)
    except OverflowError:
        raise InputError(f"{place}: the number is too large") from None
    if math.isnan(result):
        raise mismatch(place, "a number", value)
    return result


@cache
def choices(enum: Any) -> dict[str, int]:
    """An enum's values as people spell them: SCALE_LOG is `log`. UNSPECIFIED has no spelling."""
    prefix = enum.values[0].name.removesuffix("UNSPECIFIED")
    return {value.name.removeprefix(prefix).lower(): value.number for value in enum.values[1:]}


def choice_name(enum: Any, number: int) -> str:
    """An enum's value as people spell it. A newer server may send one that this client has no name for."""
    names = {value: name for name, value in choices(enum).items()}
    return names.get(number, f"unknown_{number}" if number else "unspecified")


def mismatch(place: str, expected: str, value: object) -> InputError:
    """The error for a value of the wrong kind."""
    if isinstance(value, Mapping | list):
        found = "a list" if isinstance(value, list) else "a table"
    elif isinstance(value, str):
        found = f"the text {value!r}"
    else:
        found = str(value).lower() if isinstance(value, bool) else str(value)
    return InputError(f"{place}: expected {expected}, found {found}")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _choice(enum: Any, value: object, place: str) -> int:
    known = choices(enum)
    if not isinstance(value, str):
        raise mismatch(place, f"one of {', '.join(known)}", value)
    if value.lower() not in known:
        raise InputError(f"{place}: this version has no choice {value!r}{suggestion(value, known)}")
    return known[value.lower()]


def _integer(value: Any, allowed: range, place: str) -> int:
    if not _is_number(value) or value % 1 != 0 or int(value) not in allowed:
        raise mismatch(place, f"a whole number from {allowed[0]} to {allowed[-1]}", value)
    return int(value)


def _text(value: Any, place: str) -> str:
    """Text, or a number as the expression that spells it."""
    if isinstance(value, str):
        return value
    if not _is_number(value) or not math.isfinite(real(value, place)):
        raise mismatch(place, "text or a finite number", value)
    return repr(value)
