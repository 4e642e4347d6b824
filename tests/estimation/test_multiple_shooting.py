"""Multiple shooting, through the client and the server. The data are simulated."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import plantfit
from plantfit_service.estimation.multiple_shooting.condensing import Condensed
from plantfit_service.estimation.multiple_shooting.segments import Piece
from tests.estimation.oscillator import finds_truth, oscillator, starts
from tests.estimation.reactions import each, noisy, reaction
from tests.findings import kinds

SHOOTING = {"method": "multiple_shooting", "remedies": False}
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("measured", ["VR", "V"])
def test_it_finds_the_oscillators_truth_where_single_shooting_does_not(client, measured):
    start, reports = [1.04, 0.02, 8.64], []
    assert not finds_truth(client.fit(oscillator(start, measured, remedies=False)))
    result = client.fit(oscillator(start, measured, **SHOOTING), progress=reports.append)
    assert finds_truth(result)
    assert result.initial_sum_of_squares > 100 * result.sum_of_squares
    assert {report.stage for report in reports} == {"multiple shooting", "iteration"}


@pytest.mark.study
def test_its_rate_of_success(client):
    single, multiple = (
        sum(finds_truth(client.fit(oscillator(start, **options))) for start in starts(30))
        for options in ({"remedies": False}, SHOOTING)
    )
    assert multiple >= 28 > single + 3


@pytest.mark.parametrize(("name", "expected"), [("enzyme", 5.1379e-4), ("dow", 0.28337)])
def test_daes_reach_their_published_optima(client, name, expected):
    problem = plantfit.load(EXAMPLES / name / "problem.toml")
    problem.proto.fit.MergeFrom(plantfit.Problem(fit=SHOOTING).proto.fit)
    result = client.fit(problem)
    assert result.converged, result.stop_message
    assert result.sum_of_squares == approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"covariance": "full"}, {"loss": "huber"}, {"constraints": ["k1 = 3*k2"]}, {"l1_start": True}]
)
@pytest.mark.parametrize("segments", [1, 1000])
def test_every_criterion_keeps_its_answer(client, options, segments):
    single = client.fit(reaction(noisy(0), fit=options))
    multiple = client.fit(reaction(noisy(0), fit=options | SHOOTING | {"segments": segments}))
    assert each(multiple) == approx(each(single), rel=1e-4)
    assert each(multiple, "standard_error") == approx(each(single, "standard_error"), rel=1e-3)


def test_a_model_too_unstable_for_one_solve(client):
    """Bock's example: x = sin(p t), from which errors grow as exp(60 t)."""
    times = np.linspace(0, 1, 31)
    values = np.sin(np.pi * times) + np.random.default_rng(0).normal(0, 0.02, 31)
    problem = plantfit.Problem(
        parameters={"p": 1},
        states={"x": {"initial": 0, "rate": "v"}, "v": {"initial": "pi", "rate": "3600*x - (3600 + p^2)*sin(p*t)"}},
        experiments=[{"data": {"t": times, "x": values}}],
        fit={"method": "multiple_shooting"},
    )
    result = client.fit(problem)
    assert result.converged, result.stop_message
    assert result.values["p"] == approx(np.pi, abs=0.03)
    assert result.trajectories[0]["x"] == approx(np.sin(np.pi * times), abs=0.05)
    assert "unstable" in kinds(result)


def test_doses_inputs_and_each_experiments_own_parameter(client):
    """The segments alone must agree with the closed form, or the last search would have work to do."""
    times = np.arange(13) / 2

    def curve(start):
        doses = sum(np.exp(-0.5 * (times - at)) * (times >= at) for at in (1.5, 3))
        return start * np.exp(-0.5 * times) + doses + 2 * (1 - np.exp(-0.5 * (times - 4))) * (times >= 4)

    problem, reports = (
        plantfit.Problem(
            parameters={"k": {"value": 3, "scale": "log"}, "x0": {"value": 1, "per_experiment": True}},
            inputs={"u": {"times": [0, 4], "values": [0, 1]}},
            states={"x": {"initial": "x0", "rate": "u - k*x", "positive": True}},
            events={"dose": {"at": [1.5, 3], "set": {"x": "x + 1"}}},
            experiments=[{"data": {"t": times, "x": curve(start)}} for start in (2, 5)],
            fit=SHOOTING | {"segments": 12},
        ),
        [],
    )
    assert each(client.fit(problem, progress=reports.append)) == approx([0.5, 2, 5], rel=1e-6)
    assert [report.criterion for report in reports if report.stage == "multiple shooting"][-1] < 1e-6


def test_condensing_solves_the_whole_linear_problem():
    random, (nodes, n, p, rows) = np.random.default_rng(0), (4, 2, 3, 3)
    pieces = [Piece(random.normal(size=(rows, n + p + 1)), random.normal(size=(n, n + p + 1)), None) for _ in range(5)]
    gaps, weights = random.normal(size=(nodes, n)), np.array([2.0, 30.0])
    whole = []
    for k, piece in enumerate(pieces):
        block = np.vstack([piece.misfits, weights[:, None] * piece.end])
        by_nodes = np.zeros((rows + n, nodes + 2, n))
        by_nodes[:, k], by_nodes[rows:, k + 1] = block[:, :n], -np.diag(weights)
        block[rows:, -1] = weights * gaps[k % nodes]
        whole += list(np.hstack([by_nodes[:, 1:-1].reshape(rows + n, -1), block[:, n:]])[: rows + n * (k < nodes)])
    expected = np.linalg.lstsq(np.array(whole)[:, :-1], -np.array(whole)[:, -1])[0]
    condensed = Condensed(pieces, gaps, weights)
    step = np.linalg.lstsq(condensed.table[:, :-1], -condensed.table[:, -1])[0]
    assert np.append(condensed.node_steps(step), step) == approx(expected)


def test_a_model_without_rates_is_refused(client):
    problem = plantfit.Problem(
        parameters={"a": 1}, outputs={"y": "a"}, experiments=[{"data": {"t": [1], "y": [1]}}], fit=SHOOTING
    )
    with pytest.raises(plantfit.InputError, match="needs a model with a differential state"):
        client.fit(problem)
