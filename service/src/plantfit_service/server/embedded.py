"""The real server, inside the client's process."""

from plantfit_service.server import warm
from plantfit_service.server.listener import LOOPBACK, Listener


def start() -> Listener:
    """Serves on a free loopback port. The caller connects to `.address`, and ends with `.stop()`."""
    warm.compile_missing()
    return Listener(LOOPBACK, 0)
