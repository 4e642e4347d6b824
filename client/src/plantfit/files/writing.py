"""Tables as the text of a TOML file."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def toml_text(tables: Mapping[str, Any]) -> str:
    """Each entry is a table or a list of tables. What lies deeper is written inline."""
    plain = {name: value for name, value in tables.items() if not _sections(name, value)}
    sections = [section for name, value in tables.items() for section in _sections(name, value)]
    blocks = ["\n".join(_lines(plain)), *("\n".join((header, *_lines(table))) for header, table in sections)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _sections(name: str, value: Any) -> list[tuple[str, Mapping[str, Any]]]:
    if isinstance(value, Mapping):
        return [(f"[{_key(name)}]", value)]
    if isinstance(value, list) and all(isinstance(item, Mapping) for item in value):
        return [(f"[[{_key(name)}]]", item) for item in value]
    return []


def _lines(table: Mapping[str, Any]) -> Iterator[str]:
    return (f"{_key(key)} = {_value(value)}" for key, value in table.items())


def _key(key: str) -> str:
    return key if BARE_KEY.fullmatch(key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_lines(value))} }}" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value.isoformat()) if hasattr(value, "isoformat") else repr(value)
