"""Awkward values for every field of a request, found from its descriptor."""

import math

from google.protobuf.descriptor import FieldDescriptor

from tests.server.samples import is_map

NAMES = ("k", "x", "y", "feed", "run")
AWKWARD = {
    FieldDescriptor.CPPTYPE_DOUBLE: (0.0, -1.0, 0.5, 5e-324, 1e-200, 1e9, 1e200, 1.7e308, -1.7e308, math.inf),
    FieldDescriptor.CPPTYPE_UINT32: (0, 1, 2, 7, 100_000, 2**32 - 1),
    FieldDescriptor.CPPTYPE_UINT64: (0, 1, 2**64 - 1),
    FieldDescriptor.CPPTYPE_INT32: (0, 1, -1, 2**31 - 1, -(2**31)),
    FieldDescriptor.CPPTYPE_INT64: (0, 1, -1, 2**63 - 1, -(2**63)),
    FieldDescriptor.CPPTYPE_BOOL: (False, True),
    FieldDescriptor.CPPTYPE_STRING: ("", *NAMES, "t", "0", "1/(x - x)", "x < 0.5", "é\n\0%s{}"),
}


def paths(descriptor, before=()):
    """Every way from a message to a number or a text, as a tuple of fields."""
    for field in descriptor.fields:
        if field.message_type and not (is_map(field) and not leaf_of((field,)).message_type):
            yield from paths(leaf_of((field,)).message_type, (*before, field))
        else:
            yield (*before, field)


def leaf_of(path):
    return path[-1].message_type.fields_by_name["value"] if is_map(path[-1]) else path[-1]


def values_for(path):
    field = leaf_of(path)
    if field.enum_type:
        return (*field.enum_type.values_by_number, 99)
    return (b"", b"\xff" * 9) if field.type == FieldDescriptor.TYPE_BYTES else AWKWARD[field.cpp_type]


def mutate(message, path, value, choose):
    """Sets the field at the end of the path, making what is missing on the way. `choose` picks from a sequence."""
    for field in path[:-1]:
        message = getattr(message, field.name)
        if is_map(field):
            message = message[choose(NAMES)]
        elif field.is_repeated:
            message = choose(message[:]) if message else _new_entry(message, choose)
    field = path[-1]
    held = getattr(message, field.name)
    if is_map(field):
        held[choose(NAMES)] = value
    elif not field.is_repeated:
        setattr(message, field.name, value)
    elif (how := choose(("first", "last", "all", "add"))) == "add" or not held:
        held.append(value)
    elif how == "all":
        held[:] = [value] * len(held)
    else:
        held[0 if how == "first" else -1] = value


def _new_entry(entries, choose):
    entry = entries.add()
    if "name" in entry.DESCRIPTOR.fields_by_name:
        entry.name = choose(NAMES)
    return entry


def spelled(path):
    return ".".join(field.name for field in path)
