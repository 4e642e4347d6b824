"""The real server, inside the client's process. It has no metrics, call log, health service or reflection."""

from plantfit_service.server import warm
from plantfit_service.server.dispatch import Dispatcher
from plantfit_service.server.flags import read_limits
from plantfit_service.server.listener import Listener
from plantfit_service.server.settings import embedded_settings


def start() -> Listener:
    """Serves on a free loopback port. The caller connects to `.address`, and ends with `.stop()`."""
    settings = embedded_settings(read_limits())
    warm.compile_missing()
    return Listener(Dispatcher(settings))
