"""A real server under long calls: its queue, its deadlines, cancellation and the drain."""

import signal
import time
from concurrent.futures import Future, ThreadPoolExecutor

import grpc
import pytest
from google.protobuf.empty_pb2 import Empty
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

import plantfit
from plantfit.v1.check_pb2 import CheckModelRequest
from plantfit.v1.fit_pb2 import STOP_REASON_DEADLINE, FitRequest
from plantfit.v1.service_pb2_grpc import EstimationServiceStub
from plantfit.v1.simulate_pb2 import SimulateRequest
from tests.server.calls import decay, endless, refusal
from tests.server.processes import Served, eventually, fetch, free_port
from tests.server.samples import METHODS, problem, requests, slowed

SHORT = SimulateRequest(model=decay(k=0), times=[1])


@pytest.fixture(scope="module")
def small_server():
    with Served("--max-calls", 1, "--max-queue", 1) as served:
        EstimationServiceStub(served.channel).Simulate(SHORT, timeout=60)
        yield served


@pytest.fixture
def server(small_server):
    yield small_server
    eventually(lambda: load_of(small_server) == (0, 0))


def load_of(server):
    return server.metric("plantfit_running_calls"), server.metric("plantfit_queue_depth")


def occupy(server):
    pending = EstimationServiceStub(server.channel).Simulate.future(endless(), timeout=120)
    eventually(lambda: load_of(server) == (1, 0))
    return pending


def test_a_full_server_refuses_long_calls_but_answers_short_ones_and_probes(server):
    stub = EstimationServiceStub(server.channel)
    first, second = occupy(server), stub.Simulate.future(endless(), timeout=120)
    eventually(lambda: load_of(server) == (1, 1))
    assert "--max-queue" in refusal(stub.Simulate, endless(), grpc.StatusCode.RESOURCE_EXHAUSTED)
    assert stub.Simulate(SHORT, timeout=30).trajectories[0].series[0].values == [1]
    assert HealthStub(server.channel).Check(HealthCheckRequest(), timeout=30).status == HealthCheckResponse.SERVING
    first.cancel()
    eventually(lambda: load_of(server) == (1, 0))
    assert not second.done()
    second.cancel()


def test_a_fit_that_outlasts_its_brief_try_is_done_in_full_later(server):
    stub, request = EstimationServiceStub(server.channel), slowed(FitRequest(problem=problem()), 1e4)
    alone = stub.Fit(request, timeout=120)
    first, second = occupy(server), stub.Fit.future(request, timeout=120)
    eventually(lambda: load_of(server) == (1, 1))
    first.cancel()
    assert second.result().converged
    assert second.result().parameters == alone.parameters


def test_a_call_that_waits_too_long_leaves_the_queue(server):
    first = occupy(server)
    refusal(EstimationServiceStub(server.channel).Simulate, endless(), grpc.StatusCode.DEADLINE_EXCEEDED, timeout=0.6)
    eventually(lambda: load_of(server) == (1, 0))
    first.cancel()


@pytest.mark.parametrize("name", [name for name in METHODS if name != "CheckModel"])
def test_a_caller_who_gives_up_frees_the_thread(server, name):
    with plantfit.Client(server.address) as client, ThreadPoolExecutor(1) as thread:
        request, cancelled = slowed(requests(name)[0], 1e9), Future()
        send = client.connection.stream if name.endswith("Stream") else client.connection.call
        pending = thread.submit(lambda: list(send(name, request, Empty, 120, cancelled=cancelled)))
        eventually(lambda: load_of(server) == (1, 0))
        time.sleep(0.1)
        assert not pending.done()
        cancelled.set_result(None)
        eventually(lambda: server.metric("grpc_server_handled_total", grpc_method=name, grpc_code="Canceled"))


def test_new_models_compile_beside_a_large_one_which_can_be_cancelled(channel, listener):
    stub, models = EstimationServiceStub(channel), listener.dispatcher.models
    large = SimulateRequest(model=problem("+".join(f"sin({k}.5*x)" for k in range(60_000)))["model"], times=[1])
    misses, pending = models.misses, stub.Simulate.future(large, timeout=120)
    eventually(lambda: models.misses > misses)
    assert stub.Simulate(SimulateRequest(model=decay("beside"), times=[1]), timeout=30).work.compilations == 1
    assert not pending.done()
    pending.cancel()
    eventually(lambda: listener.dispatcher.admission.running == 0, seconds=5)


def test_a_fit_that_runs_into_its_deadline_returns_its_best_point(server):
    request = slowed(FitRequest(problem=problem()), 5e3)
    request.problem.model.outputs[0].expression = "gain^9*x"  # from far above, each step gains only a ninth
    request.problem.model.parameters[1].value = 1e15
    stub = EstimationServiceStub(server.channel)
    stub.CheckModel(CheckModelRequest(problem=request.problem), timeout=60)
    response = stub.Fit(request, timeout=2)
    assert (response.converged, response.stop_reason) == (False, STOP_REASON_DEADLINE)
    assert response.sum_of_squares < response.initial_sum_of_squares


def test_sigterm_goes_not_ready_and_then_drains():
    with Served("--drain-delay", 1, "--default-timeout", 2) as served:
        stub = EstimationServiceStub(served.channel)
        watch = HealthStub(served.channel).Watch(HealthCheckRequest(), timeout=60)
        assert next(watch).status == HealthCheckResponse.SERVING
        stub.Simulate(SHORT, timeout=60)
        without_deadline = stub.Simulate.future(endless())
        eventually(lambda: served.metric("plantfit_running_calls"))
        served.process.send_signal(signal.SIGTERM)
        assert next(watch).status == HealthCheckResponse.NOT_SERVING
        assert [fetch(f"http://{served.http}/{probe}")[0] for probe in ("readyz", "livez")] == [503, 200]
        assert stub.Simulate(SHORT, timeout=60).trajectories
        # It ran until the server's own time limit, and was not cut off.
        assert "before there was a result" in without_deadline.details()
        assert served.process.wait(8) == 0


@pytest.mark.study
def test_the_client_takes_replicas_in_turn_and_survives_the_death_of_one():
    fit = plantfit.Problem.from_proto(FitRequest(problem=problem()).problem)
    slow = plantfit.Problem.from_proto(slowed(FitRequest(problem=problem()), 3e4).problem)
    with Served() as one, Served() as other, plantfit.Client(f"{one.address},{other.address}") as client:
        eventually(lambda: client.fit(fit) and all(each.metric("plantfit_fits_total") > 3 for each in (one, other)))
        with ThreadPoolExecutor(4) as threads:
            pending = [threads.submit(client.fit, slow, progress=progress) for progress in (None, id) for _ in range(2)]
            eventually(lambda: one.metric("plantfit_running_calls"))
            one.process.kill()
            assert all(each.result().converged for each in pending)


@pytest.mark.study
def test_the_client_waits_for_a_server_that_restarts():
    fit, port = plantfit.Problem.from_proto(FitRequest(problem=problem()).problem), free_port()
    with plantfit.Client(f"127.0.0.1:{port}", retries=20) as client, ThreadPoolExecutor(1) as thread:
        pending = thread.submit(client.fit, fit, timeout=120)
        with Served(port=port):
            assert pending.result().converged
