"""A server under load: fits per second on one core and on two, and how soon a cancelled call stops."""

import contextlib
import os
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from plantfit.v1.fit_pb2 import FitRequest
from plantfit.v1.simulate_pb2 import SimulateRequest
from plantfit_service.server import embedded, warm
from plantfit_service.server.listener import SERVICE
from tests.benchmarks import problems
from tests.benchmarks.measuring import report
from tests.server import samples
from tests.server.calls import connect
from tests.server.processes import Served

CALLERS, SECONDS, ROUNDS = 4, 2.0, 5


def pin(process, cores):
    for thread in os.listdir(f"/proc/{process}/task"):  # noqa: PTH208
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread), cores)


def fits_per_second(fit):
    began = time.perf_counter()

    def caller(_):
        count = 0
        while time.perf_counter() < began + SECONDS:
            count += fit().converged
        return count

    with ThreadPoolExecutor(CALLERS) as threads:
        return sum(threads.map(caller, range(CALLERS))) / (time.perf_counter() - began)


def scaling():
    """The callers share the server's cores, so that on a machine with just two they have none to themselves."""
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if len(cores) < 2:
        print("scaling needs Linux and two cores")
        return
    request, rates = problems.find("dow").request(FitRequest), {1: [], 2: []}
    with Served() as server:
        fit = samples.method_on(server.channel, "Fit")
        fit(request)
        for count in (1, 2) * ROUNDS:
            for process in (server.process.pid, os.getpid()):
                pin(process, cores[:count])
            rates[count].append(fits_per_second(lambda: fit(request)))
    pin(os.getpid(), cores)
    one, two = map(statistics.median, rates.values())
    report(f"dow fits per second, {two:.1f} on two cores over {one:.1f} on one", two / one, "times", at_least=1.7)


def seconds_to_stop(listener, channel, name, request, after):
    """From the caller's cancellation until the server has the call's thread back."""
    admission = listener.dispatcher.admission
    pending = channel.unary_stream(f"/{SERVICE.full_name}/{name}")(request.SerializeToString(), timeout=60)
    time.sleep(after)
    assert admission.running, f"{name} has ended already"
    began = time.perf_counter()
    pending.cancel()
    while admission.running:
        time.sleep(0.001)
    return time.perf_counter() - began


def cancellation():
    slow = {name: samples.slowed(samples.requests(name)[0], 1e9) for name in samples.METHODS if name != "CheckModel"}
    large = samples.problem("+".join(f"sin({k}.5*x)" for k in range(5000)))["model"]
    warm.load_all()  # as `plantfit serve` does
    listener = embedded.start()
    with connect(listener.address) as channel:
        for name in slow:
            samples.method_on(channel, name)(samples.requests(name)[0])
        solving = [seconds_to_stop(listener, channel, *call, after) for call in slow.items() for after in (0.2, 0.3)]
        request = SimulateRequest(model=large, times=[1])
        compiling = [seconds_to_stop(listener, channel, "Simulate", request, 0.1 * k) for k in range(1, 11)]
    listener.stop()
    report("cancellation while solving, the slowest over all methods", 1e3 * max(solving), "ms", at_most=100)
    report("cancellation while a large model compiles, the slowest of 10", 1e3 * max(compiling), "ms", at_most=100)


def run():
    scaling()
    cancellation()
