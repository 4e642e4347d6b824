"""The log: one JSON object to a line. It holds no token, model text or data, and so no error's own text either."""

import contextlib
import json
import logging
import os
import threading
import time
import traceback
from collections import deque
from datetime import UTC, datetime
from typing import Any

from grpc import StatusCode

from plantfit_service.server.record import Record

_FLUSH_SECONDS = 0.02  # a batch holds the GIL, so a longer one would show in the slowest calls
_MOST_WAITING = 20_000
_CLOSING_SECONDS = 2.0


class Log(logging.Handler):
    """Takes the calls' records, and all that Python's `logging` is told.

    A thread of its own renders and writes the lines, so a call neither pays for that nor waits for a full pipe.
    """

    def __init__(self, level: str, descriptor: int) -> None:
        super().__init__(level.upper())
        self.dropped = 0
        self._descriptor = descriptor
        self._waiting: deque[tuple[float, int, Record | dict[str, Any]]] = deque()
        self._ending = threading.Event()
        self._writer = threading.Thread(target=self._run, name="plantfit-log", daemon=True)
        self._writer.start()

    def began(self, record: Record) -> None:
        """A call has one line, at its end."""

    def ended(self, record: Record) -> None:
        code = record.code
        level = logging.INFO if code is StatusCode.OK else logging.WARNING
        self._add(logging.ERROR if code is StatusCode.INTERNAL else level, record)

    def emit(self, record: logging.LogRecord) -> None:
        # A library's arguments may hold anything, so only its fixed words are kept.
        is_own = record.name.startswith("plantfit")
        event = record.getMessage() if is_own else str(record.msg)[:200] if record.args else "a library reports"
        entry: dict[str, Any] = {"event": event, "logger": record.name}
        if not is_own:
            entry["at"] = f"{record.pathname}:{record.lineno}"
        if request_id := getattr(record, "request_id", None):
            entry["request_id"] = request_id
        if record.exc_info and (error := record.exc_info[1]):
            frames = traceback.extract_tb(error.__traceback__)
            entry["error"] = type(error).__name__
            entry["stack"] = [f"{frame.filename}:{frame.lineno} in {frame.name}" for frame in frames]
        self._add(record.levelno, entry)

    def close(self) -> None:
        self._ending.set()
        self._writer.join(_CLOSING_SECONDS)
        super().close()

    def _add(self, level: int, entry: Record | dict[str, Any]) -> None:
        if level < self.level:
            return
        if len(self._waiting) < _MOST_WAITING:
            self._waiting.append((time.time(), level, entry))
        else:
            self.dropped += 1

    def _run(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._ending.wait(_FLUSH_SECONDS)
            lines = [self._line(*self._waiting.popleft()) for _ in range(len(self._waiting))]
            text = "".join(lines).encode()
            with contextlib.suppress(OSError):
                while text:
                    text = text[os.write(self._descriptor, text) :]
            self.dropped += text.count(b"\n")

    def _line(self, moment: float, level: int, entry: Record | dict[str, Any]) -> str:
        fields = _fields_of(entry) if isinstance(entry, Record) else entry
        timestamp = datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")
        return json.dumps({"timestamp": timestamp, "level": logging.getLevelName(level).lower(), **fields}) + "\n"


def _fields_of(record: Record) -> dict[str, Any]:
    return {
        "event": "call",
        "method": record.method,
        "code": record.code.name,
        "seconds": round(record.seconds, 6),
        "queued_seconds": round(record.queued_seconds, 6),
        "request_id": record.request_id,
        "trace_id": record.trace_id,
        "request_bytes": record.request_bytes,
        "iterations": record.iterations,
        "steps": record.steps,
        "outcome": record.outcome,
    }
