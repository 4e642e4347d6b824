"""A sheet from delimited text, from a workbook, or from columns in memory."""

import csv
import io
import re
import warnings
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from plantfit.errors import InputError, suggestion
from plantfit.files.names import Names, clean
from plantfit.files.reading import decode, fold, read_bytes
from plantfit.files.scalars import mismatch, plain
from plantfit.files.sheet import HEADER_WITHIN, Rows, Sheet, find_header, from_rows, is_blank
from plantfit.files.source import Source
from plantfit.optional import optional_module

SEPARATORS = ",;\t|"
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?(?=\n)', re.IGNORECASE)
ZIP_MARK, OLD_WORKBOOK_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def from_file(path: Path, source: Source, names: Names) -> Sheet:
    """The format is told by the content, because exports often have the wrong extension."""
    content = read_bytes(path)
    if content.startswith(OLD_WORKBOOK_MARK):
        raise InputError("is an old or password-protected workbook; save it as a plain .xlsx, or as CSV")
    if content.startswith(ZIP_MARK):
        return _from_workbook(content, source.sheet, names)
    words = [*names.known, *source.names, *source.missing, *source.ignore, *source.where, *source.where.values()]
    text = decode(content, [*words, source.time or ""])[0]
    if stated := SEPARATOR_LINE.match(text):
        separator, text = stated[1], text[stated.end() :]
    else:
        separator = _separator(text, names)
    return from_rows(_split(text, separator), names, separator)


def from_memory(table: Any) -> Sheet:
    """A mapping of columns, a list of records, a structured array, or a pandas, Polars or Arrow table."""
    pairs = [(clean(name), _cells(cells)) for name, cells in _columns(table)]
    if not pairs:
        raise InputError("there are no columns")
    for name, cells in pairs:
        if not isinstance(cells, list):
            raise mismatch(f"column {name!r}", "a list of numbers", cells)
        if len(cells) != len(pairs[0][1]):
            raise InputError(f"the columns {pairs[0][0]!r} and {name!r} differ in length")
    return Sheet([name for name, _ in pairs], [cells for _, cells in pairs], range(1, len(pairs[0][1]) + 1))


def _separator(text: str, names: Names) -> str:
    """The separator under which a header appears, or else the most frequent. Spaces are the last resort."""

    def score(separator: str) -> int:
        try:
            return find_header(_split(text, separator, HEADER_WITHIN), names)[0]
        except InputError:
            return 0

    head = text[:10_000]
    present = [separator for separator in SEPARATORS if separator in head]
    best = max(((score(mark), head.count(mark), mark) for mark in present), default=(0, 0, ","))
    return " " if not best[0] and score(" ") > 1 else best[2]


def _split(text: str, separator: str, most: int | None = None) -> Rows:
    lines: Any = io.StringIO(text)
    if separator == " ":
        lines = (line.strip().removeprefix("# ") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: Rows = {}
    ended = 0
    try:
        for row in islice(reader, most):
            # A quote that is never closed would swallow the rows after it.
            if reader.line_num > ended + 1 and any(re.search(r"\n[-\d][^\n]*" + re.escape(separator), c) for c in row):
                raise InputError(f"row {ended + 1}: a quoted cell runs on into the next rows; close its quote")
            if "".join(row).strip():
                rows[ended + 1] = row
            ended = reader.line_num
    except csv.Error as error:
        raise InputError(f"row {ended + 1}: {error}") from None
    return rows


def _from_workbook(content: bytes, wanted: str | None, names: Names) -> Sheet:
    sheets = _worksheets(content)
    if wanted is None:
        titles = [title for title, rows in sheets.items() if find_header(rows, names)[0]]
        titles = titles or [title for title, rows in sheets.items() if rows][:1] or list(sheets)[:1]
    else:
        titles = [title for title in sheets if fold(title) == fold(wanted)]
    if not titles:
        raise InputError(f"there is no sheet {wanted!r}{suggestion(wanted, sheets)}")
    if len(titles) > 1:
        raise InputError(f'the sheets {", ".join(map(repr, titles))} all hold data; choose one: sheet = "{titles[0]}"')
    return from_rows(sheets[titles[0]], names)


def _worksheets(content: bytes) -> dict[str, Rows]:
    openpyxl = optional_module("openpyxl", "a workbook")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
            )
            return {sheet.title: _worksheet(sheet, formulas[sheet.title]) for sheet in values.worksheets}
    except Exception as error:  # noqa: BLE001  (a damaged archive fails in many ways)
        raise InputError(f"cannot be read as an .xlsx workbook: {error}") from None


def _worksheet(values: Any, formulas: Any) -> Rows:
    """A formula that was saved without its value stays as its text, so that it is refused and not missed."""
    rows: Rows = {}
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state them wrongly
    for number, (cells, written) in enumerate(zip(values.rows, formulas.values, strict=True), start=1):
        row = [
            str(formula) if cell.value is None and cell.data_type == "n" and formula is not None else cell.value
            for cell, formula in zip(cells, written, strict=True)
        ]
        if not all(map(is_blank, row)):
            rows[number] = row
    return rows


def _columns(table: Any) -> list[tuple[Any, Any]]:
    if isinstance(table, list | tuple) and all(isinstance(record, Mapping) for record in table):
        keys = {key: None for record in table for key in record}
        return [(key, [record.get(key) for record in table]) for key in keys]
    if hasattr(table, "to_pydict"):
        return list(table.to_pydict().items())
    if hasattr(table, "get_columns"):
        return [(column.name, column.to_list()) for column in table.get_columns()]
    if fields := getattr(getattr(table, "dtype", None), "names", None):
        return [(name, table[name]) for name in fields]
    if not hasattr(table, "items"):
        raise InputError(f"expected a file name or columns by name, found a {type(table).__name__}")
    if not hasattr(table, "index"):
        return list(table.items())
    # A pandas index is a column unless it only counts the rows.
    frame = table.to_frame() if table.ndim == 1 else table
    if any(frame.index.names) or frame.index.dtype.kind in "fMm":
        levels = [(name or "t", frame.index.get_level_values(level)) for level, name in enumerate(frame.index.names)]
        return [*(level for level in levels if level[0] not in frame.columns), *frame.items()]
    return list(frame.items())


def _cells(cells: Any) -> Any:
    if hasattr(cells, "isna"):
        return [None if absent else cell for cell, absent in zip(cells.tolist(), cells.isna().tolist(), strict=True)]
    if (kind := getattr(getattr(cells, "dtype", None), "kind", "")) in ("M", "m"):
        # Finer units would come out as plain integers.
        cells = cells.astype(f"{kind}8[us]")
    return plain(cells)
