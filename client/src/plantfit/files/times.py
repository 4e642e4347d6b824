"""The time column: which it is, and its cells as numbers in the model's unit."""

from dataclasses import dataclass, replace
from datetime import MAXYEAR, MINYEAR, UTC, date, datetime, time, timedelta
from importlib import import_module
from typing import Any

from plantfit.errors import InputError
from plantfit.files.names import Names, clean, split_unit, time_unit_in
from plantfit.files.numbers import Numbers
from plantfit.files.reading import fold
from plantfit.files.sheet import Sheet, is_blank, looks_numeric
from plantfit.files.source import SECONDS, Source
from plantfit.files.stamps import CLOCK, DATE_START, date_order, parse_stamp

# The years 1982 to 2064 as a spreadsheet's days, and 2001 to 2096 as Unix seconds and milliseconds.
ENCODED_DATES = ((30_000, 60_000), (1e9, 4e9), (1e12, 4e12))


@dataclass(frozen=True)
class Times:
    """Numbers in the model's unit, or timestamps that still need an origin. `scale` converts the file's numbers."""

    values: list[Any]
    source: Source
    origin: datetime | None = None
    scale: float = 1.0

    @property
    def are_stamps(self) -> bool:
        return bool(self.values) and isinstance(self.values[0], datetime)


def time_column(sheet: Sheet, source: Source, names: Names) -> tuple[Sheet, int]:
    """The first column, unless it plainly holds something else. A date and a time of day side by side are joined."""
    filled = [at for at, cells in enumerate(sheet.columns) if sheet.header[at] or not all(map(is_blank, cells))]
    named = [at for at in filled if names.is_time(sheet.header[at])]
    first, heading = filled[0], sheet.header[filled[0]]
    if source.time is not None:
        first = sheet.position(source.time, "time")
    elif named and first not in named and not time_unit_in(heading):
        is_other = not heading or names.is_known(heading) or names.role(heading) or names.is_ignored(heading)
        rival = sheet.header[named[0]]
        is_rival = fold(split_unit(rival)[0]) in ("t", "time") and not (
            names.is_known(rival) or names.is_ignored(rival)
        )
        if is_other or not any(map(looks_numeric, sheet.columns[first])):
            first = named[0]
        elif is_rival and not any(map(_is_clock, sheet.columns[named[0]][:1])):
            raise InputError(f'the time could be column {heading!r} or {rival!r}; choose one: time = "{rival}"')
    return _with_time_of_day(sheet, first), first


def read_times(numbers: Numbers, column: int, source: Source) -> Times:
    """The cells of the time column, none of which may be missing."""
    sheet = numbers.sheet
    cells = sheet.columns[column]
    if not cells or not (_is_stamp(cells[0]) or _is_clock(cells[0])):
        return _plain_times(numbers, column, source)
    if source.time_unit is None:
        raise InputError(
            f'{sheet.place(0, column)}: {cells[0]!s} needs the model\'s unit of time, as in time_unit = "h"'
        )
    order = source.date_order or date_order(clean(cell) for cell in cells if isinstance(cell, str))
    read = (lambda cell: _stamp(cell, order, source)) if _is_stamp(cells[0]) else _seconds
    values: list[Any] = []
    try:
        for cell in cells:
            if is_blank(cell):
                raise InputError("the time is missing")
            values.append(read(cell))
    except InputError as error:
        raise InputError(f"{sheet.place(len(values), column)}: {error}") from None
    try:
        origin: Any = None if source.origin is None else read(source.origin)
    except InputError as error:
        raise InputError(f"origin: {error}") from None
    if _is_stamp(cells[0]):
        return Times(values, source, origin)
    if origin is None and values[0] and not isinstance(cells[0], timedelta):
        raise InputError(
            f"{sheet.place(0, column)}: {cells[0]!s} could be a time of day or the time elapsed; "
            'say when t is 0, as in origin = "00:00:00"'
        )
    return Times([(value - (origin or 0)) / SECONDS[source.time_unit] for value in values], source)


def on_one_axis(parts: list[Times]) -> list[list[float]]:
    """The times of an experiment's sources. Timestamps count from the origin, by default the earliest of all."""
    stamps = [stamp for part in parts if part.are_stamps for stamp in part.values]
    origins = [part.origin for part in parts if part.origin]
    if len({stamp.tzinfo is None for stamp in stamps + origins}) > 1:
        raise InputError('only some timestamps state their UTC offset; name the zone of the others: time_zone = "UTC"')
    if len(set(origins)) > 1:
        raise InputError("the files of one experiment must have the same origin")
    origin: Any = min(origins or stamps, default=None)
    return [
        [(stamp - origin).total_seconds() / SECONDS[str(part.source.time_unit)] for stamp in part.values]
        if part.are_stamps
        else part.values
        for part in parts
    ]


def _plain_times(numbers: Numbers, column: int, source: Source) -> Times:
    sheet = numbers.sheet
    values: list[Any] = numbers.column(column)
    if None in values:
        raise InputError(f"{sheet.place(values.index(None), column)}: the time is missing")
    if source.time_unit is None or not values:
        return Times(values, source)
    own = time_unit_in(sheet.header[column]) or time_unit_in(sheet.units[column] if sheet.units else "")
    if not own and any(low < min(values) and max(values) < high for low, high in ENCODED_DATES):
        raise InputError(
            f"{sheet.place(0, column)}: {values[0]:.12g} looks like a date saved as a number; save dates as dates, "
            "or give the unit of these numbers in their heading, as in `t (s)`"
        )
    unit = SECONDS[source.time_unit]
    return Times([value * own / unit for value in values], source, scale=own / unit) if own else Times(values, source)


def _with_time_of_day(sheet: Sheet, column: int) -> Sheet:
    days = sheet.columns[column]
    if not days or not _is_stamp(days[0]) or column + 1 == len(sheet.columns):
        return sheet
    if not _is_clock(sheet.columns[column + 1][0]) or ":" in _day(days[0]):
        return sheet
    header, columns = list(sheet.header), list(sheet.columns)
    columns[column] = [
        f"{_day(day)} {clean(clock) or '?'}" for day, clock in zip(days, columns[column + 1], strict=True)
    ]
    header[column + 1], columns[column + 1] = "", [""] * len(days)
    return replace(sheet, header=header, columns=columns)


def _day(cell: Any) -> str:
    return clean(cell).removesuffix(" 00:00:00")


def _is_stamp(cell: Any) -> bool:
    return isinstance(cell, date) or (isinstance(cell, str) and bool(DATE_START.match(cell)))


def _is_clock(cell: Any) -> bool:
    return isinstance(cell, time | timedelta) or (isinstance(cell, str) and bool(CLOCK.match(cell.strip())))


def _seconds(cell: Any) -> float:
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if not (found := CLOCK.fullmatch(text := clean(cell))) or not found[3]:
        raise InputError(f"{text!r} is not hours, minutes and seconds, as in 01:30:00")
    return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))


def _stamp(cell: Any, order: str | None, source: Source) -> datetime:
    """In UTC if the zone is known: differences within one zone would overlook a change of the clocks."""
    stamp = cell if isinstance(cell, datetime) else parse_stamp(clean(cell), order)
    if stamp.year in (MINYEAR, MAXYEAR):
        raise InputError(f"{cell!s} is how databases write that there is no time")
    if stamp.tzinfo is None and source.time_zone:
        try:
            stamp = stamp.replace(tzinfo=import_module("zoneinfo").ZoneInfo(source.time_zone))
        except (KeyError, ValueError, OSError):
            raise InputError(f"time_zone: this machine knows no zone {source.time_zone!r}") from None
        if stamp.replace(fold=0).utcoffset() != stamp.replace(fold=1).utcoffset():
            raise InputError(f"{cell!s} falls where the clocks change; give it its UTC offset, as in +01:00")
    return stamp.astimezone(UTC) if stamp.tzinfo else stamp
