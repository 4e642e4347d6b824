"""Every command writes one self-contained page, with its warnings first."""

import math
import re
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest
from pytest import approx

import plantfit
from plantfit.report import curves
from plantfit.report.subject import Subject
from plantfit.v1.fit_pb2 import FitResponse

EXAMPLES = Path(__file__).parents[2] / "examples"
NOISE = "[noise]\nx = 0.01\n"


class Page(HTMLParser):
    """The words of a page, its tags, its links, and the number of plots under each heading."""

    def __init__(self, path):
        super().__init__()
        self.words, self.tags, self.links, self.plots = "", [], [], {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key.endswith(("href", "src"))]
        if tag == "svg":
            self.plots[next(reversed(self.plots))] += 1

    def handle_data(self, data):
        self.words += data
        if self.tags[-1:] == ["h2"] and data.strip():
            self.plots[data] = 0


@pytest.fixture
def report(command, tmp_path):
    def run(*arguments, code=0):
        found, _, errors = command(*arguments, "--report", tmp_path / "out.html", "--csv", tmp_path / "tables")
        assert found == code, errors
        assert list((tmp_path / "tables").rglob("*.csv"))
        page = Page(tmp_path / "out.html")
        assert all(link.startswith(("#", "data:")) for link in page.links)
        assert not {"script", "link", "iframe"} & set(page.tags)
        return page

    return run


@pytest.mark.parametrize(
    ("arguments", "more", "plots"),
    [
        (["check"], "", {"Data": 1}),
        (["simulate", "--sensitivities"], "", {"States and outputs": 1, "Sensitivities": 1}),
        (["design"], "[design]\nsamples = 2", {"The plan": 1, "What the plan gains": 1}),
        (["track"], NOISE, {"Tracked parameters": 1, "States": 1, "Innovations": 1}),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_each_command_draws_what_applies(report, decay, arguments, more, plots):
    assert report(*arguments, decay(more)).plots.items() >= plots.items()


def test_an_assessment_shows_its_fit_and_its_analyses(report):
    page = report("assess", EXAMPLES / "enzyme/problem.toml", "--profiles", "--curvature", "--grid", "k1,k2")
    expected = {"Fit over the data": 3, "Profiles": 3, "Level sets": 1, "Correlations": 1, "Singular-vector map": 1}
    assert page.plots.items() >= (expected | {"Residuals": 1, "Curvature": 0}).items()
    assert re.search(r"k10\.683\d*0\.0246", page.words)
    assert "no bands" not in page.words


def test_a_ranking_shows_the_overlap_bands(report, decay, tmp_path):
    rival = tmp_path / "rival.toml"
    rival.write_text(decay(NOISE, ("-k*x", "-k*x^2")).read_text())
    page = report("discriminate", decay(NOISE), rival, "--overlap")
    assert page.plots.items() >= {"Ranking": 1, "Fits over the data": 1, "Overlap": 2}.items()


def test_warnings_come_first_and_text_stays_text(report, decay, tmp_path):
    name = "<script>$\\\\alpha{</svg>"
    file = decay("[fit]\nmax_iterations = 1", ('"batch"', f'"{name}"'))
    (tmp_path / "batch.csv").write_text("t,x,<b>pH\n1,0.6,7\n2,0.37,7\n3,0.2,7\n")
    words = report("fit", file, tmp_path / "absent.toml", code=2).words
    for alert in ("absent.toml gave no result", "Not converged", "column '<b>pH' is left out"):
        assert words.index(alert) < words.index("Estimates")
    assert "x in experiment <script>$\\alpha{</svg>" in words


def test_the_warnings_of_a_replay_are_shown(report, decay, tmp_path):
    file = decay(NOISE, ("value = 1,", "value = 0.5,"))
    rows = (f"{time},{math.exp(-0.5 * time) + (time == 5)}\n" for time in range(1, 8))
    (tmp_path / "batch.csv").write_text("t,x\n" + "".join(rows))
    assert re.search(r"t = 5: .*spike.*Estimates at t = 7", report("track", file).words, re.DOTALL)


def test_curves_are_fine_and_their_bands_are_the_closed_form(client, decay):
    problem = plantfit.load(decay(f'{NOISE}[fit]\ncovariance = "known"'))
    [run] = curves.fitted_curves(client.fit(problem), problem, Subject(None, [problem], client))
    error = 0.01 / math.sqrt(sum((time * math.exp(-0.5 * time)) ** 2 for time in (1, 2, 3)))
    assert len(run.times) > 100
    expected = [math.exp(-0.5 * time) * (1 + 1.959964 * time * error) for time in run.times]
    assert run.series["x"].confidence_upper == approx(expected, rel=1e-4)


def test_experiments_of_one_time_share_a_parity_plot(client, tmp_path):
    runs = [{"inputs": {"u": u}, "data": {"t": [0], "y": [2 * u + 0.1 * (-1) ** u]}} for u in range(5)]
    problem = plantfit.Problem(parameters={"a": 1}, inputs={"u": 0}, outputs={"y": "a*u"}, experiments=runs)
    plantfit.write_report(tmp_path / "out.html", client.fit(problem), problem, client)
    assert Page(tmp_path / "out.html").plots["Fit over the data"] == 1


def test_a_saved_result_needs_no_server_and_an_empty_one_no_data(tmp_path):
    stored = plantfit.load_result(Path(__file__).parents[1] / "stored" / "fit.json")
    for result, plots in ((stored, 6), (plantfit.FitResult(FitResponse()), None)):
        plantfit.write_report(tmp_path / "out.html", result)
        assert Page(tmp_path / "out.html").plots.get("Fit over the data") == plots


def test_without_matplotlib_the_command_says_so_at_once(command, decay, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    code, output, errors = command("fit", decay(), "--report", tmp_path / "out.html")
    assert (code, output) == (2, "")
    assert "pip install matplotlib" in errors
