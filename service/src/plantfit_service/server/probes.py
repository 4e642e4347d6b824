"""The HTTP port: metrics for Prometheus, and probes that work whether or not the gRPC port has TLS."""

import socket
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any

from plantfit_service.server.settings import Address

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Probes(ThreadingHTTPServer):
    """Serves at `address` from its construction until `close`. Raises OSError if it cannot."""

    def __init__(self, wanted: Address, metrics: Callable[[], bytes], is_ready: Callable[[], bool]) -> None:
        self.metrics, self.is_ready = metrics, is_ready
        self.address_family = socket.AF_INET6 if ":" in wanted.host else socket.AF_INET
        try:
            super().__init__((wanted.host.strip("[]"), wanted.port), _Handler)
        except OSError as error:
            raise OSError(f"cannot listen on {wanted}: {error.strerror}") from None
        self.address = f"{wanted.host}:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.1,), name="plantfit-probes", daemon=True).start()

    def server_bind(self) -> None:
        """Without the inherited search for this host's name, which may wait long for DNS."""
        TCPServer.server_bind(self)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A scraper that hangs up is no fault of the server."""

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Probes
    timeout = 10

    def do_GET(self) -> None:
        match self.path.partition("?")[0]:
            case "/metrics":
                self._reply(HTTPStatus.OK, self.server.metrics())
            case "/livez":
                self._reply(HTTPStatus.OK, b"alive\n")
            case "/readyz" if self.server.is_ready():
                self._reply(HTTPStatus.OK, b"ready\n")
            case "/readyz":
                self._reply(HTTPStatus.SERVICE_UNAVAILABLE, b"not ready\n")
            case _:
                self._reply(HTTPStatus.NOT_FOUND, b"there are /metrics, /livez and /readyz\n")

    def log_message(self, *_: Any, **__: Any) -> None:
        """Probes would drown the calls."""

    def _reply(self, status: HTTPStatus, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", _CONTENT_TYPE)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
