"""Dates and times of day as people and historians write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

from plantfit.errors import InputError

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
STAMP = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{4}|\d{1,2})"
    r"(?:[t, ]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_MONTH = f"(?:{'|'.join(MONTHS)})"
DATE_START = re.compile(
    rf"\s*(\d{{1,4}}([-/.])\d\d?\2\d|\d{{8}}T\d|\d\d?[-/. ]+{_MONTH}|{_MONTH}[a-z]*\.? \d\d?,? \d)", re.IGNORECASE
)
CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
CENTURY_TURNS = 70


def parse_stamp(text: str, order: str | None) -> datetime:
    """A timestamp. `order`, such as dmy, is needed where neither a year of four digits nor a month's name leads."""
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    if not (found := STAMP.fullmatch(text)):
        raise InputError(f"{text!r} is not a timestamp such as 2024-01-31 08:30:00")
    if not (order := _own_order(found) or order):
        raise InputError(f'{text!r} could be read in several ways; state date_order = "dmy", "mdy" or "ymd"')
    try:
        return datetime.fromisoformat(_as_iso(found, order))
    except ValueError:
        raise InputError(f"{text!r} is no date and time in the order {order}") from None


def date_order(texts: Iterable[str]) -> str | None:
    """The order that the dates themselves prove: a day above 12, or the dots of 31.01.2024."""
    dotted = False
    for text in texts:
        if (
            text[:4].isdigit()
            or not (found := STAMP.fullmatch(text))
            or _own_order(found)
            or len(found[3]) < len("2024")
        ):
            continue
        if max(int(found[1]), int(found[2])) > len(MONTHS):
            return "dmy" if int(found[1]) > len(MONTHS) else "mdy"
        dotted = text[found.end(1)] == "."
    return "dmy" if dotted else None


def _own_order(found: re.Match[str]) -> str | None:
    if found[1].isalpha():
        return "mdy"
    if len(found[1]) == len("2024"):
        return "ymd"
    return "dmy" if found[2].isalpha() else None


def _as_iso(found: re.Match[str], order: str) -> str:
    parts = dict(zip(order, found.groups()[:3], strict=True))
    hour, minute, second, fraction, half, zone = found.groups()[3:]
    year, hours = int(parts["y"]), int(hour or 0)
    if len(parts["y"]) < len("2024"):
        year += 2000 if year < CENTURY_TURNS else 1900
    month = MONTHS.index(parts["m"][:3].lower()) + 1 if parts["m"].isalpha() else int(parts["m"])
    if half:
        hours = hours % 12 + 12 * (half.lower() == "pm")
    offset = "Z" if zone and zone.isalpha() else zone or ""
    clock = f"{hours:02}:{minute or '00'}:{second or '00'}.{fraction or 0}"
    return f"{year:04}-{month:02}-{int(parts['d']):02}T{clock}{offset}"
