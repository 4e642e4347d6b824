"""A table of cells with a header, from a CSV file or from columns in memory."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from plantfit.errors import InputError
from plantfit.files.reading import read_text
from plantfit.files.scalars import mismatch, plain, real


@dataclass(frozen=True)
class Sheet:
    """Columns of equal length. Cells are read as numbers only when their column is used."""

    header: Sequence[str]
    columns: Sequence[Sequence[Any]]
    row_numbers: Sequence[int]  # as the user counts them

    def numbers(self, column: int) -> list[float | None]:
        """A column's finite numbers, with None where a value is missing."""
        cells = self.columns[column]
        try:
            values = list(map(float, cells))
            if math.isfinite(sum(values)) and "_" not in "".join(cells):
                return [*values]
        except (ValueError, TypeError, OverflowError):
            pass
        return [_number(cell, self.place(row, column)) for row, cell in enumerate(cells)]

    def place(self, row: int, column: int) -> str:
        return f"row {self.row_numbers[row]}, column {self.header[column]!r}"


def read_csv(path: Path) -> Sheet:
    """A comma-separated file whose first row is the header. Empty rows are skipped."""
    reader = csv.reader(io.StringIO(read_text(path), newline=""), skipinitialspace=True)
    try:
        numbered = [(reader.line_num, row) for row in reader if any(map(str.strip, row))]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}") from None
    if not (rows := dict(numbered)):
        raise InputError("the file is empty")
    header = [name.strip() for name in rows.pop(min(rows))]
    if len(header) == 1 and any(mark in header[0] for mark in ";\t"):
        raise InputError("the cells must be separated by commas")
    if len(header) == 1 and header[0].lstrip("+-.")[:1].isdigit():
        raise InputError(f"the first row must be the header, but it is {header[0]!r}")
    for number, row in rows.items():
        if len(row) != len(header):
            raise InputError(f"row {number} has {len(row)} cells, but the header has {len(header)}")
    columns = list(zip(*rows.values(), strict=True)) or [()] * len(header)
    return Sheet(header, columns, list(rows))


def from_columns(table: Any) -> Sheet:
    """Columns by name: a mapping or a data frame. None and NaN are missing values."""
    columns = {str(name): plain(cells) for name, cells in table.items()}
    if not columns:
        raise InputError("there are no columns")
    first = next(iter(columns))
    for name, cells in columns.items():
        if not isinstance(cells, list):
            raise mismatch(f"column {name!r}", "a list of numbers", cells)
        if len(cells) != len(columns[first]):
            raise InputError(f"the columns {first!r} and {name!r} differ in length")
    if len(columns) != len(table.keys()):
        raise InputError("two columns have the same name")
    return Sheet(list(columns), list(columns.values()), range(1, len(columns[first]) + 1))


def _number(cell: Any, place: str) -> float | None:
    if isinstance(cell, str):
        return _parse(cell.strip(), place)
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return None
    value = real(plain(cell), place)
    if math.isinf(value):
        raise mismatch(place, "a finite number", cell)
    return value


def _parse(text: str, place: str) -> float | None:
    if not text:
        return None
    try:
        # Python alone reads 1_0 as ten.
        if "_" not in text and math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{place}: {text!r} is not a finite number; leave a missing value empty")
