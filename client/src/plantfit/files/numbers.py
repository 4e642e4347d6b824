"""Cells as numbers: decimal commas, grouped digits, words for a missing value, and detection limits."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

from plantfit.errors import InputError
from plantfit.files.reading import fold
from plantfit.files.scalars import mismatch, plain
from plantfit.files.sheet import Sheet
from plantfit.files.source import Source

MISSING = {
    *("", "-", "--", "---", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"),
    *("missing", "bad", "bad input", "bad data", "no data", "no result", "no sample", "i/o timeout", "comm fail"),
    *("calc failed", "pt created", "scan off", "shutdown", "intf shut", "not connect", "out of serv", "configure"),
}
SWITCH = {"on": True, "true": True, "yes": True, "off": False, "false": False, "no": False}
LIMIT = re.compile(r"(?:([<\u2264])|[>\u2265])=?\s*(.*)", re.DOTALL)
# 1.234 is either a little over one or over a thousand.
AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


def _pattern(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?P<group>[{groups} '\u2019])\d{{3}}(?:(?P=group)\d{{3}})*|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)


NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Below(float):
    """A detection limit: the true value is less."""


class Above(float):
    """The top of a range: the true value is greater."""


class Numbers:
    """Reads the `used` columns of a sheet, which must agree on their decimal mark."""

    def __init__(self, sheet: Sheet, source: Source, used: Iterable[int]) -> None:
        self.sheet, self.stated, self.used = sheet, source.decimal, list(used)
        self.missing = MISSING | set(map(fold, source.missing))
        self.sentinels = set()
        for word in source.missing:
            with suppress(ValueError):
                self.sentinels.add(float(word))

    def column(self, column: int, *, limits: bool = False, switches: bool = False) -> list[float | None]:
        """A column's finite numbers, with None where a value is missing."""
        cells = self.sheet.columns[column]
        with suppress(ValueError, TypeError, OverflowError):
            kinds = set(map(type, cells))
            is_plain = kinds <= {float, int} or (kinds == {str} and self._is_plain and "_" not in "".join(cells))
            if is_plain and not self.sentinels and math.isfinite(sum(values := list(map(float, cells)))):
                return [*values]
        return [self.cell(row, column, limits=limits, switches=switches) for row in range(len(cells))]

    def cell(self, row: int, column: int, *, limits: bool = False, switches: bool = False) -> float | None:
        """`limits` allows `<0.01` and `>100`, and `switches` allows on and off for 1 and 0."""
        cell = self.sheet.columns[column][row]
        if isinstance(cell, str) and self._simple.fullmatch(cell):
            return float(cell.replace(",", "."))
        if switches and (state := SWITCH.get(str(cell).strip().lower())) is not None:
            return float(state)
        try:
            value = self._parse(cell) if isinstance(cell, str) else _real(plain(cell))
            if value is not None and math.isinf(value):
                raise InputError(f"{cell!r} is not a finite number")
            if isinstance(value, Below | Above) and not limits:
                raise InputError(f"{cell!r} is a limit, which only a measurement can be")
        except InputError as error:
            raise InputError(f"{self.sheet.place(row, column)}: {error}") from None
        return None if value in self.sentinels else value

    def _parse(self, cell: str) -> float | None:
        text = _tidy(cell)
        if text.casefold() in self.missing:
            return None
        kind: type[float] = float
        if limit := LIMIT.fullmatch(text):
            kind, text = Below if limit[1] else Above, limit[2]
        decimal = self._decimal(text)
        if not (found := NUMBER[decimal].fullmatch(text)):
            raise InputError(_not_a_number(cell.strip(), text, decimal))
        digits = text.replace(found["group"], "") if found["group"] else text
        return kind(digits.replace(",", ".").lower().replace("d", "e"))

    def _decimal(self, text: str) -> str:
        """The decimal mark with which to read a cell."""
        if self.stated:
            return self.stated
        if self._is_plain:
            return "."
        decimal = self._shown_mark
        mark = found[1] if (found := AMBIGUOUS.fullmatch(text)) else None
        is_usual = mark == "." and not decimal and self.sheet.separator != ";"
        if not mark or mark == decimal or is_usual or self._has_groups:
            return decimal or "."
        raise InputError(
            f"{text!r} could be {text.replace(mark, '.')} or {text.replace(mark, '')}; "
            'state the decimal mark: decimal = "." or ","'
        )

    @cached_property
    def _simple(self) -> re.Pattern[str]:
        """Matches the cells that need no further thought, which in a long record are nearly all."""
        mark = self.stated or ("." if self._is_plain else self._shown_mark)
        fraction = rf"(?:[{mark}]\d+)?" if mark else ""
        return re.compile("(?!)" if self.sentinels else rf"-?\d{{1,99}}{fraction}", re.ASCII)

    @cached_property
    def _is_plain(self) -> bool:
        """Whether Python's own reading of numbers is the right one."""
        if self.stated:
            return self.stated == "."
        texts = (cell for column in self.used for cell in self.sheet.columns[column] if isinstance(cell, str))
        return "," not in "".join(texts) and (self.sheet.separator != ";" or self._shown_mark == ".")

    @cached_property
    def _shown_mark(self) -> str | None:
        return next((mark for mark, _ in self._evidence()), None)

    @cached_property
    def _has_groups(self) -> bool:
        """Whether any cell plainly groups its digits by the other mark."""
        return any(mark == self._shown_mark and group in NUMBER for mark, group in self._evidence())

    def _evidence(self) -> Iterator[tuple[str, str | None]]:
        """The decimal mark and the mark between groups, of each cell that has one reading only."""
        for column in self.used:
            for cell in self.sheet.columns[column]:
                if isinstance(cell, str) and not cell.isdigit():
                    text = _tidy(cell).lstrip("<>= ")
                    readings = [(mark, found["group"]) for mark in NUMBER if (found := NUMBER[mark].fullmatch(text))]
                    yield from readings if len(readings) == 1 else ()


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # Only spaces and full-width forms: all of NFKC would turn 10² into 102.
        cell = re.sub(r"[\s\uff00-\uffef]", lambda letter: unicodedata.normalize("NFKC", letter[0]), cell)
        cell = re.sub("[\u2212\u2013](?=[\\d.,])", "-", cell)
    return cell.strip()


def _real(cell: Any) -> float | None:
    if cell is None:
        return None
    if isinstance(cell, bool) or not hasattr(cell, "__float__"):
        raise InputError(str(mismatch("", "a number", cell)).removeprefix(": "))
    try:
        return None if math.isnan(cell) else float(cell)
    except OverflowError:
        return math.inf


def _not_a_number(cell: str, text: str, decimal: str) -> str:
    if any(number.fullmatch(text) for number in NUMBER.values()):
        return f"{cell!r} does not fit the decimal mark of this file, which is {decimal!r}"
    if text.startswith("="):
        return f"the formula {cell!r} has no saved value; open the workbook in a spreadsheet and save it"
    if fold(text).replace(".", "") in ("nd", "bdl", "lod", "loq", "dl"):
        return f"{cell!r} states no detection limit; write the limit, as in <0.01"
    if re.search(r"\d|^[-+]?inf", text, re.IGNORECASE) and not text.startswith("#"):
        return f"{cell!r} is not a finite number; write the number alone, as in -1.5"
    return f'{cell!r} is not a finite number; if it means that there is no value, say so: missing = ["{cell}"]'
