"""The real server, inside the client's process. It has no metrics, call log, health service or reflection."""

import functools

from plantfit_service.server import rpcs, warm
from plantfit_service.server.dispatch import Dispatcher
from plantfit_service.server.flags import read_limits
from plantfit_service.server.listener import Listener
from plantfit_service.server.settings import embedded_settings


def start() -> Listener:
    """Serves on a free loopback port. The caller connects to `.address`, and ends with `.stop()`."""
    settings = embedded_settings(read_limits())
    warm.compile_missing()
    return Listener(Dispatcher(settings))


@functools.cache
def load(method: str) -> None:
    """Loads now what a call would otherwise load on the way, so that it does not count against a deadline."""
    warm.load_all()
    rpcs.load(method)
