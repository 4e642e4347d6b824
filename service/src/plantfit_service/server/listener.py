"""A running gRPC server."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from google.protobuf.message_factory import GetMessageClass

from plantfit.v1 import service_pb2
from plantfit_service.server import rpcs
from plantfit_service.server.call import Call
from plantfit_service.server.dispatch import Dispatcher, Rpc
from plantfit_service.server.wire import MAX_MESSAGE_BYTES

LOOPBACK = "127.0.0.1"
SERVICE = service_pb2.DESCRIPTOR.services_by_name["EstimationService"]

# More than there are cores: kernels release the GIL, so a short call gets its share beside long ones.
_CALL_THREADS = 32
_OPTIONS = (
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.max_send_message_length", MAX_MESSAGE_BYTES),
    ("grpc.so_reuseport", 0),  # or a second server would share the port in silence
    ("grpc.http2.max_ping_strikes", 0),  # or a client's keepalive pings would end a long, silent call
)


class Listener:
    """Serves at `address` from its construction until `stop`. Port 0 takes a free one; raises OSError if it cannot."""

    def __init__(self, host: str, port: int) -> None:
        self._threads = ThreadPoolExecutor(_CALL_THREADS, thread_name_prefix="plantfit-call")
        self._server = grpc.server(self._threads, options=_OPTIONS)
        try:
            self.address = f"{host}:{self._server.add_insecure_port(f'{host}:{port}')}"
        except RuntimeError:
            cause = "the port is taken or reserved, or the host is not this machine"
            raise OSError(f"cannot listen on {host}:{port}: {cause}") from None
        self.dispatcher = Dispatcher()
        handlers = {
            method.name: self.dispatcher.handler(
                method.name,
                _on_demand(method.name),
                GetMessageClass(method.input_type),
                streaming=method.server_streaming,
            )
            for method in SERVICE.methods
        }
        self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)])
        self._server.start()

    def stop(self, grace: float = 0.0) -> None:
        """Refuses new calls, gives running ones `grace` seconds, cancels the rest, and waits for their threads."""
        self._server.stop(grace).wait()
        self._threads.shutdown()
        self.dispatcher.close()


def _on_demand(name: str) -> Rpc:
    def rpc(request: Any, call: Call) -> Any:
        return rpcs.load(name)(request, call)

    return rpc
