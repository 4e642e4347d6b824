"""Prometheus series. Every label takes its values from the contract, never from a request."""

import threading
from collections import Counter as Tally
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import Any

from grpc import StatusCode
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from plantfit_service.server.dispatch import Dispatcher
from plantfit_service.server.listener import SERVICE
from plantfit_service.server.record import OUTCOMES, Record
from plantfit_service.server.security import OTHER_METHOD

_BATCH = 64
_LABELS = ("grpc_type", "grpc_service", "grpc_method")
_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)
# These exist from the start at 0, or `rate` would miss the first failure of each kind.
_CODES = (
    StatusCode.OK,
    StatusCode.CANCELLED,
    StatusCode.INVALID_ARGUMENT,
    StatusCode.DEADLINE_EXCEEDED,
    StatusCode.RESOURCE_EXHAUSTED,
    StatusCode.FAILED_PRECONDITION,
    StatusCode.INTERNAL,
    StatusCode.UNAUTHENTICATED,
)


def code_name(code: StatusCode) -> str:
    """As gRPC's Go library spells it, which dashboards expect: `InvalidArgument`."""
    return {"OK": "OK", "CANCELLED": "Canceled"}.get(code.name) or code.name.title().replace("_", "")


class Metrics:
    """Calls are counted in batches, and before each scrape. One by one, from a cold cache, it costs far more."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._uncounted: deque[Record] = deque()
        self._begun: deque[str] = deque()
        self._counting = threading.Lock()
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.readings = _Readings(dispatcher)
        registry.register(self.readings)

        labels = {
            method.name: ("server_stream" if method.server_streaming else "unary", SERVICE.full_name, method.name)
            for method in SERVICE.methods
        } | {OTHER_METHOD: ("unary", OTHER_METHOD, OTHER_METHOD)}

        def by_method(series: Any) -> dict[str, Any]:
            return {name: series.labels(*values) for name, values in labels.items()}

        def counter(name: str, meaning: str, *names: str) -> Counter:
            return Counter(name, meaning, names, registry=registry)

        self._started = by_method(counter("grpc_server_started", "Calls begun.", *_LABELS))
        self._received = by_method(counter("grpc_server_msg_received", "Requests received.", *_LABELS))
        self._sent = by_method(counter("grpc_server_msg_sent", "Responses sent.", *_LABELS))
        self._seconds = by_method(
            Histogram("grpc_server_handling_seconds", "Time to answer.", _LABELS, registry=registry, buckets=_SECONDS)
        )
        handled = counter("grpc_server_handled", "Calls ended.", *_LABELS, "grpc_code")
        self._handled = {
            (name, code): handled.labels(*values, code_name(code)) for name, values in labels.items() for code in _CODES
        }
        self._queued = counter("plantfit_queue_seconds", "Time that calls have waited for their turn.")
        self._iterations = counter("plantfit_iterations", "Iterations of optimisers.")
        self._steps = counter("plantfit_solver_steps", "Accepted integration steps.")
        fits = counter("plantfit_fits", "Fits, by how their search ended.", "outcome")
        self._fits = {outcome: fits.labels(outcome) for outcome in OUTCOMES.values()}

    def began(self, record: Record) -> None:
        self._begun.append(record.method)

    def ended(self, record: Record) -> None:
        self._uncounted.append(record)
        if len(self._uncounted) >= _BATCH:
            self._catch_up()

    def text(self) -> bytes:
        """All series, as Prometheus scrapes them."""
        self._catch_up()
        return generate_latest(self._registry)

    def _catch_up(self) -> None:
        with self._counting:
            # In this order, so that no call is counted as ended before it is counted as begun.
            ended = [self._uncounted.popleft() for _ in range(len(self._uncounted))]
            for method, calls in Tally(self._begun.popleft() for _ in range(len(self._begun))).items():
                self._started[method].inc(calls)
            kinds = defaultdict(list)
            for record in ended:
                kinds[record.method, record.code, record.outcome].append(record)
            for kind, records in kinds.items():
                self._count(*kind, records)

    def _count(self, method: str, code: StatusCode, outcome: str | None, records: list[Record]) -> None:
        self._handled[method, code].inc(len(records))
        self._received[method].inc(0 if code is StatusCode.UNAUTHENTICATED else len(records))
        self._sent[method].inc(sum(record.responses for record in records))
        self._queued.inc(sum(record.queued_seconds for record in records))
        self._iterations.inc(sum(record.iterations for record in records))
        self._steps.inc(sum(record.steps for record in records))
        if outcome:
            self._fits[outcome].inc(len(records))
        for record in records:
            self._seconds[method].observe(record.seconds)


class _Readings(Collector):
    """Numbers that the server keeps anyway, read at each scrape. A name that ends in `_total` is a counter."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._readings: dict[str, tuple[str, Callable[[], float]]] = {}
        models, admission, memory = dispatcher.models, dispatcher.admission, dispatcher.memory
        self.add("model_cache_hits_total", "Models found compiled.", lambda: models.hits)
        self.add("model_cache_misses_total", "Models that had to be compiled.", lambda: models.misses)
        self.add("compile_seconds_total", "Time spent compiling models.", lambda: models.compile_seconds)
        self.add("cached_models", "Compiled models kept.", lambda: len(models))
        self.add("running_calls", "Calls that compute.", lambda: admission.running)
        self.add("max_calls", "The most calls that may compute.", lambda: admission.max_calls)
        self.add("queue_depth", "Calls that wait.", lambda: admission.waiting)
        self.add("max_queue", "The most calls that may wait.", lambda: admission.max_queue)
        self.add("reserved_memory_bytes", "Memory that calls expect to need.", lambda: memory.reserved)
        self.add("max_memory_bytes", "The most memory that calls may reserve.", lambda: memory.capacity)

    def add(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        self._readings[f"plantfit_{name}"] = meaning, read

    def collect(self) -> Iterator[Metric]:
        for name, (meaning, read) in list(self._readings.items()):
            yield (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(name, meaning, read())
