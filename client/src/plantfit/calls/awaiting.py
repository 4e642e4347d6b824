"""Awaits a call. It waits on a thread of its own, so both clients have the same retries, errors and security."""

import asyncio
import inspect
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from threading import Thread
from typing import Any, cast

from plantfit.calls.base import Call
from plantfit.connection import Connection
from plantfit.results.base import ResultT


async def send(call: Call[ResultT], connection: Connection) -> ResultT:
    """The call's result. Its `progress` runs on the event loop, and may be a coroutine function."""
    loop = asyncio.get_running_loop()
    inbox: asyncio.Queue[tuple[str, Any]] = asyncio.Queue()
    cancelled: Future[None] = Future()

    def poster(kind: str) -> Callable[[Any], None]:
        def post(value: Any) -> None:
            with suppress(RuntimeError):  # the loop has closed, so nobody is waiting
                loop.call_soon_threadsafe(inbox.put_nowait, (kind, value))

        return post

    def wait() -> None:
        try:
            poster("result")(replace(call, progress=call.progress and poster("progress")).send(connection, cancelled))
        except Exception as error:  # noqa: BLE001
            poster("error")(error)

    Thread(target=wait, name="plantfit-call", daemon=True).start()
    try:
        kind, value = await inbox.get()
        while call.progress and kind == "progress":
            if inspect.isawaitable(outcome := call.progress(value)):
                await outcome
            kind, value = await inbox.get()
    finally:
        cancelled.set_result(None)
    if kind == "error":
        raise value
    return cast(ResultT, value)
