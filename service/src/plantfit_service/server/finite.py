"""Refuses NaN and infinity in any field of any request, so that no RPC can forget to."""

import math
import re
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from plantfit_service.server.mapping.fields import read_finite, read_floats
from plantfit_service.server.walk import walk

# The last two bytes of a double whose exponent is all ones. A short request without them needs no walk.
_NOT_FINITE = re.compile(rb"[\xf0-\xff][\x7f\xff]")
_SHORT_BYTES = 4096

# Their readers in mapping/ check every number.
_CHECKED_MESSAGES = {"Model", "Experiment", "Reading", "TrackOptions", "TrackingState", "FitResponse"}
# Fields, by name or as Message.name, in which infinity means "unbounded" or "undetermined".
_MAY_BE_INFINITE = {
    "lower",
    "upper",
    "DesignOptions.kappa",
    "Estimate.standard_error",
    "Estimate.independent_half_width",
    "Estimate.dependent_half_width",
}


def check_finite(request: Message, payload: bytes) -> None:
    if len(payload) > _SHORT_BYTES or _NOT_FINITE.search(payload):
        for field, value, place in walk(request, _CHECKED_MESSAGES):
            if field.type == FieldDescriptor.TYPE_DOUBLE:
                _check_numbers(field, value, place)


def _check_numbers(field: Any, value: Any, place: str) -> None:
    if field.is_repeated:
        read_floats(value, place)
    elif not (math.isinf(value) and {field.name, f"{field.containing_type.name}.{field.name}"} & _MAY_BE_INFINITE):
        read_finite(value, place)
