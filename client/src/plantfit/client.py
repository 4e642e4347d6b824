"""The client: one method for each RPC."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Self

from google.protobuf.message import Message

from plantfit.connection import Connection
from plantfit.embedded import server_module
from plantfit.errors import InputError, naming
from plantfit.problem import Problem
from plantfit.results.base import ResultT
from plantfit.results.check import CheckResult
from plantfit.results.fit import FitResult
from plantfit.results.simulate import SimulateResult
from plantfit.v1.check_pb2 import CheckModelRequest
from plantfit.v1.fit_pb2 import FitRequest
from plantfit.v1.simulate_pb2 import SimulateRequest


class Client:
    """Calls the server at `address`, HOST:PORT. Threads may share a client.

    Every `timeout` is in seconds, and None leaves the limit to the server.
    """

    def __init__(self, address: str, *, use_proxy: bool = True) -> None:
        self.connection = Connection(address, use_proxy=use_proxy)
        self._cleanup = ExitStack()

    @classmethod
    def embedded(cls) -> Self:
        """A client with a server of its own in this process, which stops when the client closes."""
        server = server_module("embedded").start()
        client = cls(server.address, use_proxy=False)
        client._cleanup.callback(server.stop)
        return client

    @property
    def address(self) -> str:
        return self.connection.address

    def check(self, problem: Problem, *, timeout: float | None = None) -> CheckResult:
        """Checks a problem and compiles its model, so that later calls start at once."""
        return self._ask("CheckModel", CheckModelRequest, CheckResult, problem, timeout)

    def fit(self, problem: Problem, *, timeout: float | None = None) -> FitResult:
        """Estimates the parameters. A search that stops short is a result: see `converged`."""
        return self._ask("Fit", FitRequest, FitResult, problem, timeout)

    def simulate(
        self,
        problem: Problem,
        *,
        times: Sequence[float] | None = None,
        sensitivities: bool | None = None,
        timeout: float | None = None,
    ) -> SimulateResult:
        """Computes the states and outputs. The options override the problem's `[simulate]`."""
        options = {"times": times, "sensitivities": sensitivities}
        return self._ask("Simulate", SimulateRequest, SimulateResult, problem, timeout, **options)

    def close(self) -> None:
        """Closes the channel, and stops the embedded server if there is one."""
        with self._cleanup:
            self.connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _ask(
        self,
        method: str,
        request_kind: type[Message],
        result_kind: type[ResultT],
        problem: Problem,
        timeout: float | None,
        /,
        **options: object,
    ) -> ResultT:
        """Sends one problem to an RPC. The options override the RPC's table in the problem."""
        if not isinstance(problem, Problem):
            found = type(problem).__name__
            raise InputError(f"expected a Problem, such as plantfit.load(path), found a {found}")
        with naming(problem.path):
            request = problem.request(request_kind, **options)
            return result_kind(self.connection.call(method, request, result_kind.message_type, timeout))
