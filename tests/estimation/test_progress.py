"""FitStream, and how the command line shows it."""

import sys
from itertools import pairwise
from pathlib import Path

import pytest

import plantfit
from plantfit.cli import progress
from plantfit.cli.main import main

ENZYME = Path(__file__).parents[2] / "examples/enzyme/problem.toml"


def test_each_iteration_is_reported_and_the_result_is_the_same(client):
    problem, reports = plantfit.load(ENZYME), []
    result = client.fit(problem, progress=reports.append)
    assert [report.done for report in reports] == list(range(1, result.work.iterations + 1))
    assert all(later.criterion < earlier.criterion * 1.001 for earlier, later in pairwise(reports))
    assert reports[-1].criterion == pytest.approx(5.1379e-4, rel=1e-3)
    assert result.parameters == client.fit(problem).parameters


def test_a_stream_fails_as_the_plain_call_does(client):
    with pytest.raises(plantfit.InputError, match="needs measurements"):
        client.fit(plantfit.Problem(parameters={"a": 1}, outputs={"y": "a"}), progress=print)


def test_a_terminal_gets_a_bar_that_is_cleared(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["fit", str(ENZYME)]) == 0
    output, errors = capsys.readouterr()
    assert "-] iteration 1, criterion 0." in errors
    assert errors.endswith(progress.ERASE_LINE)
    assert output.startswith("Converged")


def test_a_log_gets_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    assert main(["fit", str(ENZYME)]) == 0
    errors = capsys.readouterr().err
    assert "progress: iteration 2, criterion 0." in errors
    assert "\r" not in errors
