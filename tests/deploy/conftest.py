"""These tests need the real tools. `make deployment` runs them."""

import shutil
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def tool():
    """`tool(name)` is the path of a program, or skips the test."""

    def find(name):
        path = shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)
        return path or pytest.skip(f"{name} is not installed")

    return find
