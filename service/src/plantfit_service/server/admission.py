"""Who computes now, who waits, and who is sent away.

Nobody knows beforehand whether a call is short. So beside the ordinary places there is one for a brief try:
a call that does not end within it is stopped, and waits for an ordinary place like the rest.
"""

import threading
from collections import deque
from dataclasses import dataclass, field
from enum import Enum

from plantfit_service.errors import StoppedError
from plantfit_service.server.status import LimitError
from plantfit_service.stop import Stop

BRIEF_SECONDS = 0.25
_POLL_SECONDS = 0.02


class Place(Enum):
    ORDINARY = "ordinary"
    BRIEF = "brief"


@dataclass(eq=False)
class _Waiter:
    may_try: bool
    place: Place | None = None
    called: threading.Event = field(default_factory=threading.Event)


class Admission:
    def __init__(self, max_calls: int, max_queue: int) -> None:
        self.max_calls, self.max_queue = max_calls, max_queue
        self.running, self._is_trying = 0, False
        self._queue: deque[_Waiter] = deque()
        self._lock = threading.Lock()

    @property
    def waiting(self) -> int:
        return len(self._queue)

    def enter(self, stop: Stop, *, may_try: bool) -> Place:
        """Waits for a place, which the caller must `leave`. Raises LimitError at once if the queue is full."""
        with self._lock:
            if self.running < self.max_calls:
                self.running += 1
                return Place.ORDINARY
            if may_try and not self._is_trying:
                self._is_trying = True
                return Place.BRIEF
            if len(self._queue) >= self.max_queue:
                raise LimitError(
                    f"the server is busy: {self.running} calls run (--max-calls) and {len(self._queue)} wait "
                    "(--max-queue); try again"
                )
            self._queue.append(waiter := _Waiter(may_try))
        while not waiter.called.wait(_POLL_SECONDS) and not stop.requested:
            pass
        with self._lock:
            if waiter.place is None:
                self._queue.remove(waiter)
                raise StoppedError
            return waiter.place

    def leave(self, place: Place) -> None:
        """An ordinary place goes to the oldest waiter. The brief one goes to the newest that has not tried,
        so that a short call is not held up by a burst of long ones before it."""
        with self._lock:
            if place is Place.ORDINARY:
                heir = self._queue[0] if self._queue else None
                self.running -= heir is None
            else:
                heir = next((waiter for waiter in reversed(self._queue) if waiter.may_try), None)
                self._is_trying = heir is not None
            if heir:
                self._queue.remove(heir)
                heir.place = place
                heir.called.set()
