"""The one seam through which a call spreads independent tasks over cores."""

import contextvars
import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Map(Protocol):
    """`[function(item) for item in items]`, wherever it runs: the same results in order, or the same error."""

    def __call__(self, function: Callable[[Item], Result], items: Iterable[Item], /) -> list[Result]: ...


def serial_map(function: Callable[[Item], Result], items: Iterable[Item], /) -> list[Result]:
    return [function(item) for item in items]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ThreadMap:
    """A Map on one pool of threads, which all calls share.

    The calling thread works too, and never waits for a thread to come free. So a busy pool cannot
    starve a call, and a task may itself call the map.
    """

    def __init__(self, threads: int) -> None:
        self._helpers = threads - 1
        self._pool = ThreadPoolExecutor(max(self._helpers, 1), thread_name_prefix="plantfit-map")

    def __call__(self, function: Callable[[Item], Result], items: Iterable[Item], /) -> list[Result]:
        waiting = deque(enumerate(items))
        results: dict[int, Result] = {}
        errors: dict[int, BaseException] = {}

        def work() -> None:
            while not errors:
                try:
                    position, item = waiting.popleft()
                except IndexError:
                    return
                try:
                    results[position] = function(item)
                except BaseException as error:  # noqa: BLE001 (raised again below)
                    errors[position] = error

        count = min(self._helpers, len(waiting) - 1)
        helpers = [self._pool.submit(contextvars.copy_context().run, work) for _ in range(count)]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        if errors:
            # Tasks begin in order, so this is the error that a plain loop would have met.
            raise errors[min(errors)]
        return [results[position] for position in range(len(results))]

    def close(self) -> None:
        self._pool.shutdown()
