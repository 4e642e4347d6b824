"""The example folder, through the command line, against an independent solver's F and p values."""

import json
import re
import shlex
from pathlib import Path

import pytest
from pytest import approx

import plantfit
from plantfit.cli.main import main

ROOT = Path(__file__).parents[2]
FILES = [str(ROOT / "examples" / "barnes" / f"{name}.toml") for name in ("I", "II", "III", "IV")]


@pytest.fixture
def readme_command(monkeypatch):
    monkeypatch.chdir(ROOT)
    text = Path("examples/barnes/README.md").read_text(encoding="utf-8")
    return shlex.split(re.search(r"^plantfit (.*)", text, flags=re.MULTILINE)[1])


def test_the_published_comparison(readme_command, capsys):
    assert main([*readme_command, "--json"]) == 0
    response = json.loads(capsys.readouterr().out)
    sums = {each["name"]: each["sum_of_squares"] for each in response["candidates"]}
    assert list(sums) == ["II", "I", "III", "IV"]
    assert sums == approx({"I": 0.0518495, "II": 0.0559157, "III": 0.1016752, "IV": 0.1644614}, abs=2e-7)
    assert {(t["smaller"], t["larger"]): (t["statistic"], t["p_value"]) for t in response["f_tests"]} == {
        ("II", "I"): (approx(0.627, abs=5e-4), approx(0.547, abs=5e-4)),
        ("III", "I"): (approx(15.375, abs=1e-3), approx(0.0012, abs=5e-5)),
        ("IV", "I"): (approx(11.583, abs=1e-3), approx(0.0003, abs=5e-5)),
        ("IV", "II"): (approx(34.94, abs=5e-3), approx(1e-5, abs=5e-6)),
        ("IV", "III"): (approx(5.249, abs=1e-3), approx(0.017, abs=5e-4)),
    }
    assert response["rival_tests"] == [{"first": "II", "second": "III", "super_model": "I", "preferred": "II"}]
    assert (response["verdict"]["preferred"], response["warnings"]) == ("II", [])


def test_the_text_opens_with_the_verdict(readme_command, capsys):
    assert main([*readme_command, "--split", "--reduce", "prey0=1", "--reduce", "k3"]) == 0
    text = capsys.readouterr().out
    assert text.startswith("The data prefer II.")
    assert re.search(r"II +I +0\.627\d +0\.547 +2, 16 +3\.634 +not rejected", text)
    assert re.search(r"prey0 +1 .* yes", text)
    assert "split data" in text


def test_nesting_is_not_guessed_from_counts(client):
    assert not client.discriminate(map(plantfit.load, FILES)).f_tests


def test_a_larger_model_with_a_hopeless_start_begins_at_the_smaller_optimum(client):
    lost = plantfit.load(FILES[0]).with_values({"k1": 30, "k2": 60, "k3": 40, "k4": 35})
    result = client.discriminate([lost, plantfit.load(FILES[3])], nested=[("IV", "I")])
    assert result.candidates["I"].sum_of_squares == approx(0.0518495, abs=2e-7)


def test_a_smaller_model_with_a_hopeless_start_is_not_rejected_for_it(client):
    lost = plantfit.load(FILES[1]).with_values({"k1": 30, "k2": 60, "k3": 40, "k4": 35})
    result = client.discriminate([plantfit.load(FILES[0]), lost], nested=[("II", "I")])
    assert result.verdict.preferred == "II"


@pytest.mark.parametrize("fit", [{"starts": 3}, {"method": "multiple_shooting"}], ids=str)
def test_other_searches_give_the_same_test(client, fit):
    candidates = [plantfit.load(file).with_tables(fit=fit) for file in FILES[:2]]
    assert client.discriminate(candidates, nested=[("II", "I")]).f_tests[0].statistic == approx(0.627, abs=5e-4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--nested", "I:II"], "'I' estimates 6 parameters and 'II' 4"),
        (["--nested", "V:I"], "there is no candidate 'V'"),
        (["--overlap"], "needs the data's sigmas"),
        ([FILES[0]], "two candidates would be named"),
    ],
)
def test_bad_arguments(flags, message, capsys):
    assert main(["discriminate", *FILES, *flags]) == 2
    assert message in capsys.readouterr().err


def test_the_cases_as_published_have_different_data(cases, capsys):
    assert main(["discriminate", str(cases / "barnes" / "I.toml"), str(cases / "barnes" / "II.toml")]) == 2
    assert "(only one has t = 0) is 10 here, but 11 in 'I'" in capsys.readouterr().err
