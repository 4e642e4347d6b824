"""The check in `make lint` lets the contract grow, and refuses whatever would break a released client."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BUF = shutil.which("buf", path=Path(sys.executable).parent)
FIELD = "double standard_error = 3;"
BROKEN = 100  # buf's exit code for findings, as opposed to a failure of its own

pytestmark = pytest.mark.skipif(BUF is None, reason="buf is not installed; `make lint` installs it")


@pytest.mark.parametrize(
    ("replacement", "finding"),
    [
        (f"{FIELD} double added = 999;", ""),
        ("", "was deleted"),
        ("double error = 3;", "changed name"),
        ("float standard_error = 3;", "changed type"),
        ("double standard_error = 999;", "was deleted"),
    ],
    ids=["added", "removed", "renamed", "retyped", "renumbered"],
)
def test_only_growth_passes(tmp_path, replacement, finding):
    shutil.copytree(ROOT / "proto", tmp_path / "proto")
    shutil.copy(ROOT / "buf.yaml", tmp_path)
    file = tmp_path / "proto/plantfit/v1/estimate.proto"
    text = file.read_text("utf-8")
    assert FIELD in text
    file.write_text(text.replace(FIELD, replacement), "utf-8")
    command = [BUF, "breaking", "--against", "proto/released.binpb"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == (BROKEN if finding else 0), done.stdout + done.stderr
    assert finding in done.stdout
