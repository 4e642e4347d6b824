"""Statuses become typed errors. A stand-in server on loopback sends what the real one rarely does."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import plantfit
from plantfit.v1.estimate_pb2 import Matrix
from plantfit.v1.fit_pb2 import FitResponse


@pytest.fixture
def stand_in():
    """`stand_in(Fit=handler)` is a client of a server that has these methods alone."""
    options = [("grpc.max_receive_message_length", -1)]
    server, clients = grpc.server(ThreadPoolExecutor(2), options=options), []

    def start(**handlers):
        service = grpc.method_handlers_generic_handler("plantfit.v1.EstimationService", handlers)
        server.add_generic_rpc_handlers([service])
        clients.append(plantfit.Client(f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"))
        server.start()
        return clients[0]

    yield start
    clients[0].close()
    server.stop(0).wait()


@pytest.mark.parametrize(
    ("code", "kind", "exit_code"),
    [
        ("INVALID_ARGUMENT", plantfit.InputError, 2),
        ("FAILED_PRECONDITION", plantfit.SolveError, 1),
        ("DEADLINE_EXCEEDED", plantfit.DeadlineError, 1),
        ("INTERNAL", plantfit.InternalError, 1),
        ("RESOURCE_EXHAUSTED", plantfit.UnavailableError, 3),
        ("UNAUTHENTICATED", plantfit.UnavailableError, 3),
    ],
)
def test_each_status_has_its_error(stand_in, code, kind, exit_code):
    client = stand_in(
        Fit=grpc.unary_unary_rpc_method_handler(lambda _, context: context.abort(grpc.StatusCode[code], "the cause"))
    )
    with pytest.raises(kind, match="the cause") as caught:
        client.fit(plantfit.Problem())
    assert caught.value.exit_code == exit_code


def test_a_slow_server_is_a_missed_deadline(stand_in):
    release = threading.Event()
    client = stand_in(Fit=grpc.unary_unary_rpc_method_handler(lambda *_: release.wait(10) and b""))
    with pytest.raises(plantfit.DeadlineError, match=r"no result within 0\.2 s"):
        client.fit(plantfit.Problem(), timeout=0.2)
    release.set()


def test_a_silent_address_is_unavailable():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with plantfit.Client(address) as client, pytest.raises(plantfit.UnavailableError, match=address):
            client.fit(plantfit.Problem(), timeout=0.1)


def test_messages_may_exceed_grpcs_default_size(stand_in):
    client = stand_in(Echo=grpc.unary_unary_rpc_method_handler(lambda request, _: request))
    large = Matrix(names=["x" * 2**20] * 8)
    assert client.connection.call("Echo", large, Matrix, timeout=1e300) == large


def test_a_stream_yields_its_responses_and_then_its_error(stand_in):
    def progress(_, context):
        yield FitResponse(measurements=7).SerializeToString()
        context.abort(grpc.StatusCode.FAILED_PRECONDITION, "the cause")

    client = stand_in(Watch=grpc.unary_stream_rpc_method_handler(progress))
    responses = client.connection.stream("Watch", Matrix(), FitResponse)
    assert next(responses).measurements == 7
    with pytest.raises(plantfit.SolveError, match="the cause"):
        next(responses)


def test_misuse_is_explained(stand_in):
    client = stand_in()
    for timeout in (0, -1, float("nan"), "5"):
        with pytest.raises(plantfit.InputError, match="timeout: expected a positive number"):
            client.fit(plantfit.Problem(), timeout=timeout)
    with pytest.raises(plantfit.InputError, match=r"plantfit\.load"):
        client.fit("problem.toml")
    for address in ("", f"http://{client.address}"):
        with pytest.raises(plantfit.InputError, match="HOST:PORT"):
            plantfit.Client(address)
    client.close()
    with pytest.raises(plantfit.UnavailableError, match="closed"):
        client.fit(plantfit.Problem())
