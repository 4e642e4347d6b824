"""The channel to a server: protobuf messages in and out, and status codes as exceptions."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any, TypeVar, Unpack

import grpc
from google.protobuf.message import Message

from plantfit.errors import (
    DeadlineError,
    InputError,
    InternalError,
    PlantfitError,
    SolveError,
    UnavailableError,
)
from plantfit.route import Attempts, Route, RouteOptions

ResponseT = TypeVar("ResponseT", bound=Message)

SERVICE = "/plantfit.v1.EstimationService"
HEALTH_CHECK = "/grpc.health.v1.Health/Check"
PROBE_SECONDS = 0.5
SILENT = {grpc.StatusCode.DEADLINE_EXCEEDED, grpc.StatusCode.UNAVAILABLE}
UNUSABLE = {
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.UNAUTHENTICATED,
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.UNIMPLEMENTED,
    grpc.StatusCode.CANCELLED,
}
ERRORS: dict[grpc.StatusCode, type[PlantfitError]] = {
    grpc.StatusCode.INVALID_ARGUMENT: InputError,
    grpc.StatusCode.OUT_OF_RANGE: InputError,
    grpc.StatusCode.FAILED_PRECONDITION: SolveError,
}


class Connection:
    """One channel, which any number of threads may share. It connects at the first call."""

    def __init__(self, address: str, **options: Unpack[RouteOptions]) -> None:
        self.address, self._route = address, Route(address, **options)
        self._channel = self._route.open()
        self._methods: dict[str, Any] = {}
        self._answered = self._closed = False
        self.before_deadline: Callable[[str], None] = lambda _: None  # given the method of each call that has one

    def call(
        self,
        method: str,
        request: Message,
        kind: type[ResponseT],
        timeout: float | None = None,
        *,
        cancelled: Future[None] | None = None,
    ) -> ResponseT:
        """Calls an RPC, such as `Fit`, whose response is of this kind. Completing `cancelled` cancels the call."""
        payload, attempts = request.SerializeToString(), Attempts(self._route, timeout)
        while True:
            self._check_open()
            if method not in self._methods:
                self._methods[method] = self._channel.unary_unary(f"{SERVICE}/{method}", _registered_method=True)
            start, arguments = self._methods[method], (payload, attempts.timeout, self._route.metadata)
            try:
                reply = _tied(start.future(*arguments), cancelled).result() if cancelled else start(*arguments)
            except grpc.FutureCancelledError:
                raise UnavailableError("the call was cancelled") from None
            except grpc.RpcError as failure:
                self._wait_or_raise(failure, attempts, timeout, cancelled)
            else:
                self._answered = True
                return kind.FromString(reply)

    def stream(
        self,
        method: str,
        request: Message,
        kind: type[ResponseT],
        timeout: float | None = None,
        *,
        cancelled: Future[None] | None = None,
    ) -> Iterator[ResponseT]:
        """Calls an RPC that streams its responses. Closing the iterator cancels the call; a retry begins it anew."""
        payload, attempts = request.SerializeToString(), Attempts(self._route, timeout)
        while True:
            self._check_open()
            start = self._channel.unary_stream(f"{SERVICE}/{method}")
            replies = _tied(start(payload, attempts.timeout, self._route.metadata), cancelled)
            try:
                for reply in replies:
                    self._answered = True
                    yield kind.FromString(reply)
                return
            except grpc.RpcError as failure:
                self._wait_or_raise(failure, attempts, timeout, cancelled)
            finally:
                replies.cancel()

    def close(self) -> None:
        """Closes the channel, which cancels the calls that are running."""
        self._closed = True
        self._channel.close()

    def _check_open(self) -> None:
        if self._closed:
            raise UnavailableError("the client is closed")

    def _wait_or_raise(
        self, failure: Any, attempts: Attempts, timeout: float | None, cancelled: Future[None] | None
    ) -> None:
        pause = attempts.pause_after(failure)
        if pause is not None and not wait([cancelled or Future()], pause).done:
            return
        is_late = failure.code() == grpc.StatusCode.DEADLINE_EXCEEDED
        is_silent = is_late and not self._answered and not self._is_alive()
        raise _error(failure, self.address, timeout, is_silent=is_silent) from None

    def _is_alive(self) -> bool:
        """Tells a slow computation from an address at which nothing answers."""
        try:
            self._channel.unary_unary(HEALTH_CHECK)(b"", timeout=PROBE_SECONDS)
        except grpc.RpcError as failure:
            return failure.code() not in SILENT
        return True


def _tied(running: Any, cancelled: Future[None] | None) -> Any:
    if cancelled:
        cancelled.add_done_callback(lambda _: running.cancel())
    return running


def _error(failure: Any, address: str, timeout: float | None, *, is_silent: bool = False) -> PlantfitError:
    """The exception for a failed call. `is_silent` says that nothing at the address has ever answered."""
    code, details = failure.code(), failure.details() or "no reason given"
    if code in ERRORS:
        return ERRORS[code](details)
    if code == grpc.StatusCode.RESOURCE_EXHAUSTED:
        return UnavailableError(f"the server at {address} refused the call: {details}")
    if code in UNUSABLE:
        return UnavailableError(f"the server at {address} cannot be used: {details}")
    if code != grpc.StatusCode.DEADLINE_EXCEEDED:
        return InternalError(f"the server at {address} failed ({code.name}): {details}")
    if is_silent:
        return UnavailableError(f"the server at {address} does not answer")
    limit = "the server's time limit" if timeout is None else f"{timeout:g} s"
    return DeadlineError(f"no result within {limit}: {details}")
