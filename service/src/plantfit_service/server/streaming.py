"""Turns a function that reports its progress into the responses of a streaming RPC."""

import contextvars
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeVar

from google.protobuf.message import Message

from plantfit_service.progress import Progress, Report
from plantfit_service.stop import Stop

Response = TypeVar("Response", bound=Message)


def stream(kind: Callable[..., Response], compute: Callable[[Report], Message], stop: Stop) -> Iterator[Response]:
    """Yields `kind(progress=...)` for each report, and then `kind(result=compute(report))`.

    The computation has a thread of its own, so a slow reader does not hold it up. It ends with the stream.
    """
    reports: SimpleQueue[Progress | None] = SimpleQueue()
    with ThreadPoolExecutor(1, thread_name_prefix="plantfit-stream") as thread:
        result = thread.submit(contextvars.copy_context().run, compute, reports.put)
        result.add_done_callback(lambda _: reports.put(None))
        try:
            while (progress := reports.get()) is not None:
                yield kind(progress=vars(progress))
        finally:
            if not result.done():
                stop.request()
    yield kind(result=result.result())
