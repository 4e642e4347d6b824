"""Where an experiment's data come from, and what the user has said about how to read them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from os import PathLike, fspath
from typing import Any

from plantfit.errors import InputError, suggestion
from plantfit.files.scalars import mismatch, plain
from plantfit.files.spelling import as_table, unknown_key

UNITS = {
    0.001: ("ms", "millisecond", "milliseconds"),
    1: ("s", "sec", "second", "seconds"),
    60: ("min", "minute", "minutes"),
    3600: ("h", "hr", "hour", "hours"),
    86400: ("d", "day", "days"),
}
SECONDS = {name: seconds for seconds, names in UNITS.items() for name in names}
CHOICES = {"time_unit": SECONDS, "decimal": (".", ","), "date_order": ("dmy", "mdy", "ymd")}


@dataclass(frozen=True)
class Source:
    """One file or table in memory. The fields are the keys of `data`, as docs/data.md describes them."""

    file: str | None = None
    columns: Any = None
    sheet: str | None = None
    time: str | None = None
    time_unit: str | None = None
    origin: Any = None
    time_zone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    names: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()


def sources(value: Any, place: str, defaults: Mapping[str, Any]) -> list[Source]:
    """The sources that the value of a `data` key names. `defaults` are the options of `[data]`."""
    if isinstance(value, list | tuple) and value and not _is_record(value[0]):
        return [source for item in value for source in sources(item, place, defaults)]
    if isinstance(value, str | PathLike):
        value = {"file": value}
    elif not _has_options(value):
        value = {"columns": value}
    given = read_options(value, place)
    if "file" in given and "columns" in given:
        raise InputError(f"{place}: give only one of file and columns")
    merged = {**defaults, **given, "names": {**defaults.get("names", {}), **given.get("names", {})}}
    if "file" not in merged and "columns" not in merged:
        raise InputError(f"{place}: there is no `file` to read")
    return [Source(**merged)]


def read_options(table: Any, place: str) -> dict[str, Any]:
    """The checked keys of a table of options."""
    known = [option.name for option in fields(Source)]
    for key in as_table(table, place):
        if key not in known:
            raise unknown_key(f"{place}.{key}", key, known)
    return {key: _option(key, value, f"{place}.{key}") for key, value in table.items()}


def _option(key: str, value: Any, place: str) -> Any:
    if key in ("columns", "origin"):
        return value
    if key in ("names", "where"):
        return {name: _word(item, f"{place}.{name}") for name, item in as_table(value, place).items()}
    if key in ("ignore", "missing"):
        value = plain(value)
        return tuple(_word(item, place) for item in (value if isinstance(value, list) else [value]))
    word = _word(value, place)
    if key in CHOICES and word not in CHOICES[key]:
        raise InputError(f"{place}: there is no choice {word!r}{suggestion(word, CHOICES[key])}")
    return word


def _word(value: Any, place: str) -> str:
    if isinstance(value, Mapping):
        raise InputError(f'{mismatch(place, "text", value)}; quote a name that has a dot in it: "TI101.PV"')
    if not isinstance(value := plain(value), str | PathLike | int | float):
        raise mismatch(place, "text", value)
    return str(fspath(value) if isinstance(value, PathLike) else value)


def _has_options(value: Any) -> bool:
    """Columns are lists, so a table with text or a table in it is one of options."""
    if not isinstance(value, Mapping):
        return False
    return "columns" in value or any(isinstance(item, str | PathLike | Mapping) for item in value.values())


def _is_record(item: Any) -> bool:
    if not isinstance(item, Mapping) or item.keys() & {"file", "columns"}:
        return False
    return not any(isinstance(plain(cell), list) for cell in item.values())
