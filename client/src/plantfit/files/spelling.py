"""Fills protobuf messages from TOML tables, by their descriptors: every field is a key.

- A message is a table. `true` stands for one with nothing set, and `false` for none.
- A list of messages with a `name` is a table keyed by name, or an array of tables.
- In such a table, a bare value sets the entry's `values`, or else its first field after `name`.
- A single value stands for a list of one, and a number for the expression that spells it.
- A part of a result, such as `fit.covariance`, stands for its message.
- An enum value is its name in lower case, without the prefix.
- A `oneof` is one key, which sets the first of its fields that can take the value.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from google.protobuf.message import Message

from plantfit.errors import InputError, suggestion
from plantfit.files.scalars import mismatch, plain, scalar

# Fills a message from a value that has a spelling of its own: (message, value, place).
Reader = Callable[[Any, Any, str], None]


@dataclass(frozen=True)
class Spelling:
    """The rules above, and the readers that replace them, by the full name of their message."""

    readers: Mapping[str, Reader]

    def fill(self, message: Message, table: Any, place: str, hidden: Collection[str] = ()) -> None:
        """Sets every key of a table. The fields in `hidden` are not keys here."""
        known = [key for key in keys_of(message.DESCRIPTOR) if key not in hidden]
        for key, value in as_table(table, place).items():
            if key not in known:
                raise unknown_key(f"{place}.{key}", key, known)
            self.assign(message, key, value, f"{place}.{key}")

    def assign(self, message: Message, key: str, value: Any, place: str) -> None:
        """Sets one field. A list replaces what the field held, and a table adds to it."""
        field: Any = message.DESCRIPTOR.fields_by_name.get(key)
        value = plain(value) if field is None or field.is_repeated or field.message_type is None else value
        if field is None:
            self._assign_one_of(message, key, value, place)
        elif is_map(field):
            self._fill_map(getattr(message, key), field.message_type, value, place)
        elif field.is_repeated:
            if not isinstance(value, Mapping) or not _has_names(field):
                message.ClearField(key)
            self._fill_list(getattr(message, key), field, value, place)
        elif field.message_type is None:
            setattr(message, key, scalar(field, value, place))
        elif value is False:
            message.ClearField(key)
        else:
            getattr(message, key).SetInParent()
            self._fill_message(getattr(message, key), {} if value is True else value, place)

    def _fill_message(self, message: Message, value: Any, place: str) -> None:
        if isinstance(ready := getattr(value, "proto", value), type(message)):
            message.MergeFrom(ready)
        else:
            self.readers.get(message.DESCRIPTOR.full_name, self.fill)(message, value, place)

    def _fill_map(self, target: Any, entry: Any, table: Any, place: str) -> None:
        field = entry.fields_by_name["value"]
        for key, value in as_table(table, place).items():
            if field.message_type is None:
                target[key] = scalar(field, value, f"{place}.{key}")
            else:
                self._fill_message(target[key], value, f"{place}.{key}")

    def _fill_list(self, target: Any, field: Any, value: Any, place: str) -> None:
        items = value if isinstance(value, list) else [value]
        if field.message_type is None:
            target.extend([scalar(field, item, place) for item in items])
        elif isinstance(value, Mapping) and _has_names(field):
            present = {entry.name: entry for entry in target}
            for name, item in as_table(value, place).items():
                self._fill_named(present[name] if name in present else target.add(name=name), item, f"{place}.{name}")
        else:
            for position, item in enumerate(items, start=1):
                if not isinstance(item, Mapping) and not hasattr(item, "proto"):
                    raise mismatch(place, "a table", value)
                label = item.get("name", position) if isinstance(item, Mapping) else position
                self._fill_message(target.add(), item, f"{place}.{label}")

    def _fill_named(self, entry: Message, value: Any, place: str) -> None:
        if isinstance(value, Mapping):
            self.fill(entry, value, place, hidden=["name"])
            return
        if entry.DESCRIPTOR.name == "Experiment":
            raise InputError(f"{mismatch(place, 'a table', value)}; write [[experiments]], with double brackets")
        if "times" in entry.DESCRIPTOR.fields_by_name:
            entry.ClearField("times")  # a constant takes the place of a series
        keys = [field.name for field in entry.DESCRIPTOR.fields if field.name != "name"]
        self.assign(entry, "values" if "values" in keys else keys[0], value, place)

    def _assign_one_of(self, message: Message, key: str, value: Any, place: str) -> None:
        errors = []
        for field in message.DESCRIPTOR.oneofs_by_name[key].fields:
            try:
                return self.assign(message, field.name, value, place)
            except InputError as error:
                errors.append(error)
        raise errors[0]


def keys_of(descriptor: Any) -> list[str]:
    """The keys of a message's table. Each `optional` field has a hidden oneof, which is none."""
    groups = {group.name: group for group in descriptor.oneofs if not group.name.startswith("_")}
    members = {field.name for group in groups.values() for field in group.fields}
    return [*(field.name for field in descriptor.fields if field.name not in members), *groups]


def is_map(field: Any) -> bool:
    return field.message_type is not None and field.message_type.GetOptions().map_entry


def _has_names(field: Any) -> bool:
    return field.message_type is not None and "name" in field.message_type.fields_by_name


def as_table(value: Any, place: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise mismatch(place, "a table", value)
    for key in value:
        if not isinstance(key, str):
            raise mismatch(place, "names as keys", key)
    return value


def unknown_key(place: str, key: str, known: Collection[str]) -> InputError:
    return InputError(f"{place}: this version has no such key{suggestion(key, known)}")
