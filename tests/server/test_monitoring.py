"""What an operator sees and sets: metrics, the log, reflection, flags and variables."""

import dataclasses
import json
import logging
import os
import subprocess
import sys
from pathlib import Path

import grpc
import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

import plantfit
from plantfit.cli.access import flag
from plantfit.v1.fit_pb2 import FitRequest
from plantfit_service.server import logs
from plantfit_service.server.flags import FLAGS, read_settings
from plantfit_service.server.listener import SERVICE
from plantfit_service.server.record import Record
from plantfit_service.server.settings import Settings
from tests.server.calls import refusal
from tests.server.processes import Served, eventually
from tests.server.samples import METHODS, method_on, problem, requests

ROOT = Path(__file__).parents[2]
TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"


@pytest.fixture(scope="module")
def server():
    with Served() as served:
        yield served


def lines_of(server, request_id):
    return eventually(lambda: [line for line in server.log() if line.get("request_id") == request_id])


@pytest.mark.parametrize("name", METHODS)
def test_every_call_is_counted_and_logged_once(server, name):
    steps, handled = server.metric("plantfit_solver_steps_total"), {"grpc_method": name, "grpc_code": "OK"}
    calls = server.metric("grpc_server_handled_total", **handled)
    headers = (("x-request-id", f"id-{name}"), ("traceparent", f"00-{TRACE}-00f067aa0ba902b7-01"))
    response = method_on(server.channel, name)(requests(name)[0], timeout=60, metadata=headers)
    [line] = lines_of(server, f"id-{name}")
    assert (line["method"], line["code"], line["trace_id"], line["level"]) == (name, "OK", TRACE, "info")
    assert server.metric("grpc_server_handled_total", **handled) == calls + 1
    assert server.metric("plantfit_solver_steps_total") - steps == line["steps"] == response.work.steps


def test_fits_and_the_cache_are_counted(server):
    def counts():
        names = ("model_cache_misses", "model_cache_hits", "iterations")
        outcomes = [server.metric("plantfit_fits_total", outcome=name) for name in ("converged", "iteration_limit")]
        return [server.metric(f"plantfit_{name}_total") for name in names] + outcomes

    before, fit = counts(), method_on(server.channel, "Fit")
    responses = [fit(FitRequest(problem=problem("-k*x", fit={"max_iterations": most}))) for most in (1, 100)]
    iterations = sum(response.work.iterations for response in responses)
    assert [after - earlier for after, earlier in zip(counts(), before, strict=True)] == [1, 1, iterations, 1, 1]
    assert server.metric("plantfit_compile_seconds_total") > 0


def test_the_log_holds_neither_the_model_nor_what_a_caller_slips_into_a_header(server):
    def fit(request, timeout):
        headers = (("x-request-id", 'a" "recipe'), ("traceparent", "recipe"))
        return method_on(server.channel, "Fit")(request, timeout=timeout, metadata=headers)

    assert "recipe" in refusal(fit, FitRequest(problem=problem("-recipe*x")))
    [line] = eventually(lambda: [line for line in server.log() if line.get("code") == "INVALID_ARGUMENT"])
    assert (line["level"], line["trace_id"]) == ("warning", None)
    assert "recipe" not in server.log_text()


def test_a_fault_is_logged_by_its_kind_and_place_without_its_text(tmp_path):
    with (tmp_path / "log").open("w") as file:
        log = logs.Log("info", file.fileno())
        try:
            {}["recipe".upper()]
        except KeyError:
            log.handle(logging.makeLogRecord({"name": "plantfit", "levelno": 40, "exc_info": sys.exc_info()}))
        log.handle(logging.makeLogRecord({"name": "library", "levelno": 30, "msg": "RECIPE"}))
        log.close()
    text = (tmp_path / "log").read_text()
    line = json.loads(text.splitlines()[0])
    assert (line["error"], Path(line["stack"][0].split(":")[0]).name) == ("KeyError", "test_monitoring.py")
    assert "RECIPE" not in text


def test_a_log_that_nobody_reads_holds_up_no_call(monkeypatch):
    monkeypatch.setattr(logs, "_MOST_WAITING", 1000)
    unread, descriptor = os.pipe()
    log = logs.Log("info", descriptor)
    for _ in range(5000):
        log.ended(Record("Fit", (), 0, code=grpc.StatusCode.OK))
    assert log.dropped > 0
    os.close(unread)
    log.close()
    os.close(descriptor)


def test_reflection_describes_the_service(server):
    database = ProtoReflectionDescriptorDatabase(server.channel)
    assert SERVICE.full_name in database.get_services()
    assert [method.name for method in database.FindFileContainingSymbol(SERVICE.full_name).service[0].method] == METHODS


def test_every_setting_is_a_documented_flag_and_a_variable_and_the_flag_wins(monkeypatch):
    names = {field.name for field in dataclasses.fields(Settings)} - {"limits"}
    assert set(FLAGS) == names | {f"max_{name}" for name in vars(Settings().limits)}
    manual = "".join((ROOT / "docs" / page).read_text() for page in ("operations.md", "security.md"))
    assert [name for name in FLAGS if f"`{flag(name)}" not in manual] == []
    for name, text in {"MAX_QUEUE": "3", "MAX_STATES": "4", "INSECURE": "true", "THREADS": "5"}.items():
        monkeypatch.setenv(f"PLANTFIT_{name}", text)
    settings = read_settings(["--threads", "6"])
    assert (settings.max_queue, settings.limits.states, settings.insecure, settings.threads) == (3, 4, True, 6)
    assert not read_settings(["--no-insecure"]).insecure


@pytest.mark.parametrize(
    ("name", "text"), [("MAX_CALLS", "0"), ("INSECURE", "maybe"), ("TOKEN_FILE", ""), ("DRAIN_DELAY", "nan")]
)
def test_a_bad_variable_is_named(name, text, monkeypatch):
    monkeypatch.setenv(f"PLANTFIT_{name}", text)
    with pytest.raises(plantfit.InputError, match=f"PLANTFIT_{name}: "):
        read_settings([])


def test_the_embedded_server_is_silent_and_loads_no_monitoring(client):
    script = """import sys, plantfit
with plantfit.Client.embedded() as client: client.fit(plantfit.load("examples/enzyme/problem.toml"))
print(sys.modules.keys() & {"prometheus_client", "grpc_health.v1", "distributed"})"""
    ran = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert (ran.stdout, ran.stderr) == ("set()\n", "")
