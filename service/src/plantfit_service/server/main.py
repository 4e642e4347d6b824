"""`plantfit serve`."""

import contextlib
import gc
import logging
import queue
import signal
import sys
from collections.abc import Sequence

from plantfit.errors import EXIT_BAD_INPUT, EXIT_UNAVAILABLE, InputError
from plantfit.route import read_tokens
from plantfit_service.server import rpcs, warm
from plantfit_service.server.dispatch import Dispatcher
from plantfit_service.server.flags import read_settings
from plantfit_service.server.health import Health
from plantfit_service.server.listener import Listener
from plantfit_service.server.logs import Log
from plantfit_service.server.metrics import Metrics
from plantfit_service.server.probes import Probes
from plantfit_service.server.security import TokenCheck, server_credentials
from plantfit_service.server.settings import Settings

_STANDARD_ERROR = 2
# A call takes the GIL back dozens of times. At Python's 5 ms for each, a model that compiles would stall it.
_SWITCH_SECONDS = 0.0005
# Clients then connect anew, and find the replicas that have been added since. Running calls are not touched.
_RENEW_CONNECTIONS = (("grpc.max_connection_age_ms", 300_000),)

_log = logging.getLogger(__name__)


def main(argv: Sequence[str]) -> int:
    """Serves until SIGTERM or SIGINT. `argv` holds the arguments after `serve`; the result is the exit code."""
    try:
        settings = read_settings(argv)
        with contextlib.ExitStack() as cleanup:
            _serve(settings, cleanup)
    except (InputError, OSError) as error:
        print(f"plantfit: {error}", file=sys.stderr)
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_UNAVAILABLE
    return 0


def _serve(settings: Settings, cleanup: contextlib.ExitStack) -> None:
    credentials = server_credentials(settings)
    tokens = None if settings.token_file is None else read_tokens(settings.token_file)
    dispatcher, health = Dispatcher(settings), Health()
    cleanup.callback(health.close)
    metrics = _observe(dispatcher, health, cleanup)
    probes = settings.metrics and Probes(settings.metrics, metrics.text, lambda: health.is_ready)
    if probes:
        cleanup.callback(probes.close)
    if settings.dask:
        _join_cluster(settings.dask, dispatcher, metrics, cleanup)
    _warm_up()

    # Unlike an Event, this queue is safe to use from a signal handler.
    signals: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _frame: signals.put(received))
    checks = [] if tokens is None else [TokenCheck(tokens, dispatcher)]
    listener = Listener(dispatcher, credentials, checks, _RENEW_CONNECTIONS, health.add_to)
    cleanup.callback(listener.stop, settings.drain_timeout)
    health.set_ready(True)
    print(f"listening on {listener.address}", flush=True)
    if probes:
        print(f"metrics on {probes.address}", flush=True)
    _log.info("ready")

    signals.get()
    health.set_ready(False)
    _log.info("draining")
    with contextlib.suppress(queue.Empty):
        signals.get(timeout=settings.drain_delay)


def _observe(dispatcher: Dispatcher, health: Health, cleanup: contextlib.ExitStack) -> Metrics:
    log, metrics = Log(dispatcher.settings.log_level, _STANDARD_ERROR), Metrics(dispatcher)
    cleanup.callback(log.close)
    logging.basicConfig(handlers=[log], force=True)
    logging.getLogger("plantfit_service").setLevel(logging.INFO)
    logging.captureWarnings(True)
    metrics.readings.add("ready", "1 while the server is ready, 0 while it starts or drains.", lambda: health.is_ready)
    metrics.readings.add("dropped_log_lines_total", "Log lines that nobody read in time.", lambda: log.dropped)
    dispatcher.observers = (metrics, log)
    return metrics


def _join_cluster(address: str, dispatcher: Dispatcher, metrics: Metrics, cleanup: contextlib.ExitStack) -> None:
    try:
        from plantfit_service.server.cluster import Cluster
    except ModuleNotFoundError as error:
        raise InputError(f"--dask needs the module {error.name!r}: install plantfit with its extra, [dask]") from None
    cluster = Cluster(address, dispatcher.threads)
    cleanup.callback(cluster.close)
    dispatcher.map_for = cluster.map_for
    metrics.readings.add("dask_threads", "Threads of the Dask workers.", lambda: cluster.threads)
    metrics.readings.add("dask_tasks_total", "Tasks that Dask workers have done.", lambda: cluster.tasks)
    metrics.readings.add("dask_fallbacks_total", "Jobs that ran here instead of on Dask.", lambda: cluster.fallbacks)


def _warm_up() -> None:
    warm.load_all()
    for name in rpcs.FUNCTIONS:
        rpcs.load(name)
    # What is loaded now stays. The collector would otherwise halt all calls to look through it again and again.
    gc.collect()
    gc.freeze()
    sys.setswitchinterval(_SWITCH_SECONDS)
