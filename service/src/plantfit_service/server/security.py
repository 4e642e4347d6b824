"""TLS, client certificates and bearer tokens."""

import hashlib
import hmac
from collections.abc import Callable, Iterable
from typing import Any

import grpc

from plantfit.route import read_authority, read_identity
from plantfit_service.server.dispatch import Dispatcher
from plantfit_service.server.listener import SERVICE
from plantfit_service.server.settings import Settings

# Probes and balancers have no token, and learn nothing here but whether the server is ready.
_OPEN_TO_ALL = "/grpc.health.v1.Health/"
OTHER_METHOD = "other"  # stands in metrics and logs for any name that a caller may make up
_METHODS = {f"/{SERVICE.full_name}/{method.name}": method.name for method in SERVICE.methods}


def server_credentials(settings: Settings) -> grpc.ServerCredentials | None:
    if settings.tls_cert is None or settings.tls_key is None:
        return None
    authority = None if settings.client_ca is None else read_authority(settings.client_ca)
    identity = read_identity(settings.tls_key, settings.tls_cert)
    return grpc.ssl_server_credentials([identity], authority, require_client_auth=authority is not None)


class TokenCheck(grpc.ServerInterceptor):
    """Refuses a call by its headers, so that a stranger's request is never read."""

    def __init__(self, tokens: Iterable[str], dispatcher: Dispatcher) -> None:
        self._digests = [_digest(token) for token in tokens]
        self._dispatcher = dispatcher

    def intercept_service(self, continuation: Callable[[Any], Any], handler_call_details: Any) -> Any:
        method = handler_call_details.method
        given = next((value for key, value in handler_call_details.invocation_metadata if key == "authorization"), None)
        if method.startswith(_OPEN_TO_ALL) or self._accepts(given or ""):
            return continuation(handler_call_details)
        details = "this server needs a bearer token (--token-file)" if given is None else "the bearer token is wrong"

        def refuse(_: Any, context: grpc.ServicerContext) -> Any:
            name = _METHODS.get(method, OTHER_METHOD)
            self._dispatcher.refuse(name, context, grpc.StatusCode.UNAUTHENTICATED, details)

        return grpc.stream_stream_rpc_method_handler(refuse)

    def _accepts(self, header: str) -> bool:
        """Digests of equal length, all compared, leave nothing to learn from the time taken."""
        scheme, _, token = header.partition(" ")
        digest = _digest(token.strip())
        matches = [hmac.compare_digest(digest, known) for known in self._digests]
        return any(matches) and scheme.lower() == "bearer"


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
