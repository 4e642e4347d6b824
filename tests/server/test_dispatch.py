"""What every RPC gets from the dispatcher, shown on small stand-in RPCs behind real gRPC."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import grpc
import pytest

from plantfit.v1.solver_pb2 import Work
from plantfit.v1.warning_pb2 import Warning as Text
from plantfit_service.errors import InputError
from plantfit_service.server import dispatch
from plantfit_service.server.deadlines import Deadlines, working_time
from plantfit_service.server.dispatch import Dispatcher
from plantfit_service.server.settings import Settings
from plantfit_service.stop import Stop
from tests.server.calls import connect, refusal


@pytest.fixture
def serve():
    """`serve(rpc)` returns the caller's end of it."""
    with ExitStack() as cleanup:

        def start(rpc, streaming=False, **settings):
            dispatcher = Dispatcher(Settings(**settings))
            cleanup.callback(dispatcher.close)
            handlers = {"Run": dispatcher.handler("Run", rpc, Work, streaming=streaming)}
            threads = cleanup.enter_context(ThreadPoolExecutor(2))
            server = grpc.server(threads, [grpc.method_handlers_generic_handler("Test", handlers)])
            channel = cleanup.enter_context(connect(f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"))
            server.start()
            cleanup.callback(lambda: server.stop(0).wait())
            method = channel.unary_stream if streaming else channel.unary_unary
            return method("/Test/Run", Work.SerializeToString, Work.FromString)

        yield start


def is_raised_soon(stop):
    give_up = time.monotonic() + 20
    while not stop.requested and time.monotonic() < give_up:
        time.sleep(0.002)
    return stop.requested


def test_an_unforeseen_error_goes_to_the_log_and_not_to_the_caller(serve, caplog):
    def broken(request, call):
        raise KeyError("private")

    assert "private" not in refusal(serve(broken), Work(), grpc.StatusCode.INTERNAL)
    assert "KeyError" in caplog.text


def test_an_oversized_response_names_the_limit(serve):
    method = serve(lambda request, call: Text(message="x" * 65 * 2**20))
    assert "limited to 64 MiB" in refusal(method, Work(), grpc.StatusCode.RESOURCE_EXHAUSTED)


def test_a_call_that_is_stopped_for_its_deadline_can_still_answer(serve):
    method = serve(lambda request, call: Work(iterations=int(is_raised_soon(call.stop))))
    assert method(Work(), timeout=3).iterations == 1


def test_cancelling_raises_the_stop(serve):
    began, stops = threading.Event(), []

    def patient(request, call):
        stops.append(call.stop)
        began.set()
        is_raised_soon(call.stop)
        return Work()

    pending = serve(patient).future(Work())
    assert began.wait(20)
    assert not stops[0].requested
    pending.cancel()
    assert is_raised_soon(stops[0])


def test_a_streaming_rpc_has_its_errors_mapped_too(serve):
    def counting(request, call):
        yield from call.map(lambda count: Work(iterations=count), range(request.iterations))
        raise InputError("fit.loss", "is wrong")

    responses = serve(counting, streaming=True)(Work(iterations=2), timeout=20)
    assert [next(responses).iterations, next(responses).iterations] == [0, 1]
    assert refusal(lambda request, timeout: next(responses), None) == "fit.loss: is wrong"


def test_a_stream_that_nobody_reads_is_ended(serve, monkeypatch):
    monkeypatch.setattr(dispatch, "_OVERDUE_SECONDS", 0.1)
    ended = threading.Event()

    def flood(request, call):
        try:
            yield from [Text(message="x" * 2**20)] * 200
        finally:
            ended.set()

    unread = serve(flood, streaming=True, default_timeout=0.1)(Work())
    assert ended.wait(20)
    unread.cancel()


def test_the_final_stop_comes_after_the_first():
    deadlines, stop, hurried = Deadlines(), Stop(), Stop()
    deadlines.watch(stop, 0.01, grace=3600)
    deadlines.watch(hurried, 0.01, grace=0.05)
    assert is_raised_soon(hurried.final)
    deadlines.close()
    assert (stop.requested, stop.final.requested) == (True, False)


def test_each_stop_is_raised_for_its_own_deadline_alone():
    deadlines = Deadlines()
    far, ended, near, nearer = Stop(), Stop(), Stop(), Stop()
    deadlines.watch(far, 3600)
    deadlines.watch(ended, 0.5)
    deadlines.forget(ended)
    deadlines.watch(near, 0.6)
    deadlines.watch(nearer, 0.01)
    assert is_raised_soon(nearer)
    assert is_raised_soon(near)
    deadlines.close()
    assert not far.requested
    assert not ended.requested


@pytest.mark.parametrize(("remaining", "working"), [(0.02, 0.01), (0.2, 0.15), (10, 9), (3600, 3595)])
def test_the_time_kept_for_answering(remaining, working):
    assert working_time(remaining) == pytest.approx(working)
