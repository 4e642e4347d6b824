"""The packages install and work in fresh environments, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

pytestmark = pytest.mark.study

ROOT = Path(__file__).parents[2]
PIP = ("-m", "pip", "--quiet", "--disable-pip-version-check")


@pytest.fixture
def fresh(tmp_path):
    """`fresh(program, *arguments)` runs a program of a new environment, in a folder with the enzyme example."""
    shutil.copytree(ROOT / "examples" / "enzyme", tmp_path, dirs_exist_ok=True)
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(program, *arguments, code=0):
        command = [tmp_path / "venv" / "bin" / program, *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == code, done.stderr
        return done

    return run


def install(fresh, package):
    fresh("python", *PIP, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", package)


def assert_fits(fresh, *flags):
    fit = json.loads(fresh("plantfit", "fit", "problem.toml", "--json", *flags).stdout)
    assert [estimate["value"] for estimate in fit["parameters"]] == approx([0.683, 0.312, 0.212], abs=1e-3)


def test_the_wheel_fits_and_reports(fresh, tmp_path):
    fresh("python", *PIP, "wheel", "--no-deps", ROOT)
    [wheel] = tmp_path.glob("plantfit-*.whl")
    install(fresh, wheel)
    assert_fits(fresh, "--report", "fit.html")
    assert "<svg" in (tmp_path / "fit.html").read_text("utf-8")


@pytest.mark.skipif(not (shutil.which("git") and (ROOT / ".git").exists()), reason="this is no git checkout")
def test_a_git_url_fits(fresh):
    install(fresh, f"git+{ROOT.as_uri()}")
    assert_fits(fresh)


def test_the_client_alone_needs_no_numpy_and_says_what_is_missing(fresh, client):
    install(fresh, ROOT / "client")
    listed = json.loads(fresh("python", "-m", "pip", "list", "--format=json").stdout)
    names = {package["name"].replace("_", "-") for package in listed} - {"pip", "setuptools"}
    assert names == {"plantfit-client", "grpcio", "protobuf", "typing-extensions"}
    assert_fits(fresh, "--server", client.address, "--csv", "tables", "--save", "fit.json")
    assert "Install the package `plantfit`" in fresh("plantfit", "fit", "problem.toml", code=3).stderr
    assert "pip install matplotlib" in fresh("plantfit", "fit", "problem.toml", "--report", "a.html", code=2).stderr
