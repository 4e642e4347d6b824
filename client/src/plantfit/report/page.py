"""The pieces of a page. Arguments called `markup` or `parts` are HTML already; all others are escaped here."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from plantfit.text import cell, printable

MOST_ROWS = 300
# The page can load nothing and run nothing, whatever is in it.
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def text(value: object) -> str:
    return escape(("yes" if value else "no") if isinstance(value, bool) else cell(value))


def tag(name: str, markup: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{markup}</{name}>"


def document(title: str, markup: str) -> str:
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        f"{tag('title', text(title))}{tag('style', style)}</head>\n"
        f"<body>{tag('h1', text(title))}\n{markup}</body></html>\n"
    )


def alerts(entries: Sequence[tuple[str, str]]) -> str:
    """Errors and warnings, as (kind, text)."""
    if not entries:
        return note("No warnings.")
    items = (tag("li", f"<b>{kind.capitalize()}.</b> {text(message)}", kind) for kind, message in entries)
    return tag("ul", "".join(items), "alerts")


def section(title: str, *parts: str, about: str = "", level: int = 2) -> str:
    """A heading over the parts and the words on how to read them; nothing if the parts are empty."""
    return f"{tag(f'h{level}', text(title))}{note(about)}{''.join(parts)}\n" if any(parts) else ""


def note(words: str) -> str:
    return words and tag("p", text(words), "note")


def verdict(words: str) -> str:
    return words and tag("p", text(words), "verdict")


def folded(title: str, markup: str) -> str:
    return markup and tag("details", tag("summary", text(title)) + markup)


def listing(words: str) -> str:
    lines = words.split("\n")
    more = note(f"These are the first {MOST_ROWS} of {len(lines)} lines.") if len(lines) > MOST_ROWS else ""
    return tag("pre", escape("\n".join(map(printable, lines[:MOST_ROWS])))) + more


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table without its empty columns; nothing if it has no rows."""
    if not (rows := list(rows)):
        return ""
    used = [at for at in range(len(rows[0])) if any(row[at] not in (None, "", [], {}) for row in rows)]
    kinds = {at: "number" if header and any(type(row[at]) in (int, float) for row in rows) else "" for at in used}
    lines = [
        tag("tr", "".join(tag(name, text(row[at]), kinds[at]) for at in used))
        for name, group in (("th", [header] if header else []), ("td", rows[:MOST_ROWS]))
        for row in group
    ]
    more = f"These are the first {MOST_ROWS} of {len(rows)} rows; --csv writes them all." * (len(rows) > MOST_ROWS)
    return tag("div", tag("table", "\n".join(lines)), "scroll") + note(more)


def fields(entries: Iterable[Any], *names: str) -> str:
    """A row for each part of a result, with these of its fields; by default all that are single values."""
    entries = list(entries)
    if entries and not names:
        names = tuple(f.name for f in entries[0].proto.DESCRIPTOR.fields if not f.is_repeated and not f.message_type)
    return table([name.replace("_", " ") for name in names], ([getattr(e, name) for name in names] for e in entries))


def result_table(result: Any, name: str) -> str:
    found = result.tables()[name]
    return table(found.header, found.rows)


def facts(**entries: object) -> str:
    """Labelled values, one to a row."""
    return table([], ((label.replace("_", " "), value) for label, value in entries.items() if value is not None))
