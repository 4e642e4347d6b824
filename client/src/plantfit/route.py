"""The way to a server: its addresses, TLS, the token, balancing and retries. Both clients travel by it."""

import ipaddress
import json
import math
import os
import random
import socket
import time
from pathlib import Path
from typing import Any, TypedDict, Unpack

import grpc

from plantfit.errors import InputError, UnavailableError, suggestion

File = str | os.PathLike[str]

# gRPC takes a deadline beyond the range of its clock as already past.
LONGEST_TIMEOUT = 1e8
RETRIES = 4
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0
CHANNEL_OPTIONS = (
    # The server has the limit, and names it.
    ("grpc.max_send_message_length", -1),
    ("grpc.max_receive_message_length", -1),
    ("grpc.service_config", json.dumps({"loadBalancingConfig": [{"round_robin": {}}]})),
    ("grpc.service_config_disable_resolution", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 2000),
    # Pings tell a long computation from a server that has vanished.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
)


class RouteOptions(TypedDict, total=False):
    tls: bool  # encrypt, trusting the system's authorities; implied by `tls_ca` and `client_cert`
    tls_ca: File | None  # the authority that signed the server's certificate, as PEM
    client_cert: File | None  # this client's certificate, for mutual TLS
    client_key: File | None  # its private key
    token_file: File | None  # holds the bearer token
    insecure: bool  # allow a token to leave this machine unencrypted
    retries: int  # how often a call is repeated when the server is unavailable
    use_proxy: bool  # honour the https_proxy variable


class Route:
    """`address` is HOST:PORT, or several with commas between. Calls take turns over all that these resolve to."""

    def __init__(self, address: str, **options: Unpack[RouteOptions]) -> None:
        if unknown := sorted(options.keys() - RouteOptions.__annotations__.keys()):
            raise InputError(f"there is no option {unknown[0]!r}{suggestion(unknown[0], RouteOptions.__annotations__)}")
        replicas = [each.strip() for each in address.split(",")] if isinstance(address, str) else [""]
        if any(":" not in each or "//" in each.partition(":///")[0] for each in replicas):
            raise InputError(f"a server's address is HOST:PORT, not {address!r}")
        self.address, self.retries = address, options.get("retries", RETRIES)
        if not isinstance(self.retries, int) or self.retries < 0:
            raise InputError(f"retries: expected a whole number, 0 or more, found {self.retries!r}")
        self._credentials = _credentials(options)
        self.metadata: tuple[tuple[str, str], ...] | None = None  # to be sent with every call
        is_local = all(is_loopback(each.rpartition(":")[0]) for each in replicas)
        if (token_file := options.get("token_file")) is not None:
            if not (self._credentials or is_local or options.get("insecure")):
                raise InputError(f"the token would travel to {address} unencrypted; use --tls, or allow it: --insecure")
            self.metadata = (("authorization", f"Bearer {read_tokens(token_file)[0]}"),)
        use_proxy = options.get("use_proxy", True) and not is_local
        self._options = [*CHANNEL_OPTIONS, ("grpc.enable_http_proxy", int(use_proxy))]
        self._target = address
        if len(replicas) > 1:
            self._target = _joined(replicas)
            self._options.append(("grpc.default_authority", replicas[0]))

    def open(self) -> Any:
        """A channel, which connects at its first call."""
        if self._credentials is None:
            return grpc.insecure_channel(self._target, self._options)
        return grpc.secure_channel(self._target, self._credentials, self._options)


class Attempts:
    """The tries of one call, which share its timeout. A server keeps no state, so any call may be repeated."""

    def __init__(self, route: Route, timeout: float | None) -> None:
        self.timeout = checked_timeout(timeout)  # that of the next try
        self._deadline = math.inf if self.timeout is None else time.monotonic() + self.timeout
        self._retries, self._made = route.retries, 0

    def pause_after(self, failure: Any) -> float | None:
        """The seconds to wait before the next try, or None if this failure is final."""
        if failure.code() != grpc.StatusCode.UNAVAILABLE or self._made == self._retries:
            return None
        pause = min(FIRST_PAUSE * 2.0 ** min(self._made, 10), LONGEST_PAUSE) * random.SystemRandom().uniform(0.8, 1.2)
        remaining = self._deadline - time.monotonic() - pause
        if remaining < FIRST_PAUSE:
            return None
        self._made += 1
        self.timeout = None if self.timeout is None else remaining
        return pause


def checked_timeout(timeout: float | None) -> float | None:
    if timeout is None or timeout == math.inf:
        return None
    if not isinstance(timeout, int | float) or not timeout > 0:
        raise InputError(f"timeout: expected a positive number of seconds, found {timeout!r}")
    return min(timeout, LONGEST_TIMEOUT)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def read_tokens(path: File) -> list[str]:
    """The tokens of a file, one to a line. No message shows any of them."""
    tokens = [line.strip() for line in _read(path).decode("utf-8-sig", "replace").splitlines() if line.strip()]
    if not tokens:
        raise InputError(f"{path}: holds no token")
    if not all(token.isascii() and token.isprintable() and " " not in token for token in tokens):
        raise InputError(f"{path}: a token consists of printable ASCII characters, without spaces")
    return tokens


def read_authority(path: File) -> bytes:
    """The PEM text of one or more certificates."""
    import ssl

    text = _read(path)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except ssl.SSLError:
        raise InputError(f"{path}: holds no certificate in PEM format") from None
    return text


def read_identity(key: File, certificate: File) -> tuple[bytes, bytes]:
    """The PEM texts of a key and its certificate. gRPC would meet a fault in them with a failed handshake alone."""
    import ssl

    texts = _read(key), _read(certificate)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        cause = "are not a certificate and its own key, in PEM format and without a passphrase"
        raise InputError(f"{certificate} and {key} {cause}") from None
    return texts


def _read(path: File) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _credentials(options: RouteOptions) -> grpc.ChannelCredentials | None:
    authority, certificate, key = options.get("tls_ca"), options.get("client_cert"), options.get("client_key")
    if (certificate is None) != (key is None):
        raise InputError("a client's certificate and its key go together: give --client-cert and --client-key")
    if not options.get("tls") and authority is None and certificate is None:
        return None
    identity = (None, None) if key is None or certificate is None else read_identity(key, certificate)
    return grpc.ssl_channel_credentials(None if authority is None else read_authority(authority), *identity)


def _joined(replicas: list[str]) -> str:
    """One gRPC target for several addresses. It takes numbers alone, all of one family."""
    for family, scheme, form in ((socket.AF_INET, "ipv4", "{}:{}"), (socket.AF_INET6, "ipv6", "[{}]:{}")):
        try:
            found = [
                form.format(*entry[4][:2])
                for host, _, port in (each.rpartition(":") for each in replicas)
                for entry in socket.getaddrinfo(host.strip("[]"), port, family, socket.SOCK_STREAM)
            ]
        except (OSError, UnicodeError):
            continue
        return f"{scheme}:{','.join(dict.fromkeys(found))}"
    raise UnavailableError(f"the servers {', '.join(replicas)} cannot all be found, either by IPv4 or by IPv6")
