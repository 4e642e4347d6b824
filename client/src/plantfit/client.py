"""The client: one method for each RPC."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import Any, Self

from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from plantfit.connection import Connection
from plantfit.embedded import server_module
from plantfit.errors import InputError, InternalError, naming
from plantfit.problem import Problem
from plantfit.results.base import ResultT
from plantfit.results.check import CheckResult
from plantfit.results.fit import FitResult
from plantfit.results.progress import OnProgress, Progress
from plantfit.results.simulate import SimulateResult
from plantfit.v1 import service_pb2
from plantfit.v1.check_pb2 import CheckModelRequest
from plantfit.v1.fit_pb2 import FitRequest
from plantfit.v1.simulate_pb2 import SimulateRequest


class Client:
    """Calls the server at `address`, HOST:PORT. Threads may share a client.

    Every `timeout` is in seconds, and None leaves the limit to the server. A `progress` function is called
    with each report of a running call, from the caller's thread.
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

    def fit(self, problem: Problem, *, timeout: float | None = None, progress: OnProgress | None = None) -> FitResult:
        """Estimates the parameters. A search that stops short is a result: see `converged`."""
        return self._ask("Fit", FitRequest, FitResult, problem, timeout, progress)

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
        progress: OnProgress | None = None,
        /,
        **options: object,
    ) -> ResultT:
        """Sends one problem to an RPC. The options override the RPC's table in the problem."""
        if not isinstance(problem, Problem):
            found = type(problem).__name__
            raise InputError(f"expected a Problem, such as plantfit.load(path), found a {found}")
        with naming(problem.path):
            request = problem.request(request_kind, **options)
            return self._send(method, request, result_kind, timeout, progress)

    def _send(
        self,
        method: str,
        request: Message,
        result_kind: type[ResultT],
        timeout: float | None,
        progress: OnProgress | None,
    ) -> ResultT:
        """Calls an RPC, or its streaming form if someone follows the progress."""
        if progress is None:
            return result_kind(self.connection.call(method, request, result_kind.message_type, timeout))
        rpc = service_pb2.DESCRIPTOR.services_by_name["EstimationService"].methods_by_name[f"{method}Stream"]
        wrapper: Any = GetMessageClass(rpc.input_type)
        replies: Any = self.connection.stream(
            rpc.name, wrapper(request=request), GetMessageClass(rpc.output_type), timeout
        )
        result = None
        with closing(replies):
            for reply in replies:
                if reply.HasField("result"):
                    result = result_kind(reply.result)
                elif reply.HasField("progress"):
                    progress(Progress(reply.progress))
        if result is None:
            raise InternalError(f"the server at {self.address} ended {rpc.name} without a result")
        return result
