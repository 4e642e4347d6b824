"""What client and server add to an enzyme fit, above the computation and a bare gRPC echo, on one core.

Computation and gRPC slow each other down, for together they overflow the core's cache. A bare server that computes
the same fit shows how much of the difference is that, and how much is plantfit's own client and server.
"""

import contextlib
import subprocess
import sys
from functools import partial

import grpc

from plantfit.v1.fit_pb2 import FitRequest
from tests.benchmarks import problems
from tests.benchmarks.measuring import duration, interleaved, one_core, report
from tests.benchmarks.serving import remote_client

CASE = "enzyme"


@contextlib.contextmanager
def bare_call(payload, reply_bytes, *case):
    command = [sys.executable, "-m", "tests.benchmarks.bare_server", str(reply_bytes), *case]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=problems.ROOT, text=True, **pipes) as server:
        address = f"127.0.0.1:{server.stdout.readline().strip()}"
        with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            yield partial(channel.unary_unary("/Bare/Echo"), payload)


@one_core()
def run():
    problem = problems.find(CASE)
    with remote_client("--metrics", "127.0.0.1:0") as client:
        sizes = problem.request(FitRequest).SerializeToString(), client.fit(problem).proto.ByteSize()
        with bare_call(*sizes) as echo, bare_call(*sizes, CASE) as both:
            calls = {"computation": problems.computation(problem), "echo": echo, "both, bare": both}
            for call in calls.values():
                call()
            times = interleaved(calls | {"whole call": partial(client.fit, problem)}, budget=8, rounds=30)
    print(", ".join(f"{name} {duration(seconds)}" for name, seconds in times.items()))
    added = times["whole call"] - times["computation"] - times["echo"]
    report("added by client and server, with metrics and the call log", 1e3 * added, "ms", at_most=0.4)
    report(
        "of that, above a bare server that computes the fit", 1e3 * (times["whole call"] - times["both, bare"]), "ms"
    )
