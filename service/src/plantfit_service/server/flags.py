"""Each setting as a flag and as a PLANTFIT_* variable. The flag wins."""

import math
import os
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

from plantfit.cli.access import TRUTH, flag, variable
from plantfit.errors import InputError
from plantfit.route import is_loopback
from plantfit_service.server.limits import Limits
from plantfit_service.server.settings import LOOPBACK, Address, Settings

_LOG_LEVELS = ("info", "warning", "error")
_LARGEST_MESSAGE_MIB = 2047  # gRPC counts its bytes in 32 bits


def _address(text: str) -> Address:
    host, _, port = text.rpartition(":")
    if not host or not (port.isascii() and port.isdigit()) or int(port) > 65535:
        raise ArgumentTypeError(f"{text!r} is not HOST:PORT, such as {LOOPBACK}:50051")
    return Address(host, int(port))


def _count(least: int, most: float = math.inf) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isascii() and text.isdigit() and least <= int(text) <= most):
            span = f"{least} or more" if most == math.inf else f"from {least} to {most}"
            raise ArgumentTypeError(f"expected a whole number, {span}, found {text!r}")
        return int(text)

    return read


def _seconds(least: float) -> Callable[[str], float]:
    def read(text: str) -> float:
        try:
            if least <= float(text) <= 1e8:
                return float(text)
        except ValueError:
            pass
        raise ArgumentTypeError(f"expected seconds, from {least:g} to 1e8, found {text!r}")

    return read


def _truth(text: str) -> bool:
    if text.lower() not in TRUTH:
        raise ArgumentTypeError(f"expected true or false, found {text!r}")
    return TRUTH[text.lower()]


def _level(text: str) -> str:
    if text.lower() not in _LOG_LEVELS:
        raise ArgumentTypeError(f"expected one of {', '.join(_LOG_LEVELS)}, found {text!r}")
    return text.lower()


def _filled(text: str) -> str:
    """An unset shell variable in place of a file must not turn a protection off."""
    if not text:
        raise ArgumentTypeError("is empty")
    return text


class _Flag(NamedTuple):
    read: Callable[[str], Any]
    metavar: str
    meaning: str


FLAGS = {
    "listen": _Flag(_address, "HOST:PORT", "where to serve gRPC; port 0 takes a free one"),
    "metrics": _Flag(_address, "HOST:PORT", "where to serve /metrics, /livez and /readyz over HTTP"),
    "tls_cert": _Flag(_filled, "FILE", "serve TLS, with this certificate chain"),
    "tls_key": _Flag(_filled, "FILE", "the private key of that certificate"),
    "client_ca": _Flag(_filled, "FILE", "require a client certificate that this authority signed"),
    "token_file": _Flag(_filled, "FILE", "require one of the bearer tokens in this file"),
    "insecure": _Flag(_truth, "", "allow addresses beyond loopback without TLS and authentication"),
    "threads": _Flag(_count(1), "N", "the cores over which one call may spread"),
    "max_calls": _Flag(_count(1), "N", "the most calls that compute at once"),
    "max_queue": _Flag(_count(0), "N", "the most calls that wait"),
    "default_timeout": _Flag(_seconds(0.001), "S", "the time allowed to a call that has no deadline"),
    "cached_models": _Flag(_count(1), "N", "the most compiled models that are kept"),
    "drain_delay": _Flag(_seconds(0), "S", "how long to go on serving after SIGTERM, while not ready"),
    "drain_timeout": _Flag(_seconds(0), "S", "how long running calls then have to end"),
    "dask": _Flag(_filled, "ADDRESS", "the Dask scheduler over whose workers to spread many fits"),
    "log_level": _Flag(_level, "LEVEL", "info logs every call, warning the failed ones, error the server's faults"),
    "max_states": _Flag(_count(1), "N", "the most states of a model"),
    "max_parameters": _Flag(_count(1), "N", "the most values to estimate"),
    "max_measurements": _Flag(_count(1), "N", "the most measured values of a problem"),
    "max_experiments": _Flag(_count(1), "N", "the most experiments of a problem"),
    "max_model_bytes": _Flag(_count(1), "N", "the most text in a request"),
    "max_nesting": _Flag(_count(1), "N", "the deepest brackets in an expression"),
    "max_operations": _Flag(_count(1), "N", "the most work in compiling a model with its derivatives"),
    "max_message_mib": _Flag(_count(1, _LARGEST_MESSAGE_MIB), "N", "the largest request or response"),
    "max_memory_mib": _Flag(_count(1), "N", "the memory that all running calls together may expect to need"),
}
_LIMITS = {f"max_{limit.name}": limit.name for limit in fields(Limits)}


def read_settings(argv: Sequence[str]) -> Settings:
    """Exits with 2 on a bad flag, as argparse does. Raises InputError on a bad variable or combination."""
    given = {name: value for name, value in vars(_parser().parse_args(argv)).items() if value is not None}
    given |= _variables(name for name in FLAGS if name not in given)
    limits = Limits(**{limit: given.pop(name) for name, limit in _LIMITS.items() if name in given})
    settings = Settings(**given, limits=limits)
    _check_exposure(settings)
    return settings


def read_limits() -> Limits:
    """From the variables alone, for the embedded server."""
    return Limits(**{_LIMITS[name]: value for name, value in _variables(_LIMITS).items()})


def _variables(names: Iterable[str]) -> dict[str, Any]:
    values = {}
    for name in names:
        if (text := os.environ.get(variable(name))) is not None:
            try:
                values[name] = FLAGS[name].read(text)
            except ArgumentTypeError as error:
                raise InputError(f"{variable(name)}: {error}") from None
    return values


def _parser() -> ArgumentParser:
    epilog = "Each flag is also a variable: --max-calls is PLANTFIT_MAX_CALLS. The flag wins."
    parser = ArgumentParser("plantfit serve", description="Run a plantfit server.", epilog=epilog, allow_abbrev=False)
    defaults = Settings()
    for name, (read, metavar, meaning) in FLAGS.items():
        if read is _truth:
            parser.add_argument(flag(name), action=BooleanOptionalAction, help=meaning)
        else:
            default = getattr(defaults.limits, _LIMITS[name]) if name in _LIMITS else getattr(defaults, name)
            text = meaning if default is None else f"{meaning} (default: {default})"
            parser.add_argument(flag(name), type=read, metavar=metavar, help=text)
    return parser


def _check_exposure(settings: Settings) -> None:
    if (settings.tls_cert is None) != (settings.tls_key is None):
        raise InputError("a certificate and its key go together: give --tls-cert and --tls-key")
    if settings.client_ca and not settings.tls_cert:
        raise InputError("--client-ca needs TLS: give --tls-cert and --tls-key")
    if settings.insecure:
        return
    if not (settings.tls_cert and (settings.client_ca or settings.token_file)):
        for address in filter(None, (settings.listen, settings.metrics)):
            if not is_loopback(address.host):
                raise InputError(
                    f"{address} can be reached from other machines. Give --tls-cert and --tls-key, with --token-file "
                    "or --client-ca; or, on a network that you trust, --insecure"
                )
    if settings.dask:
        scheme, _, scheduler = settings.dask.rpartition("://")
        if scheme != "tls" and not is_loopback(scheduler.rpartition(":")[0]):
            raise InputError(f"models and data would travel to {settings.dask} unencrypted; use tls://, or --insecure")
