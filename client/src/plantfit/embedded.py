"""The one place where the client reaches for the service, which may not be installed."""

from importlib import import_module
from types import ModuleType

from plantfit.errors import UnavailableError


def server_module(name: str) -> ModuleType:
    """A module of `plantfit_service.server`, or an error that says what to install."""
    try:
        return import_module(f"plantfit_service.server.{name}")
    except ModuleNotFoundError as error:
        raise UnavailableError(
            f"the plantfit service is not installed (no module {error.name!r}). Install the package"
            " `plantfit`, which holds the service beside `plantfit-client`, or call a running"
            " server: --server HOST:PORT, or plantfit.Client(address)"
        ) from None
