"""Multistart, remedies, regularisation and the L1 start. The data are simulated."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import plantfit
from plantfit_service.estimation.fit import fit
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.model.cache import ModelCache
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.stop import Stop
from tests.estimation.oscillator import oscillator
from tests.estimation.reactions import TIMES, TRUTH, curves, each, noisy, reaction
from tests.findings import kinds

ENZYME = Path(__file__).parents[2] / "examples/enzyme/problem.toml"


def regression(expression, values, parameters, **options):
    data = {"t": TIMES, "y": values + np.random.default_rng(0).normal(0, 0.02, len(TIMES))}
    return plantfit.Problem(parameters=parameters, outputs={"y": expression}, experiments=[{"data": data}], fit=options)


def wave(**options):
    return regression("sin(w*t)", np.sin(3 * TIMES), {"w": {"value": 1, "lower": 0.5, "upper": 5}}, **options)


def test_multistart_finds_each_minimum_that_a_fine_grid_has(client):
    problem, reports = wave(starts=60), []
    result = client.fit(problem, progress=reports.append)
    grid, measured = np.linspace(0.5, 5, 4501), np.array(result.residuals[0].measured)
    costs = np.pad(np.square(np.sin(grid[:, None] * TIMES) - measured).sum(axis=1), 1, constant_values=np.inf)
    dips = (costs[1:-1] < costs[:-2]) & (costs[1:-1] < costs[2:])
    assert sorted(minimum.values[0] for minimum in result.minima) == approx(grid[dips], abs=1e-3)
    assert result.values["w"] == result.minima[0].values[0] == approx(3, abs=0.01)
    assert sum(minimum.starts for minimum in result.minima) + result.failed_starts == 60
    assert result.initial_sum_of_squares == approx(costs[501])
    assert (reports[0].stage, reports[0].total) == ("start", 60)
    assert "rival_minimum" not in kinds(result)


def test_multistart_depends_on_the_seed_and_not_on_the_threads(client):
    first, other = client.fit(wave(starts=9, seed=1)), client.fit(wave(starts=9, seed=2))
    serial = fit(read_problem(wave(starts=9, seed=1).proto, ModelCache()))
    assert [(m.criterion, m.starts) for m in first.minima] == [(m.criterion, m.starts) for m in serial.record.minima]
    assert first.minima != other.minima


def test_a_mirror_image_is_a_rival_but_an_undetermined_direction_is_not(client):
    values = np.exp(-TIMES) + np.exp(-0.2 * TIMES)
    mirrored = client.fit(regression("exp(-a*t) + exp(-b*t)", values, {"a": 0.6, "b": 0.5}, starts=12))
    assert mirrored.minima[0].values == approx(mirrored.minima[1].values[::-1], rel=1e-4)
    assert "rival_minimum" in kinds(mirrored)
    product = client.fit(regression("exp(-a*b*t)", np.exp(-TIMES), {"a": 0.6, "b": 0.5}, starts=12))
    assert [minimum.starts for minimum in product.minima] == [12]


def test_multistart_survives_a_start_at_which_the_model_blows_up(client):
    times = np.linspace(0, 1.5, 7)
    problem = plantfit.Problem(
        parameters={"k": 1},
        states={"x": {"initial": 1, "rate": "k*x^2"}},
        experiments=[{"data": {"t": times, "x": 1 / (1 - 0.5 * times)}}],
        fit={"starts": 8},
    )
    result = client.fit(problem)
    assert result.values["k"] == approx(0.5)
    assert result.failed_starts >= 4


@pytest.mark.parametrize("start", [(113.4, 0.058, 5.7), (95.4, 0.029, 2.43)])
def test_remedies_leave_the_enzymes_plateau(client, start):
    problem = plantfit.load(ENZYME).with_values(dict(zip(("k1", "k2", "k3"), start, strict=True)))
    result = client.fit(problem)
    assert result.converged
    assert each(result) == approx([0.68330, 0.31156, 0.21184], abs=1e-4)
    assert [attempt.chosen for attempt in result.attempts] == [False] * (len(result.attempts) - 1) + [True]
    assert "remedies" in kinds(result)
    problem.proto.fit.remedies = False
    unaided = client.fit(problem)
    assert unaided.sum_of_squares > 0.1
    assert not unaided.attempts


def test_a_point_that_rounding_blurs_is_no_optimum(client):
    result = client.fit(regression("sin(k*t)", np.sin(TIMES), {"k": 1e21}).with_tables(fit={"remedies": False}))
    assert result.stop_reason == "stalled"
    assert "rounding alone" in result.stop_message


def test_remedies_notice_a_converged_search_that_has_lost_a_parameter(client):
    problem = regression("a + exp(-k*t)", 1 + np.exp(-TIMES), {"a": 2, "k": 300})
    assert each(client.fit(problem)) == approx([1, 1], abs=0.05)


def test_a_stall_that_nothing_mends_is_still_a_stall(client):
    result = client.fit(regression("if(a > 1e9, 1, 0)", np.ones(32), {"a": 1}))
    assert not result.converged
    assert "None of these did better" in result.warnings[kinds(result).index("remedies")].message


def test_a_healthy_fit_tries_nothing_more(client):
    assert not client.fit(plantfit.load(ENZYME)).attempts


@pytest.mark.study
def test_enzyme_from_starts_that_are_off_by_up_to_thirty(client):
    problem, random = plantfit.load(ENZYME), np.random.default_rng(0)
    for _ in range(200):
        start = {each.name: each.value * 30 ** random.uniform(-1, 1) for each in problem.proto.model.parameters}
        result = client.fit(problem.with_values(start))
        assert result.converged, start
        assert result.sum_of_squares < 5.14e-4, start


def test_the_regularisation_path_is_ridge_regression(client):
    result = client.fit(regression("a + b*t", 1 + TIMES, {"a": 2, "b": 4}, regularisation=[100, 1, 0]))
    design, values = np.vander(TIMES, 2, increasing=True), np.array(result.residuals[0].measured)
    for step, weight in zip(result.regularisation_path, [100, 1, 0], strict=True):
        penalty = weight * np.diag([1 / 4, 1 / 16])
        expected = np.linalg.solve(design.T @ design + penalty, design.T @ values + penalty @ [2, 4])
        assert (step.weight, step.values) == (weight, approx(expected))
        assert step.criterion == approx(np.square(design @ expected - values).sum())
        assert step.distance == approx(np.linalg.norm(expected / [2, 4] - 1))
    assert each(result) == approx(expected)
    assert "regularised" not in kinds(result)


def test_a_weight_that_stays_is_flagged(client):
    result = client.fit(regression("a*b*t", TIMES, {"a": 2, "b": 2}, regularisation=1e-3))
    assert each(result) == approx([1, 1], abs=0.01)
    assert "regularised" in kinds(result)
    assert result.sum_of_squares == approx(result.criterion - 1e-3 * 0.5, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"covariance": "full"}])
def test_l1_as_the_start_lists_outliers_and_ends_at_least_squares(client, options):
    values = noisy(0)
    values[5, 0] += 0.5
    result = client.fit(reaction(values, fit=options | {"l1_start": True}))
    assert each(result) == approx(each(client.fit(reaction(values, fit=options))), rel=1e-4)
    assert max(result.outliers, key=lambda outlier: outlier.deviations).fitted == approx(curves(TRUTH)[5, 0], abs=0.01)
    assert "outliers" in kinds(result)


@pytest.mark.parametrize(
    "options",
    [
        {"starts": 50},
        {"method": "multiple_shooting"},
        {"method": "multiple_shooting", "covariance": "full"},
        {"l1_start": True},
        {"regularisation": [10, 1, 0]},
        {"constraints": ["a <= b"]},
    ],
    ids=str,
)
def test_a_stop_at_any_stage_gives_the_best_point_so_far(options):
    stop = Stop()
    problem = read_problem(oscillator([0.3, 0.4, 2.5], **options).proto, ModelCache())
    result = fit(problem, stop, lambda _: stop.request())
    assert result.minimum.outcome is Outcome.STOPPED
    assert np.isfinite(result.sum_of_squares)
    assert result.trajectories


def test_too_many_starts_are_refused_at_once(client):
    with pytest.raises(plantfit.UnavailableError, match=r"fit\.starts"):
        client.fit(wave(starts=2**32 - 1))
