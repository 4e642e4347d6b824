"""The channel to a server: protobuf messages in and out, and status codes as exceptions."""

import math
from collections.abc import Iterator
from typing import Any, TypeVar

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

ResponseT = TypeVar("ResponseT", bound=Message)

SERVICE = "/plantfit.v1.EstimationService"
HEALTH_CHECK = "/grpc.health.v1.Health/Check"
MAX_MESSAGE_BYTES = 64 * 2**20
PROBE_SECONDS = 0.5
# gRPC takes a deadline beyond the range of its clock as already past.
LONGEST_TIMEOUT = 1e8
UNUSABLE = {
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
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

    def __init__(self, address: str, *, use_proxy: bool = True) -> None:
        if not isinstance(address, str) or ":" not in address or "//" in address.partition(":///")[0]:
            raise InputError(f"a server's address is HOST:PORT, not {address!r}")
        self.address = address
        options = [
            ("grpc.max_send_message_length", MAX_MESSAGE_BYTES),
            ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
            ("grpc.enable_http_proxy", int(use_proxy)),
        ]
        self._channel = grpc.insecure_channel(address, options)
        self._methods: dict[str, Any] = {}
        self._answered = self._closed = False

    def call(self, method: str, request: Message, kind: type[ResponseT], timeout: float | None = None) -> ResponseT:
        """Calls an RPC, such as `Fit`, whose response is of this kind."""
        payload = self._payload(request)
        if method not in self._methods:
            self._methods[method] = self._channel.unary_unary(f"{SERVICE}/{method}")
        try:
            reply = self._methods[method](payload, timeout=checked_timeout(timeout))
        except grpc.RpcError as failure:
            raise self._error(failure, timeout) from None
        self._answered = True
        return kind.FromString(reply)

    def stream(
        self, method: str, request: Message, kind: type[ResponseT], timeout: float | None = None
    ) -> Iterator[ResponseT]:
        """Calls an RPC that streams its responses. Closing the iterator cancels the call."""
        payload = self._payload(request)
        start: Any = self._channel.unary_stream(f"{SERVICE}/{method}")
        replies = start(payload, timeout=checked_timeout(timeout))
        try:
            for reply in replies:
                self._answered = True
                yield kind.FromString(reply)
        except grpc.RpcError as failure:
            raise self._error(failure, timeout) from None
        finally:
            replies.cancel()

    def close(self) -> None:
        """Closes the channel, which cancels the calls that are running."""
        self._closed = True
        self._channel.close()

    def _payload(self, request: Message) -> bytes:
        if self._closed:
            raise UnavailableError("the client is closed")
        payload = request.SerializeToString()
        if len(payload) > MAX_MESSAGE_BYTES:
            size, limit = len(payload) / 2**20, MAX_MESSAGE_BYTES // 2**20
            raise InputError(f"the request takes {size:.1f} MiB; the limit is {limit} MiB")
        return payload

    def _error(self, failure: Any, timeout: float | None) -> PlantfitError:
        code, details = failure.code(), failure.details() or "no reason given"
        if code in ERRORS:
            return ERRORS[code](details)
        if code in UNUSABLE:
            return UnavailableError(f"the server at {self.address} cannot be used: {details}")
        if code != grpc.StatusCode.DEADLINE_EXCEEDED:
            return InternalError(f"the server at {self.address} failed ({code.name}): {details}")
        if not self._answered and not self._is_alive():
            return UnavailableError(f"the server at {self.address} does not answer")
        limit = "the server's time limit" if timeout is None else f"{timeout:g} s"
        return DeadlineError(f"no result within {limit}: {details}")

    def _is_alive(self) -> bool:
        """Tells a slow computation from an address at which nothing answers."""
        check: Any = self._channel.unary_unary(HEALTH_CHECK)
        try:
            check(b"", timeout=PROBE_SECONDS)
        except grpc.RpcError as failure:
            silent = (grpc.StatusCode.DEADLINE_EXCEEDED, grpc.StatusCode.UNAVAILABLE)
            return failure.code() not in silent
        return True


def checked_timeout(timeout: float | None) -> float | None:
    if timeout is None or timeout == math.inf:
        return None
    if not isinstance(timeout, int | float) or not timeout > 0:
        raise InputError(f"timeout: expected a positive number of seconds, found {timeout!r}")
    return min(timeout, LONGEST_TIMEOUT)
