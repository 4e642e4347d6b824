"""The one road from gRPC to an RPC's function and back. What concerns every call belongs in `Dispatcher._serve`."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import grpc
from google.protobuf.message import Message

from plantfit_service.model import effort
from plantfit_service.model.cache import ModelCache
from plantfit_service.parallel import Map, ThreadMap
from plantfit_service.server import wire
from plantfit_service.server.admission import BRIEF_SECONDS, Admission, Place
from plantfit_service.server.call import Call
from plantfit_service.server.deadlines import Deadlines, working_time
from plantfit_service.server.finite import check_finite
from plantfit_service.server.limits import Memory
from plantfit_service.server.record import Observer, Record
from plantfit_service.server.settings import Settings
from plantfit_service.server.sizes import check_sizes
from plantfit_service.server.status import status_of
from plantfit_service.stop import Stop

Rpc = Callable[[Any, Call], Any]  # returns its response; a streaming one yields its responses

_NO_DEADLINE = 1e9  # seconds; gRPC reports a huge time where the caller set none
_OVERDUE_SECONDS = 10.0
_SMALL_REQUEST = 2**18  # bytes; a larger one cannot be short, and counts against the memory while it waits
_COPIES_OF_REQUEST = 4  # as received, as bytes, as a message and as arrays

_log = logging.getLogger(__name__)


class _Method(NamedTuple):
    name: str
    rpc: Rpc
    request_type: type[Message]
    streaming: bool


class _Hangup(Stop):
    """Ends a stream whose caller has set no deadline and reads no more, which would hold its place for ever."""

    def __init__(self, context: grpc.ServicerContext) -> None:
        super().__init__()
        self._context = context

    def insist(self) -> None:
        self._context.cancel()


class Dispatcher:
    """Owns what the calls of one server share."""

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings = settings or Settings()
        self.models = ModelCache(settings.cached_models)
        self.admission = Admission(settings.max_calls, settings.max_queue)
        self.memory = Memory(settings.limits.memory_mib)
        self.observers: Sequence[Observer] = ()
        self.threads = ThreadMap(settings.threads)
        self.map_for: Callable[[Stop], Map] = lambda _: self.threads
        self._deadlines = Deadlines()

    def handler(
        self, name: str, rpc: Rpc, request_type: type[Message], *, streaming: bool
    ) -> "grpc.RpcMethodHandler[bytes, bytes]":
        method = _Method(name, rpc, request_type, streaming)

        def answer(payload: bytes, context: grpc.ServicerContext) -> bytes:
            [reply] = self._serve(method, payload, context)
            return reply

        def stream(payload: bytes, context: grpc.ServicerContext) -> Iterator[bytes]:
            hangup = _Hangup(context)
            self._deadlines.watch(hangup, self._time_allowed(context) + _OVERDUE_SECONDS)
            try:
                yield from self._serve(method, payload, context)
            finally:
                self._deadlines.forget(hangup)

        if streaming:
            return grpc.unary_stream_rpc_method_handler(stream)
        return grpc.unary_unary_rpc_method_handler(answer)

    def refuse(self, name: str, context: grpc.ServicerContext, code: grpc.StatusCode, details: str) -> None:
        """Ends a call whose request is not even to be read."""
        record = Record(name, context.invocation_metadata(), 0, code=code)
        for observer in self.observers:
            observer.began(record)
            observer.ended(record)
        context.abort(code, details)

    def close(self) -> None:
        self._deadlines.close()
        self.threads.close()

    def _serve(self, method: _Method, payload: bytes, context: grpc.ServicerContext) -> Iterator[bytes]:
        """Surrounds a whole call, from before its request is decoded until its last response is encoded."""
        began, stop = time.perf_counter(), Stop()
        record = Record(method.name, context.invocation_metadata(), len(payload))
        for observer in self.observers:
            observer.began(record)
        try:
            allowed = self._time_allowed(context)
            working = working_time(allowed)
            self._watch(stop, context, working, (allowed - working) / 2)
            for reply in self._admitted(method, payload, context, stop, record):
                record.responses += 1
                yield reply
        except GeneratorExit:  # gRPC drops a stream whose caller has gone
            stop.insist()
            raise
        except Exception as error:  # noqa: BLE001 (or gRPC would send its text to the caller)
            record.code, details = status_of(error)
            if record.code is grpc.StatusCode.INTERNAL:
                _log.exception("%s failed", method.name, extra={"request_id": record.request_id})
                details += f" (request {record.request_id})"
            context.abort(record.code, details)
        finally:
            self._deadlines.forget(stop)
            if stop.requested and not context.is_active() and record.code is not grpc.StatusCode.INTERNAL:
                is_late = context.time_remaining() <= 0
                record.code = grpc.StatusCode.DEADLINE_EXCEEDED if is_late else grpc.StatusCode.CANCELLED
                record.outcome = None
            record.seconds = time.perf_counter() - began
            for observer in self.observers:
                observer.ended(record)

    def _time_allowed(self, context: grpc.ServicerContext) -> float:
        remaining = context.time_remaining()
        return self.settings.default_timeout if remaining is None or remaining > _NO_DEADLINE else remaining

    def _watch(self, stop: Stop, context: grpc.ServicerContext, seconds: float, grace: float) -> None:
        if not context.add_callback(stop.insist):  # the call has ended already
            stop.insist()
        stop.check()
        if seconds < math.inf:
            self._deadlines.watch(stop, seconds, grace)

    def _admitted(
        self, method: _Method, payload: bytes, context: grpc.ServicerContext, stop: Stop, record: Record
    ) -> Iterator[bytes]:
        began, may_try = time.perf_counter(), len(payload) <= _SMALL_REQUEST
        held = 0 if may_try else _COPIES_OF_REQUEST * len(payload)
        if held:
            self.memory.take(held, 0, "the request")
        try:
            while (place := self.admission.enter(stop, may_try=may_try)) is Place.BRIEF:
                if (replies := self._try_briefly(method, payload, context, stop, record)) is not None:
                    yield from replies
                    return
                may_try = False
            try:
                record.queued_seconds = time.perf_counter() - began
                yield from self._compute(method, payload, stop, record, held)
            finally:
                self.admission.leave(place)
        finally:
            if held:
                self.memory.give_back(held)

    def _try_briefly(
        self, method: _Method, payload: bytes, context: grpc.ServicerContext, stop: Stop, record: Record
    ) -> list[bytes] | None:
        """The responses, or None if the call needs longer. Nothing that was cut short for the try is ever sent."""
        # A call with no more time than the try has simply runs under its own Stop.
        brief = stop if self._deadlines.time_left(stop) <= BRIEF_SECONDS else Stop()
        try:
            if brief is stop:
                return list(self._compute(method, payload, stop, record, 0))
            self._watch(brief, context, BRIEF_SECONDS, 0.0)
            try:
                replies = list(self._compute(method, payload, brief, record, 0))
            except Exception:
                if not brief.requested:
                    raise
            if brief.requested:
                record.iterations, record.steps, record.outcome = 0, 0, None
                return None
            return replies
        finally:
            self._deadlines.forget(brief)
            self.admission.leave(Place.BRIEF)

    def _compute(self, method: _Method, payload: bytes, stop: Stop, record: Record, held: int) -> Iterator[bytes]:
        stop.check()
        limits = self.settings.limits
        call = Call(self.models, stop, self.map_for(stop), self.settings.threads, limits, self.memory, held)
        effort.watcher.set(call.watch_compilation)  # gRPC gives each call a context of its own
        try:
            request = wire.decode(payload, method.request_type)
            check_sizes(request, payload, call)
            check_finite(request, payload)
            answer = method.rpc(request, call)
            for response in answer if method.streaming else (answer,):
                if self.observers:
                    record.note_result(getattr(response, "result", response) if method.streaming else response)
                yield wire.encode(response, limits)
        finally:
            self.memory.give_back(call.reserved - held)
