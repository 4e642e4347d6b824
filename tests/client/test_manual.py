"""What the manual shows runs, and prints what the manual says."""

import os
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import plantfit

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/*/README.md"))]
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?")


def name_of(page):
    return str(page.relative_to(ROOT))


def has_line(printed, line):
    """The same words, and numbers that agree to three digits."""
    words, numbers = NUMBER.sub("#", line).split(), [float(text) for text in NUMBER.findall(line)]
    return any(
        NUMBER.sub("#", other).split() == words
        and [float(text) for text in NUMBER.findall(other)] == pytest.approx(numbers, rel=2e-3)
        for other in printed.splitlines()
    )


def run_shell(text, command):
    """Runs the lines that need no other program and no server of their own."""
    printed = ""
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["cd"]:
            os.chdir(words[1])
        elif words[:1] == ["plantfit"] and not {"serve", "--server"} & set(words):
            arguments = [
                name for word in words[1:] for name in ("*.toml" in word and sorted(Path().glob(word))) or [word]
            ]
            code, output, errors = command(*arguments)
            assert code == 0, f"{line}\n{errors}"
            assert output
            printed += output + errors
    return printed


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=name_of)
def test_a_page_runs(page, command, capsys, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("node_modules"))
    monkeypatch.chdir(tmp_path)
    blocks = BLOCK.findall(page.read_text("utf-8"))
    for _, file, text in blocks:
        if file:
            Path(file).write_text(text, encoding="utf-8")
    printed, scope = "", {"__name__": "__main__"}
    for language, file, text in blocks:
        if file:
            assert Path(file).read_text("utf-8") == text
        elif language == "toml":
            tables = tomllib.loads(text)
            plantfit.Problem(**{key: tables[key] for key in tables if key != "experiments"})
        elif language == "sh":
            printed = run_shell(text, command)
        elif language == "python":
            exec(text, scope)  # noqa: S102
            printed = capsys.readouterr().out
        elif language == "output":
            assert [line for line in text.splitlines() if line and not has_line(printed, line)] == [], printed


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    def targets(page):
        links = re.findall(r"\]\(([^)#:]+)[)#]", BLOCK.sub("", page.read_text("utf-8")))
        return {(page.parent / link).resolve() for link in links}

    assert [(name_of(page), target.name) for page in PAGES for target in targets(page) if not target.exists()] == []
    assert {page.resolve() for page in ROOT.glob("docs/*.md")} <= targets(ROOT / "README.md")
