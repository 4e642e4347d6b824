"""Two replicas, Envoy and Prometheus, from the files in deploy/ with every address changed to loopback."""

import contextlib
import json
import re
import subprocess
import sys
import threading
import urllib.parse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from google.protobuf.json_format import MessageToDict

import plantfit
from plantfit.v1.fit_pb2 import FitRequest
from plantfit_service.server.listener import SERVICE
from tests.server.processes import Served, eventually, fetch, free_port, running
from tests.server.samples import PLAIN_METHODS, problem, requests, slowed

pytestmark = pytest.mark.deployment

DEPLOY = Path(__file__).parents[2] / "deploy"
TOKEN = "let-me-in"


def socket_address(port):
    return {"socket_address": {"address": "127.0.0.1", "port_value": int(port)}}


def envoy_config(folder, port, replicas):
    subprocess.run([sys.executable, "-m", "plantfit_service.server.descriptors", folder], check=True)
    script = folder / "known_names.lua"
    script.write_text((DEPLOY / script.name).read_text().replace("/contract/", f"{folder}/"))
    text = (DEPLOY / "envoy.yaml").read_text().replace(f"/{script.name}", str(script))
    config = yaml.safe_load(text.replace("/contract/", f"{folder}/"))
    [listener], [cluster] = config["static_resources"]["listeners"], config["static_resources"]["clusters"]
    listener["address"], cluster["type"] = socket_address(port), "STATIC"
    endpoints = [{"endpoint": {"address": socket_address(each.address.split(":")[1])}} for each in replicas]
    cluster["load_assignment"]["endpoints"] = [{"lb_endpoints": endpoints}]
    return json.dumps(config)


def prometheus_config(folder, replicas):
    config = yaml.safe_load((DEPLOY / "prometheus.yaml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / name) for name in config["rule_files"]]
    [job] = config["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [{"targets": [each.http for each in replicas]}]
    (file := folder / "prometheus.yaml").write_text(yaml.safe_dump(config))
    return file


@pytest.fixture(scope="module")
def plant(tool, tmp_path_factory):
    folder, port, envoy = tmp_path_factory.mktemp("plant"), free_port(), tool("envoy")
    (token := folder / "token").write_text(TOKEN)
    with contextlib.ExitStack() as cleanup:
        replicas = [cleanup.enter_context(Served("--token-file", token)) for _ in range(2)]
        flags = ("--disable-hot-restart", "--concurrency", 2, "--log-level", "warning")
        cleanup.enter_context(running(envoy, *flags, "--config-yaml", envoy_config(folder, port, replicas)))
        plant = SimpleNamespace(replicas=replicas, address=f"127.0.0.1:{port}", token=token, folder=folder)
        eventually(lambda: post(plant, "CheckModel", {"problem": problem()})[0] == 200)
        yield plant


def post(plant, method, request, token=TOKEN):
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {token}", "X-Request-Id": "by-json"}
    status, text = fetch(f"http://{plant.address}/{SERVICE.full_name}/{method}", json.dumps(request).encode(), headers)
    return status, json.loads(text) if text.startswith(("{", "[")) else text


def test_a_fit_in_json(plant):
    status, fit = post(plant, "Fit", {"problem": problem()})
    assert (status, fit["converged"], fit["warnings"]) == (200, True, [])
    assert [each["value"] for each in fit["parameters"]] == pytest.approx([0.5, 2], rel=0.02)
    events = post(plant, "FitStream", {"request": {"problem": problem()}})[1]
    assert events[-1]["result"]["sum_of_squares"] == fit["sum_of_squares"]
    eventually(lambda: any(line.get("request_id") == "by-json" for each in plant.replicas for line in each.log()))


def test_refusals_in_json(plant):
    status, error = post(plant, "Fit", {"problem": problem("-kk*x")})
    assert status == 400
    assert "states.x.rate, column 2" in error["message"]
    assert post(plant, "Fit", {"problem": problem()}, token="wrong")[0] == 401
    for options, unknown in (({"max_iteration": 3}, "max_iteration"), ({"covariance": "known"}, "known")):
        status, error = post(plant, "Fit", {"problem": problem(fit=options)})
        assert (status, error["message"].split()[-1]) == (400, f"'{unknown}'")


def test_json_may_use_either_spelling_and_any_text(plant):
    spelled = problem(fit={"maxIterations": 50, "covariance": "COVARIANCE_KNOWN"})
    spelled["experiments"][0] |= {"name": 'a "b": {c} \\', "initial": {"x": "1"}}
    assert post(plant, "Fit", {"problem": spelled})[1]["converged"]
    for name in PLAIN_METHODS:
        assert post(plant, name, MessageToDict(requests(name)[0]))[0] == 200, name


def expressions():
    panels = json.loads((DEPLOY / "dashboard.json").read_text())["panels"]
    [group] = yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"]
    texts = [entry["expr"] for entry in (*group["rules"], *(target for panel in panels for target in panel["targets"]))]
    return [text.replace("$__rate_interval", "1m") for text in texts]


def test_prometheus_finds_every_series_that_the_alerts_and_the_dashboard_name(plant, tool):
    address, config = f"127.0.0.1:{free_port()}", prometheus_config(plant.folder, plant.replicas)

    def query(expression):
        status, text = fetch(f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
        return json.loads(text)["data"]["result"] if status == 200 else None

    flags = (f"--config.file={config}", f"--web.listen-address={address}", f"--storage.tsdb.path={plant.folder}/series")
    with running(tool("prometheus"), *flags, "--log.level=warn"):
        eventually(lambda: query("sum(up) == 2"), seconds=60)
        for expression in expressions():
            assert query(expression) is not None, expression
            selectors = re.findall(r"\w+\{[^}]*\}", expression)
            assert selectors
            rest = re.sub(r"\w+\{[^}]*\}", "", expression)
            assert not re.search(r"plantfit_|grpc_server|process_", rest), "each series should select its job"
            for selector in selectors:
                assert query(selector), selector


def test_no_call_is_lost_when_a_replica_is_killed_under_load(plant):
    fit = plantfit.Problem.from_proto(slowed(FitRequest(problem=problem()), 1000).problem)
    victim, survivor = plant.replicas
    enough = threading.Event()

    def fits_of(replica):
        return replica.metric("plantfit_fits_total")

    # Without retries of its own the client shows whatever Envoy loses.
    with plantfit.Client(plant.address, token_file=plant.token, retries=0) as client, ThreadPoolExecutor(8) as threads:
        expected = client.fit(fit).proto.sum_of_squares

        def load():
            return [client.fit(fit, timeout=60).proto.sum_of_squares for _ in range(500) if not enough.is_set()]

        callers = [threads.submit(load) for _ in range(8)]
        try:
            eventually(lambda: fits_of(survivor) > 10 and fits_of(victim) > 10, seconds=90)
            eventually(lambda: victim.metric("plantfit_running_calls") >= 3)
            victim.process.kill()
            before = fits_of(survivor)
            eventually(lambda: fits_of(survivor) > before + 30 or any(each.done() for each in callers), seconds=90)
        finally:
            enough.set()
        assert {answer for caller in callers for answer in caller.result()} == {expected}
