"""A table of cells under a header, and how that header is found among the rows of a file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from plantfit.errors import InputError, suggestion
from plantfit.files.names import Names, clean, time_unit_in
from plantfit.files.reading import fold
from plantfit.files.stamps import DATE_START

# Rows that are not empty, by their number as the user counts them.
Rows = dict[int, Sequence[Any]]

HEADER_WITHIN = 200
MOST_UNITS_ROWS = 3
LOOKS_NUMERIC = re.compile(r"\s*[<>]?\s*[-+\u2212]?[.,]?\d[\d.,:/T\sZ+-]*([eE][-+]?\d+)?\s*")
# `#N/A`, `#REF!` and `####` are a spreadsheet's failures.
COMMENT = re.compile(r"\s*#(?!#+$|N/A|[A-Z/0]+[!?])")


@dataclass(frozen=True)
class Sheet:
    """Columns of equal length. Cells are read as numbers only when their column is used."""

    header: Sequence[str]
    columns: Sequence[Sequence[Any]]
    row_numbers: Sequence[int]
    units: Sequence[str] = ()
    separator: str = ""

    def place(self, row: int, column: int) -> str:
        return f"row {self.row_numbers[row]}, column {self.header[column] or column + 1!r}"

    def position(self, heading: str, key: str) -> int:
        """The column that the option `key` names."""
        for spell in (str, fold):
            if spell(heading) in (headings := list(map(spell, self.header))):
                return headings.index(spell(heading))
        raise InputError(f"{key}: there is no column {heading!r}{suggestion(heading, self.header)}")

    def only(self, rows: Sequence[int]) -> "Sheet":
        columns = [[cells[row] for row in rows] for cells in self.columns]
        return replace(self, columns=columns, row_numbers=[self.row_numbers[row] for row in rows])


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def looks_numeric(cell: Any) -> bool:
    """Whether a cell is a number or a time, in any spelling."""
    return bool(LOOKS_NUMERIC.fullmatch(cell) or DATE_START.match(cell)) if isinstance(cell, str) else cell is not None


def find_header(rows: Rows, names: Names) -> tuple[int, int]:
    """The score and the number of the first row that names the most; failing that, of the first wide row."""
    best, numeric_rows = (0, 0, 0), 0
    for number, row in islice(rows.items(), HEADER_WITHIN):
        filled = [cell for cell in row if not is_blank(cell)]
        score = names.score([cell for cell in filled if not looks_numeric(cell) or str(cell) in names.tags])
        best = max(best, (score, min(len(filled), 2), -number))
        numeric_rows = numeric_rows + 1 if looks_numeric(filled[0]) else 0
        if best[0] and numeric_rows > MOST_UNITS_ROWS:
            break
    return best[0], -best[2]


def from_rows(rows: Rows, names: Names, separator: str = "") -> Sheet:
    """The table under the header. Titles above it, and comments and rows of units below it, are no data."""
    if not rows:
        raise InputError("the file is empty")
    top = find_header(rows, names)[1]
    header = [clean(cell) for cell in rows[top]]
    for number, row in rows.items():
        filled = [cell for cell in row if not is_blank(cell)]
        if number > top:
            break
        if all(map(looks_numeric, filled)) and (number == top or len(filled) > 1):
            raise InputError(f"row {number} holds numbers, but no header above it names their columns")
    body = {n: row for n, row in rows.items() if n > top and not (isinstance(row[0], str) and COMMENT.match(row[0]))}
    units: list[str] = []
    for number in list(body)[:MOST_UNITS_ROWS]:
        words = [clean(cell) for cell in body[number]]
        dimensionless = "1" if time_unit_in(words[0]) else None
        if any(looks_numeric(word) and word != dimensionless for word in words):
            break
        units = units or words
        del body[number]
    if not body:
        raise InputError(f"there are no data below the header in row {top}")
    if separator:
        _check_lengths(body, header, separator)
    width = max(len(header), *map(len, body.values()))
    columns = list(zip(*(_padded(row, width) for row in body.values()), strict=True))
    return Sheet(_padded(header, width), columns, list(body), _padded(units, width), separator)


def _check_lengths(body: Rows, header: list[str], separator: str) -> None:
    """Only empty cells may follow the last heading. Between commas, an odd row may hide a decimal comma."""
    named = max(position for position, name in enumerate(header, start=1) if name or position == 1)
    is_uneven = separator == "," and len(set(map(len, body.values()))) > 1
    for number, row in body.items():
        extra = row[len(header) :]
        if len(row) < named or (extra and (is_uneven or not all(map(is_blank, extra)))):
            hint = "; with decimal commas, separate the cells by semicolons" if extra and separator == "," else ""
            raise InputError(f"row {number} has {len(row)} cells, but the header has {len(header)}{hint}")


def _padded(row: Sequence[Any], width: int) -> Sequence[Any]:
    return row if len(row) == width else [*row, *[""] * (width - len(row))]
