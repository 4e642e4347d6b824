"""Any response as flat tables, by its descriptor, for data frames, CSV files and reports.

A list of messages is a table. Each row repeats the single values of the messages around it, and
lists of numbers run down the rows. The single values outside all lists form the table `summary`.
"""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from plantfit.files.scalars import choice_name
from plantfit.files.spelling import is_map
from plantfit.matrix import Entries
from plantfit.optional import optional_module

Row = dict[str, Any]
# The fields that identify an entry of a list, in the order in which they form its key.
KEY_FIELDS = ("experiment", "name", "parameter")
# Lists of numbers have plural names, and a cell holds one of them.
SINGULAR = {"times": "t", "values": "value"}
# A spreadsheet takes text that starts so for a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Table:
    """Rows of plain values under a header. None is an empty cell."""

    header: list[str]
    rows: list[list[Any]]

    @classmethod
    def of(cls, records: list[Row]) -> "Table":
        header = list({key: None for record in records for key in record})
        return cls(header, [[record.get(key) for key in header] for record in records])

    def to_frame(self) -> Any:
        """A pandas data frame."""
        return optional_module("pandas", "a data frame").DataFrame(self.rows, columns=self.header)

    def to_csv(self, path: Path) -> None:
        """Writes UTF-8 with a byte-order mark, which spreadsheets need, and numbers in full."""
        with path.open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows([_as_text(cell) for cell in row] for row in (self.header, *self.rows))


def tables_of(message: Any) -> dict[str, Table]:
    """The tables of a message that have rows, by the path of their field."""
    records: dict[str, list[Row]] = {}
    _collect(message, "", {}, records)
    return {name: Table.of(rows) for name, rows in records.items() if rows and rows[0]}


def table_of_list(messages: list[Any]) -> Table:
    """The first table of a list of messages of one kind."""
    records: dict[str, list[Row]] = {"summary": []}
    for message in messages:
        _collect(message, "", {}, records)
    return Table.of(records["summary"])


def _collect(message: Any, path: str, outer: Row, records: dict[str, list[Row]]) -> None:
    """Adds a message's rows to the table `path`, and those of its parts to theirs."""
    rows = records.setdefault(path or "summary", [])
    if special := SPECIAL.get(message.DESCRIPTOR.name):
        rows.extend(_joined(outer, row) for row in special(message))
        return
    singles, lists, parts = _split(message)
    keys = {key: singles[key] for key in KEY_FIELDS if key in singles}
    if not lists or len(singles) > len(keys):
        rows.append(_joined(outer, singles))
        keys = keys or ({"row": len(rows)} if lists and path else {})
        rows = records.setdefault(f"{path}_values".lstrip("_"), [])
    for position in range(max(map(len, lists.values()), default=0)):
        cells = {name: cells[position] for name, cells in lists.items() if position < len(cells)}
        rows.append(_joined(outer, keys | cells))
    if "name" in keys:  # the parts have names of their own
        keys[path.rpartition("_")[2].removesuffix("s") or "of"] = keys.pop("name")
    for name, part in parts:
        _collect(part, f"{path}_{name}".lstrip("_"), _joined(outer, keys), records)


def _split(message: Any) -> tuple[Row, dict[str, list[Any]], list[tuple[str, Any]]]:
    """A message's single values, its lists of numbers, and the messages inside it."""
    singles: Row = {}
    lists, parts = {}, list[tuple[str, Any]]()
    for field in message.DESCRIPTOR.fields:
        name, value = field.name, getattr(message, field.name)
        if is_map(field):
            singles |= {f"{name}.{key}": value[key] for key in sorted(value)}
        elif field.message_type is not None:
            parts += [(name, part) for part in (value if field.is_repeated else [value] * message.HasField(name))]
        elif not field.is_repeated:
            unset = field.has_presence and not message.HasField(name)
            singles[name] = None if unset else choice_name(field.enum_type, value) if field.enum_type else value
        elif field.cpp_type == field.CPPTYPE_STRING:
            singles[name] = ", ".join(value)
        elif value:
            lists[SINGULAR.get(name, name)] = list(value)
    return singles, lists, parts


def _joined(outer: Row, inner: Row) -> Row:
    """Both sets of cells. An outer one gives way to an inner one of the same name, such as a user's `experiment`."""
    return {f"({key})" if key in inner else key: cell for key, cell in outer.items()} | inner


def _matrix(matrix: Any) -> Iterator[Row]:
    size, values = len(matrix.names), Entries(matrix).whole()
    for row, name in enumerate(matrix.names):
        yield {"": name} | dict(zip(matrix.names, values[row * size : (row + 1) * size], strict=False))


def _trajectory(trajectory: Any) -> Iterator[Row]:
    """Laid out as data files are: a column for each name."""
    columns = {"t": trajectory.times}
    for series in trajectory.series:
        for name, cells in _split(series)[1].items():
            columns[series.name if name == "value" else f"{series.name}.{name}"] = cells
        columns |= {f"d{series.name}/d{slope.parameter}": slope.values for slope in series.sensitivities}
    for row in zip(*columns.values(), strict=True):
        yield _joined({"experiment": trajectory.experiment}, dict(zip(columns, row, strict=True)))


def _grid(grid: Any) -> Iterator[Row]:
    tables = {name: getattr(grid, name) for name in ("profiled", "sliced", "linearised")}
    for at, (y, x) in enumerate(product(grid.y_values, grid.x_values)):
        cells = {name: table[at] for name, table in tables.items() if table}
        yield {"x": grid.x, "y": grid.y, "x_value": x, "y_value": y, **cells, "level": grid.level}


def _singular_vectors(found: Any) -> Iterator[Row]:
    """A row for each singular value, with its vector."""
    if not found.singular_values:
        yield {"rank": found.rank}
    for row, size in enumerate(found.singular_values):
        count = len(found.singular_vectors) // len(found.singular_values)
        vector = enumerate(found.singular_vectors[row * count : (row + 1) * count], start=1)
        yield {"rank": found.rank, "singular_value": size} | {f"parameter_{at}": entry for at, entry in vector}


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell


SPECIAL = {"Grid": _grid, "Identifiability": _singular_vectors, "Matrix": _matrix, "Trajectory": _trajectory}
