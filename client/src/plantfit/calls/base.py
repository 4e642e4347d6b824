"""A call as a value, so that one definition serves the blocking client and the asyncio client."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from functools import cache, wraps
from pathlib import Path
from types import MethodType
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, Self, overload

from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from plantfit.errors import InputError, InternalError, naming
from plantfit.problem import Problem
from plantfit.results.base import ResultT
from plantfit.results.progress import OnProgress, Progress
from plantfit.v1 import service_pb2

if TYPE_CHECKING:
    from plantfit.client import AsyncClient, Client
    from plantfit.connection import Connection

Arguments = ParamSpec("Arguments")


@dataclass
class Call(Generic[ResultT]):
    """A request that is ready to be sent. With `progress` it goes to the RPC's streaming form."""

    method: str
    request: Message
    result: type[ResultT]
    timeout: float | None = None
    progress: OnProgress | None = None
    path: Path | None = None  # the problem file that errors name

    def send(self, connection: Connection, cancelled: Future[None] | None = None) -> ResultT:
        """Waits for the result. Completing `cancelled` cancels the call."""
        if self.timeout is not None:
            connection.before_deadline(self.method)
        with naming(self.path):
            if self.progress is None:
                kind = self.result.message_type
                return self.result(connection.call(self.method, self.request, kind, self.timeout, cancelled=cancelled))
            method = f"{self.method}Stream"
            request_kind, response_kind = _messages(method)
            replies: Any = connection.stream(
                method, request_kind(request=self.request), response_kind, self.timeout, cancelled=cancelled
            )
            with closing(replies):
                return self.result(_follow(replies, self.progress))


def problem_call(
    method: str,
    result: type[ResultT],
    problem: Problem,
    timeout: float | None,
    progress: OnProgress | None = None,
    /,
    **options: object,
) -> Call[ResultT]:
    """The call of an RPC on one problem. Options that are not None override the RPC's table in the problem."""
    with naming(checked(problem).path):
        request = problem.request(_messages(method)[0], **options)
    return Call(method, request, result, timeout, progress, problem.path)


def checked(problem: object) -> Problem:
    """The argument, if it is a problem."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, such as plantfit.load(path), found a {type(problem).__name__}")
    return problem


class Method(Generic[Arguments, ResultT]):
    """Makes a function that describes a call into a method: blocking on `Client`, a coroutine on `AsyncClient`."""

    def __init__(self, describe: Callable[Arguments, Call[ResultT]]) -> None:
        self.describe = describe
        self.__doc__ = describe.__doc__

    @overload
    def __get__(self, client: None, owner: type) -> Self: ...
    @overload
    def __get__(self, client: Client, owner: type) -> Callable[Arguments, ResultT]: ...
    @overload
    def __get__(self, client: AsyncClient, owner: type) -> Callable[Arguments, Coroutine[Any, Any, ResultT]]: ...
    def __get__(self, client: Any, owner: type) -> Any:
        return self if client is None else MethodType(_function(client._method, self.describe), client)


@cache
def _function(make: Callable[[Any], Any], describe: Callable[..., Any]) -> Any:
    """A kind of client's function for a call, with the description's name, text and arguments after `self`."""
    function: Any = wraps(describe)(make(describe))
    signature = inspect.signature(describe)
    first = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    function.__signature__ = signature.replace(parameters=[first, *signature.parameters.values()])
    return function


@cache
def _messages(method: str) -> tuple[Any, Any]:
    """The kinds of an RPC's request and response."""
    rpc = service_pb2.DESCRIPTOR.services_by_name["EstimationService"].methods_by_name[method]
    return GetMessageClass(rpc.input_type), GetMessageClass(rpc.output_type)


def _follow(replies: Any, progress: OnProgress) -> Any:
    result = None
    for reply in replies:
        if reply.HasField("result"):
            result = reply.result
        elif reply.HasField("progress"):
            progress(Progress(reply.progress))
    if result is None:
        raise InternalError("the server ended the call without a result")
    return result
