"""All that can be set about a server."""

import math
from dataclasses import field
from typing import NamedTuple

from plantfit_service.frozen import frozen
from plantfit_service.parallel import available_cores
from plantfit_service.server.limits import Limits

LOOPBACK = "127.0.0.1"


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


@frozen()
class Settings:
    """`flags.py` says what each means. The defaults here are those of `plantfit serve`."""

    listen: Address = field(default=Address(LOOPBACK, 50051))
    metrics: Address | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    client_ca: str | None = None
    token_file: str | None = None
    insecure: bool = False
    threads: int = field(default_factory=available_cores)
    max_calls: int = field(default_factory=lambda: max(8, 2 * available_cores()))
    max_queue: int = 64
    default_timeout: float = 3600.0
    cached_models: int = 256
    drain_delay: float = 0.0
    drain_timeout: float = 10.0
    dask: str | None = None
    log_level: str = "info"
    limits: Limits = field(default_factory=Limits)


def embedded_settings(limits: Limits) -> Settings:
    """Its one user can interrupt a call, so none has a time limit."""
    return Settings(listen=Address(LOOPBACK, 0), default_timeout=math.inf, limits=limits)
