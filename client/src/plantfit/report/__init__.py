"""One self-contained HTML page for any results."""

from html import escape
from pathlib import Path
from typing import Any

from plantfit.errors import writing


def write(path: Path, outcomes: list[Any], client: Any, timeout: float | None) -> None:
    text = "".join(f"<pre>{escape(str(outcome.result))}</pre>" for outcome in outcomes)
    with writing(path):
        path.write_text(f'<!doctype html><meta charset="utf-8">{text}', encoding="utf-8")
