"""The deployment's files pass their own tools, and agree with the server."""

import subprocess
from pathlib import Path

import pytest
import yaml

from plantfit.cli.access import variable
from plantfit_service.server.flags import FLAGS, read_settings

pytestmark = pytest.mark.deployment

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
MANIFESTS = sorted((DEPLOY / "kubernetes").iterdir())


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


@pytest.mark.parametrize(
    "command",
    [
        ("hadolint", ROOT / "Dockerfile"),
        ("kubernetes-validate", "--strict", *MANIFESTS),
        ("promtool", "check", "config", DEPLOY / "prometheus.yaml"),
        ("promtool", "test", "rules", Path(__file__).with_name("alert_cases.yaml")),
    ],
    ids=lambda command: command[0],
)
def test_the_tool_accepts_its_files(tool, command):
    ran = subprocess.run([tool(command[0]), *command[1:]], capture_output=True, text=True, timeout=300, check=False)
    assert ran.returncode == 0, ran.stdout + ran.stderr


def settings_from(variables, monkeypatch):
    """Only reads them: no server starts."""
    assert variables.keys() <= set(map(variable, FLAGS))
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    return read_settings([])


def test_kubernetes_agrees_with_the_server(monkeypatch):
    pod = load("kubernetes/deployment.yaml")["spec"]["template"]["spec"]
    [container] = pod["containers"]
    settings = settings_from({entry["name"]: entry.get("value", "2") for entry in container["env"]}, monkeypatch)
    assert not settings.insecure
    assert [port["containerPort"] for port in container["ports"]] == [settings.listen.port, settings.metrics.port]
    assert pod["terminationGracePeriodSeconds"] > settings.drain_delay + settings.drain_timeout
    assert int(container["resources"]["limits"]["memory"].removesuffix("Gi")) * 1024 > settings.limits.memory_mib


def test_compose_agrees_with_the_server_and_publishes_on_loopback_alone(monkeypatch):
    services = load("compose.yaml")["services"]
    settings = settings_from(services["plantfit"]["environment"], monkeypatch)
    assert f"address: plantfit, port_value: {settings.listen.port}" in (DEPLOY / "envoy.yaml").read_text()
    assert load("prometheus.yaml")["scrape_configs"][0]["dns_sd_configs"][0]["port"] == settings.metrics.port
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        files = [volume.split(":")[0] for volume in service.get("volumes", []) if volume.startswith(".")]
        assert all((DEPLOY / file).is_file() for file in files)
