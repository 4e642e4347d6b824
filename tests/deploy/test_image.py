"""The Dockerfile's steps, replayed, give a server that starts warm, without root, on a read-only root."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.deploy import replay
from tests.server.calls import connect
from tests.server.processes import free_port, running
from tests.server.samples import PLAIN_METHODS, method_on, requests

pytestmark = pytest.mark.deployment

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def image(tool, tmp_path_factory):
    if os.geteuid() or subprocess.run([tool("unshare"), "--mount", "true"], check=False).returncode:
        pytest.skip("the replay needs root and mount namespaces")
    folder = tmp_path_factory.mktemp("image")
    yield replay.build(ROOT, folder, lambda command: subprocess.run(command, check=True, timeout=900))
    shutil.rmtree(folder)


def in_container(image, *words, **variables):
    command = image.command(words, variables, read_only=True)
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


def test_it_runs_without_root_and_cannot_write(image):
    assert in_container(image, "id", "-u").stdout == "10001\n"
    assert "Read-only file system" in in_container(image, "touch", "/tmp/file").stderr


def test_every_dependency_is_pinned(image):
    def pins(text):
        return {line.lower().replace("_", "-") for line in text.splitlines() if "==" in line}

    installed = pins(in_container(image, "pip", "freeze").stdout)
    assert any(pin.startswith("numba==") for pin in installed)
    assert installed <= pins((ROOT / "constraints.txt").read_text())


def test_it_starts_warm_serves_every_method_and_ends_on_sigterm(image):
    addresses = {"PLANTFIT_LISTEN": "127.0.0.1:0", "PLANTFIT_METRICS": f"127.0.0.1:{free_port()}"}
    assert in_container(image, *image.commands["HEALTHCHECK"], **addresses).returncode == 1
    # With this, numba says of each kernel that it finds on disk that it has loaded it.
    variables = addresses | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    command = image.command(image.commands["ENTRYPOINT"] + image.commands["CMD"], variables, read_only=True)
    with running(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        said = []
        while not (line := server.stdout.readline()).startswith("listening on"):
            assert line, server.stderr.read()
            said.append(line)
        loaded = sum("data loaded" in line for line in said)
        assert loaded == len(list(image.path(image.variables["PLANTFIT_CACHE_DIR"]).rglob("*.nbc"))) > 0
        assert in_container(image, *image.commands["HEALTHCHECK"], **addresses).returncode == 0
        with connect(line.split()[-1]) as channel:
            answers = {name: method_on(channel, name)(requests(name)[0], timeout=120) for name in PLAIN_METHODS}
        assert [each.value for each in answers["Fit"].parameters] == pytest.approx([0.5, 2], rel=0.02)
        server.terminate()
        assert server.wait(30) == 0
        assert "compiling" not in server.stderr.read()
