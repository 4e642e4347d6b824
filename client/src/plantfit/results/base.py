"""A view of a protobuf message in Python's own types, with its fields as attributes.

A subclass names its message, annotates the fields for editors, and says how it prints. A field
or a message that has no such code yet is an attribute all the same, and prints plainly.
"""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, SupportsIndex, TypeVar, overload

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from plantfit.errors import InputError, suggestion, writing
from plantfit.files.scalars import choice_name
from plantfit.files.spelling import is_map
from plantfit.results.tables import KEY_FIELDS, Table, table_of_list, tables_of
from plantfit.text import paragraphs, printable, table

ResultT = TypeVar("ResultT", bound="Result")
ItemT = TypeVar("ItemT")

STORED_FORMAT = "plantfit-result"
STORED_VERSION = 1
_VIEWS: dict[str, type["Result"]] = {}


class Result:
    """Fields are converted when first read. `proto` is the protobuf message itself."""

    message_type: ClassVar[type[Message]]

    def __init_subclass__(cls, shows: type[Message]) -> None:
        cls.message_type = shows
        _VIEWS[shows.DESCRIPTOR.full_name] = cls

    def __init__(self, message: Message) -> None:
        self.proto: Any = message

    def __getattr__(self, name: str) -> Any:
        if name == "proto" or name.startswith("_"):
            raise AttributeError(name)
        fields = self.proto.DESCRIPTOR.fields_by_name
        if name in fields:
            value = self.__dict__[name] = _convert(self.proto, fields[name])
            return value
        hint = suggestion(name, fields.keys())
        raise AttributeError(f"{self.proto.DESCRIPTOR.name} has no field {name!r}{hint}")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._fields()})

    __hash__ = None  # type: ignore[assignment]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.proto == other.proto

    def __reduce__(self) -> tuple[Any, ...]:
        return view, (self.proto,)

    def __repr__(self) -> str:
        fields = (f"{name}={getattr(self, name)!r}" for name in self._fields())
        return f"{self.proto.DESCRIPTOR.name}({', '.join(fields)})"

    def __str__(self) -> str:
        return paragraphs("\n".join(self.warning_lines()), self.summary())

    def summary(self) -> str:
        """The result as text, without its warnings."""
        fields = {name: getattr(self, name) for name in self._fields() if name != "warnings"}
        nested = {name: value for name, value in fields.items() if isinstance(value, Result | Named)}
        return paragraphs(
            table([], [item for item in fields.items() if item[0] not in nested], labels=2),
            *(f"{name}\n{value}" for name, value in nested.items() if value),
        )

    def warning_lines(self) -> list[str]:
        """One line for each warning."""
        warnings = getattr(self.proto, "warnings", ())
        return [f"warning: {printable(warning.message)}" for warning in warnings]

    def to_json(self) -> str:
        """One line of protobuf's JSON mapping, with the proto's field names and zero values."""
        return json.dumps(
            MessageToDict(
                self.proto,
                preserving_proto_field_name=True,
                always_print_fields_with_no_presence=True,
            )
        )

    def tables(self) -> dict[str, Table]:
        """The result as flat tables, by name."""
        return tables_of(self.proto)

    def to_frames(self) -> dict[str, Any]:
        """Each table as a pandas data frame, by name."""
        return {name: found.to_frame() for name, found in self.tables().items()}

    def to_frame(self, name: str | None = None) -> Any:
        """One table as a pandas data frame; by default the first that is not the summary."""
        tables = self.tables()
        if name is None:
            name = next((key for key in tables if key not in ("summary", "warnings", "work")), "summary")
        if name not in tables:
            raise InputError(f"this result has no table {name!r}{suggestion(name, tables)}")
        return tables[name].to_frame()

    def to_csv(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Writes each table as NAME.csv into a folder, which is made if need be, and returns the files."""
        # An earlier result's warnings must not outlive it.
        tables = {"warnings": Table(["kind", "message", "names"], [])} | self.tables()
        files = {Path(folder, f"{name}.csv"): found for name, found in tables.items()}
        with writing(Path(folder)):
            Path(folder).mkdir(parents=True, exist_ok=True)
            for file, found in files.items():
                found.to_csv(file)
        return list(files)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a JSON file from which `plantfit.load_result` restores this result exactly."""
        stored = {
            "format": STORED_FORMAT,
            "version": STORED_VERSION,
            "type": self.proto.DESCRIPTOR.full_name,
            "result": MessageToDict(self.proto, preserving_proto_field_name=True),
        }
        with writing(Path(path)):
            Path(path).write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")

    def _fields(self) -> list[str]:
        return [field.name for field in self.proto.DESCRIPTOR.fields]


class Named(list[ItemT]):
    """A list of results that can also be indexed by name, or by (experiment, name)."""

    @cached_property
    def _by_key(self) -> dict[Any, ItemT]:
        return {_key(item): item for item in self}

    @overload
    def __getitem__(self, index: SupportsIndex | str | tuple[str, ...]) -> ItemT: ...
    @overload
    def __getitem__(self, index: slice) -> list[ItemT]: ...
    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, str | tuple):
            return super().__getitem__(index)
        if index not in self._by_key:
            raise KeyError(f"there is no {index!r}{suggestion(index, map(str, self._by_key))}")
        return self._by_key[index]

    def __contains__(self, item: object) -> bool:
        return item in self._by_key if isinstance(item, str | tuple) else super().__contains__(item)

    def to_frame(self) -> Any:
        """The entries as one pandas data frame."""
        items: list[Any] = list(self)
        return table_of_list([item.proto for item in items]).to_frame()

    def __str__(self) -> str:
        items: list[Any] = list(self)
        if not items:
            return "(none)"
        fields = items[0].proto.DESCRIPTOR.fields
        names = [field.name for field in fields if not field.is_repeated and not field.message_type]
        return table(names, ([getattr(item, name) for name in names] for item in items))


def view(message: Message) -> Result:
    """The result that shows a message."""
    return _VIEWS.get(message.DESCRIPTOR.full_name, Result)(message)


def _key(item: Any) -> Any:
    message = item.proto
    key = tuple(getattr(message, name) for name in KEY_FIELDS if hasattr(message, name))
    return key[0] if len(key) == 1 else key


def _convert(message: Message, field: Any) -> Any:
    """A field's value. An unset `optional` is None; an unset message has its defaults."""
    value = getattr(message, field.name)
    if is_map(field):
        entry = field.message_type.fields_by_name["value"]
        return {key: _single(entry, value[key]) for key in sorted(value)}
    if not field.is_repeated:
        unset = field.containing_oneof is not None and not message.HasField(field.name)
        return None if unset else _single(field, value)
    if field.message_type is not None:
        return Named(map(view, value))
    return [_single(field, item) for item in value] if field.enum_type else list(value)


def _single(field: Any, value: Any) -> Any:
    if field.message_type is not None:
        return view(value)
    return value if field.enum_type is None else choice_name(field.enum_type, value)
