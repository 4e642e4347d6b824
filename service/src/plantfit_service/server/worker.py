"""What runs on a Dask worker. `dask worker --preload plantfit_service.server.worker` also loads the kernels first."""

import threading
from collections import deque
from typing import Any

import distributed

from plantfit_service.model import effort
from plantfit_service.server import warm
from plantfit_service.server.shipping import Shipper, code_version
from plantfit_service.stop import Stop

_POLL_SECONDS = 0.02
_stopped_jobs: deque[str] = deque(maxlen=1000)


class OtherVersionError(Exception):
    """This worker's plantfit is not the server's."""


def dask_setup(_worker: Any) -> None:
    warm.load_all()


def stop_job(job: str) -> None:
    _stopped_jobs.append(job)


def run_batch(function: bytes, items: bytes, job: str, version: str) -> bytes:
    """The packed pair (results, None), or (None, the first error that a task raised)."""
    if version != code_version():
        raise OtherVersionError
    stop, ended, worker = Stop(), threading.Event(), distributed.get_worker()
    task = worker.state.tasks.get(worker.get_current_task())

    def watch() -> None:
        # Dask marks the task when nobody wants it any more, also because the server has died.
        while not ended.wait(_POLL_SECONDS):
            if getattr(task, "state", None) == "cancelled":
                stop.insist()
            elif job in _stopped_jobs:
                stop.request()

    if job in _stopped_jobs:
        stop.request()
    threading.Thread(target=watch, name="plantfit-stop", daemon=True).start()
    watching = effort.watcher.set(lambda _: stop.check())
    try:
        shipper = Shipper(stop)
        compute, inputs = shipper.unpack(function), shipper.unpack(items)
        try:
            outcome: tuple[Any, Any] = [compute(item) for item in inputs], None
        except Exception as error:  # noqa: BLE001 (the server raises it)
            outcome = None, error
        # Dask revives a cancelled task if it is wanted again, and its result must not be one that was cut short.
        if stop.requested and job not in _stopped_jobs:
            raise distributed.Reschedule
        return shipper.pack(outcome)
    finally:
        effort.watcher.reset(watching)
        ended.set()
