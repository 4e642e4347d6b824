"""Every field of a request, with the place by which a problem file knows it."""

import re
from collections.abc import Container, Iterator
from typing import Any

from google.protobuf.message import Message

# Their fields are the top-level tables of a problem file, and a streaming request merely wraps the plain one.
_UNNAMED = ("Problem", "Model")


def walk(request: Message, skipped: Container[str]) -> Iterator[tuple[Any, Any, str]]:
    """(field, value, place) of all that is set, except within messages of the `skipped` kinds.

    A map comes entry by entry, in the order of its keys. A list of messages comes whole, before its entries.
    """
    table = re.split(r"(?<=.)[A-Z]", request.DESCRIPTOR.name)[0].lower()  # `design` for DesignExperimentRequest
    return _walk(request, skipped, f"{table}.", is_top=True)


def _walk(message: Message, skipped: Container[str], prefix: str, *, is_top: bool) -> Iterator[tuple[Any, Any, str]]:
    fields: list[tuple[Any, Any]] = list(message.ListFields())
    for field, value in fields:
        place, kind = prefix + field.name, field.message_type
        if kind is None:
            yield field, value, place
        elif kind.name in skipped:
            continue
        elif kind.GetOptions().map_entry:
            yield from _walk_map(kind.fields_by_name["value"], value, skipped, place)
        elif field.is_repeated:
            yield field, value, place
            for position, entry in enumerate(value, start=1):
                yield from _walk(entry, skipped, f"{place}.{getattr(entry, 'name', '') or position}.", is_top=False)
        elif kind.name.endswith("Request"):
            yield from _walk(value, skipped, prefix, is_top=is_top)
        else:
            inner = "" if is_top and (kind.name in _UNNAMED or field.name == "solver") else prefix
            yield from _walk(value, skipped, inner if kind.name in _UNNAMED else f"{inner}{field.name}.", is_top=False)


def _walk_map(field: Any, entries: Any, skipped: Container[str], place: str) -> Iterator[tuple[Any, Any, str]]:
    for key in sorted(entries):
        if field.message_type is None:
            yield field, entries[key], f"{place}.{key}"
        else:
            yield from _walk(entries[key], skipped, f"{place}.{key}.", is_top=False)
