"""What the analyses of one assessment share: the cores, the progress, the warnings and the best point met."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from plantfit_service.errors import StoppedError
from plantfit_service.findings import Finding
from plantfit_service.inference.assessment.landscape import Landscape, Probe
from plantfit_service.inference.assessment.optimum import Optimum
from plantfit_service.parallel import Map
from plantfit_service.progress import Progress, Report
from plantfit_service.stop import Stop
from plantfit_service.work import Work

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCH = 256  # tasks; workers on other machines are heard of only between batches


class Survey:
    def __init__(self, optimum: Optimum, stop: Stop, spread: Map, report: Report | None) -> None:
        self.optimum, self.stop, self._map, self._report = optimum, stop, spread, report
        self.findings: list[Finding] = []
        self.work, self.converged = Work(), True
        self.best = Probe(optimum.point, 0.0)

    def warn(self, kind: str, message: str, names: tuple[str, ...] = ()) -> None:
        self.findings.append(Finding(kind, message, names))

    def fall_short(self, message: str, names: tuple[str, ...] = ()) -> None:
        """Says what was asked for but not delivered."""
        self.warn("NOT_ASSESSED", message, names)
        self.converged = False

    def spread(
        self, stage: str, task: Callable[[Landscape, Item], Result], items: Sequence[Item], total: int = 0
    ) -> list[Result | None]:
        """Runs each task on a landscape of its own, so that no result depends on the threads. None if stopped.

        The tasks' ticks add up to `total`, which is the number of items by default.
        """
        counter = _Counter(self._report, stage, total or len(items))
        counter(0)
        results: list[Result | None] = []
        ticks = 0
        for first in range(0, len(items), _BATCH):
            if self.stop.requested:
                break
            batch = items[first : first + _BATCH]
            for result, work, best, count in self._map(partial(_run, task, self.optimum, self.stop, counter), batch):
                results.append(result)
                self.work, self.best, ticks = self.work + work, self.best.or_better(best), ticks + count
            if ticks > counter.done:
                counter(ticks - counter.done)
        return results + [None] * (len(items) - len(results))


def _run(
    task: Callable[[Landscape, Item], Result], optimum: Optimum, stop: Stop, counter: "_Counter", item: Item
) -> tuple[Result | None, Work, Probe, int]:
    if stop.requested:
        return None, Work(), Probe(optimum.point, 0.0), 0
    landscape = Landscape(optimum, stop, counter)
    try:
        result = task(landscape, item)
    except StoppedError:
        result = None
    return result, landscape.work, landscape.best, landscape.ticks


class _Counter:
    """Reports the steps of one stage from any thread. A copy in another process is silent."""

    def __init__(self, report: Report | None = None, stage: str = "", total: int = 0) -> None:
        self._report, self._stage, self._total = report, stage, total
        self._lock, self.done = threading.Lock(), 0

    def __call__(self, steps: int) -> None:
        with self._lock:
            self.done += steps
            if self._report:
                self._report(Progress(self._stage, self.done, self._total))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Counter, ()
