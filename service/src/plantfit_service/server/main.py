"""`plantfit serve`."""

import argparse
import logging
import queue
import signal
import sys
from collections.abc import Sequence

from plantfit_service.server import rpcs, warm
from plantfit_service.server.listener import LOOPBACK, Listener

_GRACE_SECONDS = 10.0
_CANNOT_SERVE = 3


def main(argv: Sequence[str]) -> int:
    """Serves until SIGTERM or SIGINT. `argv` holds the arguments after `serve`; the result is the exit code."""
    host, port = _parser().parse_args(argv).listen
    logging.basicConfig(format="plantfit: %(message)s")
    warm.load_all()
    for name in rpcs.FUNCTIONS:
        rpcs.load(name)

    # Unlike an Event, this queue is safe to use from a signal handler.
    signals: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _frame: signals.put(received))
    try:
        listener = Listener(host, port)
    except OSError as error:
        print(f"plantfit: {error}", file=sys.stderr)
        return _CANNOT_SERVE
    print(f"listening on {listener.address}", flush=True)
    signals.get()
    listener.stop(_GRACE_SECONDS)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="plantfit serve", description="Run a plantfit server.")
    parser.add_argument(
        "--listen",
        metavar="HOST:PORT",
        type=_address,
        default=f"{LOOPBACK}:50051",
        help="where to listen; port 0 takes a free one (default: %(default)s)",
    )
    return parser


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not host or not (port.isascii() and port.isdigit()) or int(port) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT, such as {LOOPBACK}:50051")
    return host, int(port)
