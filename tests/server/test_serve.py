"""`plantfit serve` as a process, and the start and end of a server."""

import signal
import subprocess
import sys
from types import SimpleNamespace

import grpc
import pytest

from plantfit.v1.service_pb2_grpc import EstimationServiceStub
from plantfit.v1.simulate_pb2 import SimulateRequest
from plantfit_service.server import embedded, rpcs, warm
from plantfit_service.server.listener import SERVICE
from plantfit_service.server.main import main
from tests.server.calls import connect, decay, endless

SERVE = [sys.executable, "-m", "plantfit", "serve", "--listen"]


def test_every_method_of_the_contract_has_a_function():
    assert {method.name for method in SERVICE.methods} == set(rpcs.FUNCTIONS)
    assert all(callable(rpcs.load(name)) for name in rpcs.FUNCTIONS)


def test_it_prints_its_address_serves_and_ends_cleanly_on_sigterm():
    with subprocess.Popen([*SERVE, "127.0.0.1:0"], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            line = server.stdout.readline()
            assert line.startswith("listening on 127.0.0.1:")
            with connect(line.split()[-1]) as channel:
                request = SimulateRequest(model=decay(k=0), times=[1])
                response = EstimationServiceStub(channel).Simulate(request, timeout=60)
            assert response.trajectories[0].series[0].values == pytest.approx([1])
            server.send_signal(signal.SIGTERM)
            assert server.wait(30) == 0
            assert "Traceback" not in server.stderr.read()
        finally:
            server.kill()


def test_a_port_is_never_shared(listener):
    second = subprocess.run([*SERVE, listener.address], capture_output=True, text=True, timeout=120, check=False)
    assert second.returncode == 3
    assert f"cannot listen on {listener.address}" in second.stderr


@pytest.mark.parametrize("address", ["50051", ":50051", "localhost", "localhost:http", "localhost:65536"])
def test_a_malformed_address_is_bad_input(address, capsys):
    with pytest.raises(SystemExit) as caught:
        main(["--listen", address])
    assert caught.value.code == 2
    assert "is not HOST:PORT" in capsys.readouterr().err


def test_stopping_ends_a_running_solve():
    listener = embedded.start()
    with connect(listener.address) as channel:
        stub = EstimationServiceStub(channel)
        pending = stub.Simulate.future(endless(), timeout=60)
        stub.Simulate(SimulateRequest(model=decay(), times=[1]), timeout=60)
        assert not pending.done()
        listener.stop()
        assert pending.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)


def test_the_wait_for_kernels_is_explained_once(monkeypatch, capsys):
    said_before = []
    kernels = SimpleNamespace(is_warm=lambda: said_before, warm_up=lambda: said_before.append(capsys.readouterr().err))
    monkeypatch.setitem(sys.modules, "kernels", kernels)
    monkeypatch.setattr(warm, "WARM_UPS", ("kernels",))
    warm.compile_missing()
    assert "compiling the numerical kernels" in said_before[0]
    capsys.readouterr()
    warm.compile_missing()
    assert len(said_before) == 1
    assert not capsys.readouterr().err


@pytest.mark.study
def test_no_kernel_is_left_for_a_call_to_compile():
    script = """
import importlib, pkgutil, plantfit_service
from numba.core.registry import CPUDispatcher
from plantfit_service.native.compiler import Entry
from plantfit_service.server import warm
warm.load_all()
for found in pkgutil.walk_packages(plantfit_service.__path__, "plantfit_service."):
    for name, value in vars(importlib.import_module(found.name)).items():
        if isinstance(value, Entry) or type(value) is CPUDispatcher:
            print(found.name, name, bool(value._code if isinstance(value, Entry) else value.signatures))
"""
    lines = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert lines
    assert [line for line in lines if line.endswith("False")] == []
