"""What client and server add to an enzyme fit, above the computation and a bare gRPC echo, on one core."""

import contextlib
import dataclasses
import subprocess
import sys

import grpc

from plantfit.v1.fit_pb2 import FitRequest
from plantfit_service.estimation.fit import fit
from plantfit_service.inference.checks import check_fit
from plantfit_service.inference.uncertainty import linearised_uncertainty
from tests.benchmarks import problems
from tests.benchmarks.measuring import duration, interleaved, one_core, report
from tests.benchmarks.serving import remote_client

ECHO = """
import sys, grpc
from concurrent.futures import ThreadPoolExecutor
reply = bytes(int(sys.argv[1]))
echo = grpc.unary_unary_rpc_method_handler(lambda request, context: reply)
server = grpc.server(ThreadPoolExecutor(8), [grpc.method_handlers_generic_handler("Bare", {"Echo": echo})])
print(server.add_insecure_port("127.0.0.1:0"), flush=True)
server.start()
sys.stdin.read()
"""


@contextlib.contextmanager
def bare_echo(reply_bytes):
    command = [sys.executable, "-c", ECHO, str(reply_bytes)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        address = f"127.0.0.1:{server.stdout.readline().strip()}"
        with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            yield channel.unary_unary("/Bare/Echo")


@one_core()
def run():
    problem = problems.find("enzyme")
    compiled, payload = problems.compiled(problem), problem.request(FitRequest).SerializeToString()

    def compute():
        # A copy, because a problem keeps its layout once it has worked that out.
        result = fit(dataclasses.replace(compiled))
        check_fit(result, linearised_uncertainty(result))

    with remote_client("--metrics", "127.0.0.1:0") as client, bare_echo(client.fit(problem).proto.ByteSize()) as echo:
        compute()
        echo(payload)
        calls = {"computation": compute, "echo": lambda: echo(payload), "whole call": lambda: client.fit(problem)}
        times = interleaved(calls, budget=6, rounds=30)
    print(", ".join(f"{name} {duration(seconds)}" for name, seconds in times.items()))
    added = times["whole call"] - times["computation"] - times["echo"]
    report("added by client and server, with metrics and the call log", 1e3 * added, "ms", at_most=0.4)
