"""The Node.js example fits from the contract alone."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from pytest import approx

EXAMPLE = Path(__file__).parents[2] / "examples" / "node"


def run(*command):
    return subprocess.run(command, cwd=EXAMPLE, capture_output=True, text=True, timeout=180, check=False)


@pytest.mark.skipif(not (shutil.which("node") and shutil.which("npm")), reason="Node.js and npm are not installed")
def test_node_gets_the_published_estimates(client):
    if not (EXAMPLE / "node_modules" / "@grpc" / "grpc-js").is_dir():
        installed = run("npm", "install", "--no-audit", "--no-fund", "--fetch-retries=0")
        if installed.returncode:
            pytest.skip(f"npm cannot install the example's packages: {installed.stderr[:200]}")
    done = run("node", "fit.js", client.address)
    assert done.returncode == 0, done.stderr
    estimates = {name: float(value) for name, value in re.findall(r"(\w+) = (\S+)", done.stdout)}
    assert estimates == approx({"k1": 0.683, "k2": 0.312, "k3": 0.212}, abs=1e-3)
