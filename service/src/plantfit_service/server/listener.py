"""A running gRPC server."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from google.protobuf.message_factory import GetMessageClass

from plantfit.v1 import service_pb2
from plantfit_service.server import rpcs
from plantfit_service.server.call import Call
from plantfit_service.server.dispatch import Dispatcher, Rpc
from plantfit_service.server.limits import MIB

SERVICE = service_pb2.DESCRIPTOR.services_by_name["EstimationService"]

# Beyond those of the calls that run or wait: to receive further requests, try them briefly or refuse them.
_SPARE_THREADS = 16
_IDLE_SECONDS = 0.5
_OPTIONS = (
    ("grpc.max_send_message_length", -1),  # the dispatcher checks it, and says what to do
    ("grpc.so_reuseport", 0),  # or a second server would share the port in silence
    ("grpc.http2.max_ping_strikes", 0),  # or a client's keepalive pings would end a long, silent call
    ("grpc.keepalive_time_ms", 60_000),  # finds a caller that has vanished, and so ends its call
)


class Listener:
    """Serves at `address` from its construction until `stop`. Port 0 takes a free one; raises OSError if it cannot.

    `extend` may add further services to the gRPC server.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        credentials: grpc.ServerCredentials | None = None,
        interceptors: Sequence[grpc.ServerInterceptor] = (),
        options: Sequence[tuple[str, int]] = (),
        extend: Callable[[grpc.Server], None] | None = None,
    ) -> None:
        self.dispatcher, settings = dispatcher, dispatcher.settings
        self._threads = ThreadPoolExecutor(settings.max_calls + settings.max_queue + _SPARE_THREADS, "plantfit-call")
        options = [*_OPTIONS, *options, ("grpc.max_receive_message_length", settings.limits.message_mib * MIB)]
        self._server = server = grpc.server(self._threads, [self._handlers()], list(interceptors), options)
        try:
            wanted = str(settings.listen)
            port = server.add_secure_port(wanted, credentials) if credentials else server.add_insecure_port(wanted)
        except RuntimeError:
            dispatcher.close()
            cause = "the port is taken or reserved, or the host is not this machine"
            raise OSError(f"cannot listen on {settings.listen}: {cause}") from None
        self.address = f"{settings.listen.host}:{port}"
        if extend:
            extend(server)
        server.start()

    def stop(self, grace: float = 0.0) -> None:
        """Refuses new calls, gives running ones `grace` seconds, cancels the rest, and waits for their threads."""
        ended, was_idle = self._server.stop(grace), False
        while not ended.wait(_IDLE_SECONDS):
            # What is left then are streams that never end, such as a watch on the server's health.
            is_idle = not self.dispatcher.admission.running
            if was_idle and is_idle:
                self._server.stop(0)
            was_idle = is_idle
        self._threads.shutdown()
        self.dispatcher.close()

    def _handlers(self) -> grpc.GenericRpcHandler:
        handlers = {
            method.name: self.dispatcher.handler(
                method.name,
                _on_demand(method.name),
                GetMessageClass(method.input_type),
                streaming=method.server_streaming,
            )
            for method in SERVICE.methods
        }
        return grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)


def _on_demand(name: str) -> Rpc:
    def rpc(request: Any, call: Call) -> Any:
        return rpcs.load(name)(request, call)

    return rpc
