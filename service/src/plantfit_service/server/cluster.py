"""The `map` of a server that has a Dask cluster. Whatever the cluster cannot do is done on the server's threads."""

import contextlib
import functools
import logging
import math
import queue
import threading
import uuid
from collections.abc import Callable, Iterable
from typing import Any

import distributed

from plantfit_service.parallel import Map
from plantfit_service.server import worker
from plantfit_service.server.shipping import Shipper, code_version
from plantfit_service.stop import Stop

_BATCHES_PER_THREAD = 4  # enough to even out tasks of unlike length, and few enough that Dask's own cost is small
_LARGE_BYTES = 100_000
_CONNECT_SECONDS, _SURVEY_SECONDS, _POLL_SECONDS = 5.0, 0.5, 0.02

_log = logging.getLogger(__name__)


class Cluster:
    """Connects in the background, and again whenever the scheduler is lost. It listens on no port of its own."""

    def __init__(self, address: str, local: Map) -> None:
        self.threads = self.tasks = self.fallbacks = 0
        self._address, self._local = address, local
        self._client: Any = None
        self._closing = threading.Event()
        # Dask's own handler would write lines that are not JSON.
        logging.getLogger("distributed").handlers.clear()
        logging.getLogger("distributed").propagate = True
        logging.getLogger("distributed").setLevel(logging.WARNING)
        self._surveyor = threading.Thread(target=self._survey, name="plantfit-dask", daemon=True)
        self._surveyor.start()

    def map_for(self, stop: Stop) -> Map:
        return functools.partial(self._map, stop)

    def close(self) -> None:
        self._closing.set()
        self._surveyor.join(_CONNECT_SECONDS)

    def _survey(self) -> None:
        was_lost = False
        while not self._closing.is_set():
            try:
                with distributed.Client(
                    self._address, timeout=_CONNECT_SECONDS, set_as_default=False, direct_to_workers=False
                ) as client:
                    self._client, was_lost = client, False
                    _log.info("connected to the Dask scheduler")
                    while not self._closing.is_set():
                        self.threads = sum(client.nthreads(callback_timeout=_CONNECT_SECONDS).values())
                        self._closing.wait(_SURVEY_SECONDS)
            except Exception:  # noqa: BLE001 (whatever it is, the remedy is to connect anew)
                if not was_lost:
                    _log.warning("the Dask scheduler cannot be reached; jobs run on this server", exc_info=True)
                self.threads, was_lost = 0, True
                self._closing.wait(_SURVEY_SECONDS)

    def _map(self, stop: Stop, function: Callable[[Any], Any], items: Iterable[Any], /) -> list[Any]:
        listed = list(items)
        if len(listed) < 2 or stop.requested:
            return self._local(function, listed)
        results = self._on_workers(stop, function, listed)
        self.tasks += len(results)
        if len(results) < len(listed):
            self.fallbacks += not stop.requested
            results += self._local(function, listed[len(results) :])
        return results

    def _on_workers(self, stop: Stop, function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        """The results of the first items: all of them, unless the cluster fails or the call is stopped."""
        if not (threads := self.threads):
            return []
        shipper, size = Shipper(stop), math.ceil(len(items) / (_BATCHES_PER_THREAD * threads))
        try:
            batches = [shipper.pack(items[first : first + size]) for first in range(0, len(items), size)]
            job = _Job(self._client, shipper.pack(function), batches)
        except Exception:  # noqa: BLE001 (pickle raises many kinds)
            _log.warning("a job cannot travel to Dask; it runs on this server", exc_info=True)
            return []
        results: list[Any] = []
        with contextlib.closing(job):
            while len(results) < len(items) and (packed := job.next_batch(stop, lambda: self.threads > 0)):
                found, error = shipper.unpack(packed)
                if error is not None:
                    raise error
                results += found
        return results


class _Job:
    """One map on the cluster. Only its own threads wait for Dask, so the call stays free to heed its Stop."""

    def __init__(self, client: Any, function: bytes, batches: list[bytes]) -> None:
        self._client, self._name = client, uuid.uuid4().hex
        self._arrived: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._futures = self._submit(function, batches)
        self._is_stopped = self._is_closed = self._is_complete = False
        _in_background(self._collect)

    def next_batch(self, stop: Stop, has_workers: Callable[[], bool]) -> bytes | None:
        """The packed outcome of the next batch in order, or None if it will not come."""
        final = stop.final  # until then, stopped workers may hand in what they have reached
        while has_workers() and not final.requested:
            if stop.requested and not self._is_stopped:
                self._is_stopped = True
                _in_background(lambda: self._client.run(worker.stop_job, self._name, on_error="ignore"))
            with contextlib.suppress(queue.Empty):
                return self._arrived.get(timeout=_POLL_SECONDS)
        return None

    def close(self) -> None:
        self._is_closed = True
        if not self._is_complete:
            _in_background(lambda: self._client.cancel(self._futures))

    def _submit(self, function: bytes, batches: list[bytes]) -> Any:
        # As a task's result it reaches each worker once, and is made again if the worker that held it dies.
        shared = self._client.submit(bytes, function, pure=False) if len(function) > _LARGE_BYTES else function
        return [
            self._client.submit(
                worker.run_batch, shared, batch, self._name, code_version(), key=f"plantfit-{self._name}-{k}"
            )
            for k, batch in enumerate(batches)
        ]

    def _collect(self) -> None:
        try:
            for future in self._futures:
                packed = future.result()
                self._is_complete = future is self._futures[-1]
                self._arrived.put(packed)
        except BaseException:  # noqa: BLE001 (Dask's cancellation is no Exception)
            if not self._is_closed:
                _log.warning("Dask failed a job; the rest of it runs on this server", exc_info=True)
            self._arrived.put(None)


def _in_background(action: Callable[[], object]) -> None:
    def run() -> None:
        # A cluster that cannot be told to stop has gone, and the survey reports that.
        with contextlib.suppress(Exception):
            action()

    threading.Thread(target=run, name="plantfit-dask-job", daemon=True).start()
