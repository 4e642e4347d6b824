"""The one road from gRPC to an RPC's function and back. What concerns every call belongs in `Dispatcher._serving`."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc
from google.protobuf.message import Message

from plantfit_service.model.cache import ModelCache
from plantfit_service.parallel import ThreadMap, available_cores
from plantfit_service.server import wire
from plantfit_service.server.call import Call
from plantfit_service.server.deadlines import Deadlines
from plantfit_service.server.limits import Limits, Memory
from plantfit_service.server.status import status_of
from plantfit_service.stop import Stop

Rpc = Callable[[Any, Call], Any]  # returns its response; a streaming one yields its responses

_log = logging.getLogger(__name__)


class Dispatcher:
    """Owns what the calls of one server share."""

    def __init__(self) -> None:
        self.models = ModelCache()
        self._map = ThreadMap(available_cores())
        self._deadlines = Deadlines()
        self._limits = Limits()
        self._memory = Memory(self._limits.memory_mib)

    def handler(
        self, name: str, rpc: Rpc, request_type: type[Message], *, streaming: bool
    ) -> "grpc.RpcMethodHandler[bytes, bytes]":
        def answer(payload: bytes, context: grpc.ServicerContext) -> bytes:
            with self._serving(name, context) as call:
                return wire.encode(rpc(wire.decode(payload, request_type), call))

        def stream(payload: bytes, context: grpc.ServicerContext) -> Iterator[bytes]:
            with self._serving(name, context) as call:
                yield from map(wire.encode, rpc(wire.decode(payload, request_type), call))

        if streaming:
            return grpc.unary_stream_rpc_method_handler(stream)
        return grpc.unary_unary_rpc_method_handler(answer)

    def close(self) -> None:
        self._deadlines.close()
        self._map.close()

    @contextmanager
    def _serving(self, name: str, context: grpc.ServicerContext) -> Iterator[Call]:
        """Surrounds a whole call, from before its request is decoded until its last response is encoded."""
        stop = Stop()
        call = Call(self.models, stop, self._map, available_cores(), self._limits, self._memory)
        try:
            if not context.add_callback(stop.request):  # the call ended while it waited for a thread
                stop.request()
            stop.check()
            self._deadlines.watch(stop, context.time_remaining())
            yield call
        except Exception as error:  # noqa: BLE001 (or gRPC would send its text to the caller)
            code, details = status_of(error)
            if code is grpc.StatusCode.INTERNAL:
                _log.exception("%s failed", name)
            context.abort(code, details)
        finally:
            self._deadlines.forget(stop)
            self._memory.give_back(call.reserved)
