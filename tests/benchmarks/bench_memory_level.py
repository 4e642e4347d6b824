"""A server's memory over 50,000 calls and 2,000 distinct models, once its cache is full."""

import itertools
from concurrent.futures import ThreadPoolExecutor

from plantfit.v1.fit_pb2 import FitRequest, FitStreamRequest
from plantfit.v1.simulate_pb2 import SimulateRequest
from plantfit_service.server.settings import Settings
from tests.benchmarks.measuring import report
from tests.server.calls import refusal
from tests.server.processes import Served
from tests.server.samples import TIMES, method_on, problem

CALLS_PER_MODEL, MODELS, READINGS, CALLERS = 25, 2000, 20, 3


def use_model(channel, number):
    """Fits, one of them streamed, simulations, and one refusal."""
    fields = problem(f"feed - k*x*(1 + {number}e-9*x)")
    fit, simulation = FitRequest(problem=fields), SimulateRequest(model=fields["model"], times=TIMES)
    calls = [("Fit", fit)] * 4 + [("FitStream", FitStreamRequest(request=fit))]
    calls += [("Simulate", simulation)] * (CALLS_PER_MODEL - len(calls) - 1)
    for name, request in calls:
        method_on(channel, name)(request, timeout=60)
    refusal(method_on(channel, "Fit"), FitRequest(problem=problem(f"unknown{number}")))


def run():
    numbers = itertools.count(1)
    with Served() as server, ThreadPoolExecutor(CALLERS) as threads:

        def resident_after(models):
            list(threads.map(lambda number: use_model(server.channel, number), itertools.islice(numbers, models)))
            return server.metric("process_resident_memory_bytes") / 2**20

        full = resident_after(Settings().cached_models)
        highest = max(resident_after(MODELS // READINGS) for _ in range(READINGS))
    report(f"growth from {full:.0f} MiB to at most {highest:.0f} MiB", 100 * (highest / full - 1), "%", at_most=10)
