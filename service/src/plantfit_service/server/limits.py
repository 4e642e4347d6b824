"""What one request may ask for, and the memory that all calls share."""

import functools
import threading

from plantfit_service.frozen import frozen
from plantfit_service.server.status import LimitError

MIB = 2**20


@frozen()
class Limits:
    """Each is a setting of `plantfit serve`, with `max-` before its name."""

    states: int = 2000
    parameters: int = 2000
    measurements: int = 1_000_000
    experiments: int = 10_000
    model_bytes: int = MIB
    nesting: int = 1000
    operations: int = 10_000_000
    message_mib: int = 64
    memory_mib: int = 4096

    @functools.cached_property
    def least_count(self) -> int:
        return min(self.states, self.parameters, self.measurements, self.experiments, self.model_bytes, self.nesting)

    def check(self, limit: str, count: int, field: str, what: str) -> None:
        """Refuses a `count` of `what` that is above the limit of that name."""
        if count > (most := getattr(self, limit)):
            raise LimitError(f"{field}: has {count} {what}, and the limit is {most} {_setting(limit)}")

    def check_response(self, size: float) -> None:
        if size > self.message_mib * MIB:
            raise LimitError(
                f"the response would take {size / MIB:.1f} MiB, and a message is limited to {self.message_mib} MiB "
                f"{_setting('message_mib')}; ask for fewer times or experiments in one call"
            )


class Memory:
    """The bytes that running calls expect to need. A call that would overdraw them is refused before its work."""

    def __init__(self, mebibytes: int) -> None:
        self.capacity, self.reserved = mebibytes * MIB, 0
        self._lock = threading.Lock()

    def take(self, size: int, held: int, what: str) -> None:
        """Reserves `size` more bytes for a call that has `held` already."""
        with self._lock:
            if self.reserved + size <= self.capacity:
                self.reserved += size
                return
        need = f"about {(size + held) / MIB:.0f} MiB of memory"
        limit = f"{self.capacity // MIB} MiB {_setting('memory_mib')}"
        if size + held > self.capacity:
            raise LimitError(f"{what} would take {need}, and the limit is {limit}")
        raise LimitError(f"the server is busy: this call needs {need}, and others hold too much of {limit}; try again")

    def give_back(self, size: int) -> None:
        with self._lock:
            self.reserved -= size


def _setting(limit: str) -> str:
    return f"(--max-{limit.replace('_', '-')}, PLANTFIT_MAX_{limit.upper()})"
