"""What is noted about a call, for the metrics and the log. It holds nothing of the request's content."""

import itertools
import os
import re
from dataclasses import dataclass, field
from typing import Any, Protocol

from grpc import StatusCode

from plantfit.v1.fit_pb2 import StopReason

OUTCOMES: dict[int, str] = {
    number: name.removeprefix("STOP_REASON_").lower() for name, number in StopReason.items() if number
}

_PROCESS = os.urandom(6).hex()
_REQUEST_ID = re.compile(r"[\w.:-]{1,128}", re.ASCII)
_TRACEPARENT = re.compile(r"[0-9a-f]{2}-([0-9a-f]{32})-[0-9a-f]{16}-.*")


@dataclass(slots=True)
class Record:
    method: str
    metadata: Any
    request_bytes: int
    number: int = field(default_factory=itertools.count(1).__next__)
    code: StatusCode = StatusCode.OK
    seconds: float = 0.0
    queued_seconds: float = 0.0
    responses: int = 0
    iterations: int = 0
    steps: int = 0
    outcome: str | None = None  # how a fit ended

    @property
    def request_id(self) -> str:
        """The caller's `x-request-id`, as Envoy sets it, or else a new one."""
        given = self._header("x-request-id")
        return given if _REQUEST_ID.fullmatch(given) else f"{_PROCESS}-{self.number}"

    @property
    def trace_id(self) -> str | None:
        """From the W3C header `traceparent`."""
        match = _TRACEPARENT.fullmatch(self._header("traceparent"))
        return match[1] if match else None

    def note_result(self, result: Any) -> None:
        """Reads the fields that responses share by convention: `work`, and a fit's `stop_reason`."""
        if (work := getattr(result, "work", None)) is not None:
            self.iterations, self.steps = work.iterations, work.steps
        if reason := getattr(result, "stop_reason", 0):
            self.outcome = OUTCOMES[reason]

    def _header(self, name: str) -> str:
        for key, value in self.metadata:
            if key == name:
                return str(value)
        return ""


class Observer(Protocol):
    def began(self, record: Record) -> None: ...

    def ended(self, record: Record) -> None: ...
