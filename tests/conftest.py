"""Fixtures for all tests."""

from pathlib import Path

import pytest

import plantfit

CASES = Path(__file__).parents[2] / "shared" / "cases"


@pytest.fixture(scope="session")
def client():
    """The real client, on a real server in this process."""
    with plantfit.Client.embedded() as embedded:
        yield embedded


@pytest.fixture(scope="session")
def cases():
    """The folder of published cases, whose data belong to others and lie beside the checkout."""
    if not CASES.is_dir():
        pytest.skip("the published cases are not in ../shared/cases")
    return CASES


@pytest.fixture
def write_problem(tmp_path):
    """`write_problem(toml, run="t,x\\n...")` writes problem.toml and run.csv, and returns the former's path."""

    def write(toml, **tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        path = tmp_path / "problem.toml"
        path.write_text(toml, encoding="utf-8")
        return path

    return write


@pytest.fixture
def load_problem(write_problem):
    """Like `write_problem`, but returns the loaded problem."""
    return lambda toml, **tables: plantfit.load(write_problem(toml, **tables))
