"""The two clients. They share their connection and their calls, and differ only in how they wait."""

from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from typing import Any, Self, Unpack

from plantfit.calls import Calls
from plantfit.calls.base import Call
from plantfit.connection import Connection
from plantfit.embedded import server_module
from plantfit.route import RouteOptions


class BaseClient(Calls):
    """A connection, and the embedded server if there is one."""

    def __init__(self, address: str, **options: Unpack[RouteOptions]) -> None:
        self.connection = Connection(address, **options)
        self._cleanup = ExitStack()

    @classmethod
    def embedded(cls) -> Self:
        """A client with a server of its own in this process, which stops when the client closes."""
        service = server_module("embedded")
        server = service.start()
        client = cls(server.address, retries=0)
        client.connection.before_deadline = service.load
        client._cleanup.callback(server.stop)
        return client

    @property
    def address(self) -> str:
        return self.connection.address

    def _close(self) -> None:
        with self._cleanup:
            self.connection.close()


class Client(BaseClient):
    """Calls the server at `address`, HOST:PORT, and waits. Threads may share a client."""

    def close(self) -> None:
        """Closes the channel, and stops the embedded server if there is one."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @staticmethod
    def _method(describe: Callable[..., Call[Any]]) -> Callable[..., Any]:
        return lambda self, /, *arguments, **options: describe(*arguments, **options).send(self.connection)


class AsyncClient(BaseClient):
    """The same calls for asyncio. Cancelling a task cancels its call on the server."""

    async def close(self) -> None:
        """Closes the channel, and stops the embedded server if there is one."""
        await import_module("asyncio").to_thread(self._close)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    @staticmethod
    def _method(describe: Callable[..., Call[Any]]) -> Callable[..., Any]:
        async def method(self: BaseClient, /, *arguments: Any, **options: Any) -> Any:
            return await import_module("plantfit.calls.awaiting").send(describe(*arguments, **options), self.connection)

        return method
