"""Raises the Stop of each call shortly before its deadline, from one thread for the whole server."""

import math
import threading
import time

from plantfit_service.stop import Stop

_NEVER = (math.inf, math.inf)


def working_time(remaining: float) -> float:
    """The seconds that a call may compute. It keeps a tenth to answer in: from 50 ms to 5 s, but at most half."""
    return remaining - min(max(remaining / 10, 0.05), 5.0, remaining / 2)


class Deadlines:
    def __init__(self) -> None:
        self._due: dict[Stop, tuple[float, float]] = {}  # when to request it, and when to insist
        self._wake_at = math.inf
        self._closed = False
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)
        self._thread = threading.Thread(target=self._run, name="plantfit-deadlines", daemon=True)
        self._thread.start()

    def watch(self, stop: Stop, seconds: float, grace: float = 0.0) -> None:
        """Requests the Stop after that time, and insists `grace` seconds later, unless it is forgotten before."""
        due = time.monotonic() + seconds
        with self._lock:
            self._due[stop] = due, due + grace
            # A run of short calls with the same timeout then costs no switch of threads.
            if due < self._wake_at:
                self._wake_at = due
                self._changed.notify()

    def time_left(self, stop: Stop) -> float:
        with self._lock:
            return 0.0 if stop.requested else self._due.get(stop, _NEVER)[0] - time.monotonic()

    def forget(self, stop: Stop) -> None:
        with self._lock:
            self._due.pop(stop, None)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        with self._lock:
            while not self._closed:
                now = time.monotonic()
                for stop, (due, last) in list(self._due.items()):
                    if last <= now:
                        stop.insist()
                        del self._due[stop]
                    elif due <= now:
                        stop.request()
                        self._due[stop] = last, last
                if self._wake_at <= now:
                    self._wake_at = min(self._due.values(), default=_NEVER)[0]
                self._changed.wait(min(self._wake_at - now, threading.TIMEOUT_MAX))
