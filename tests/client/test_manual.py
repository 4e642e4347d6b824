"""What the manual shows runs."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def blocks(language, *pages):
    text = "".join((ROOT / page).read_text(encoding="utf-8") for page in pages)
    found = re.findall(rf"^```{language}\n(.*?)^```", text, flags=re.DOTALL | re.MULTILINE)
    assert found
    return found


@pytest.fixture(autouse=True)
def in_the_checkout(monkeypatch):
    monkeypatch.chdir(ROOT)


@pytest.mark.parametrize("code", blocks("python", "README.md", "docs/python.md"), ids=lambda _: "block")
def test_python_runs(code, capsys):
    exec(code, {})  # noqa: S102
    assert capsys.readouterr().out.startswith(("Converged", "True"))


SHELL = "".join(blocks("sh", "README.md", "docs/command-line.md", "examples/enzyme/README.md"))


@pytest.mark.parametrize("line", sorted(set(re.findall(r"^plantfit (.*)", SHELL, flags=re.MULTILINE))))
def test_commands_run(line, command):
    code, output, errors = command(*shlex.split(line))
    assert code == 0, errors
    assert output


def test_the_problem_file_that_is_shown_simulates(client, load_problem):
    page = "docs/problem-files.md"
    problem = load_problem(blocks("toml", page)[0], warm=blocks("csv", page)[0])
    assert client.check(problem).measurements == 4
    assert client.simulate(problem).trajectories["warm"]["S"][0] == 1.2
