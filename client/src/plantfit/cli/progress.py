"""Progress on standard error: one line that is redrawn on a terminal, and a line now and then anywhere else."""

from __future__ import annotations

import shutil
import sys
import time
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from plantfit.results.progress import Progress

REDRAW_SECONDS = 0.05
LOG_SECONDS = 2.0
BAR_WIDTH = 24
ERASE_LINE = "\r\x1b[K"


class ProgressLine:
    """`with ProgressLine() as progress: client.fit(problem, progress=progress)`. Leaving it clears the line."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._due = time.monotonic() + (0.0 if self._terminal else LOG_SECONDS)
        self._drawn = False

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        if self._terminal:
            line = (_bar(progress) + progress.summary())[: shutil.get_terminal_size().columns - 1]
            print(ERASE_LINE + line, end="", file=sys.stderr, flush=True)
            self._due, self._drawn = now + REDRAW_SECONDS, True
        else:
            print(f"progress: {progress.summary()}", file=sys.stderr, flush=True)
            self._due = now + LOG_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._drawn:
            print(ERASE_LINE, end="", file=sys.stderr, flush=True)


def _bar(progress: Progress) -> str:
    """Filled as far as the work is done. Where the total is unknown, a mark moves along it."""
    if progress.total:
        marks = "#" * (BAR_WIDTH * min(progress.done, progress.total) // progress.total)
    else:
        marks = "-" * (progress.done % BAR_WIDTH) + "#"
    return f"[{marks:-<{BAR_WIDTH}}] "
