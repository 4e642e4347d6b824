"""Kristensen's fed-batch fermenter: the example, and a designed feed against his growth-optimal one."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import plantfit
from tests.design.models import errors_of

FOLDER = Path(__file__).parents[2] / "examples" / "fermenter"
SIMULATION = runpy.run_path(str(FOLDER / "make_data.py"))
KINETICS = np.array([1, 0.03, 0.5])
SIGMAS = np.array([0.1, 0.0316])


def course(feed, knots, times, kinetics=KINETICS):
    """[time, X S V] by SciPy, for a function feed(t) that is smooth between the knots."""

    def rates(time, state, latest):
        x, s, v = state
        growth, flow = kinetics[0] * s / (kinetics[2] * s**2 + s + kinetics[1]), feed(min(time, latest))
        return [growth * x - flow * x / v, -2 * growth * x + flow * (10 - s) / v, flow]

    state, values, times = [1, 0.245, 1], np.empty((len(times), 3)), np.array(times)
    for first, last in zip(knots, [*knots[1:], 3.8], strict=True):
        run = solve_ivp(
            rates, (first, last), state, "LSODA", args=(last - 1e-12,), rtol=1e-10, atol=1e-12, dense_output=True
        )
        if (inside := (times >= first) & (times <= last)).any():
            values[inside] = run.sol(times[inside]).T
        state = run.y[:, -1]
    return values


def information(feed, knots, times):
    """On the logarithms of the kinetic parameters, from X and S."""
    changes = [
        course(feed, knots, times, KINETICS * (1 + step)) - course(feed, knots, times, KINETICS * (1 - step))
        for step in 1e-6 * np.eye(3)
    ]
    rows = np.array([(change[:, :2] / SIGMAS).ravel() / 2e-6 for change in changes])
    return rows @ rows.T


@pytest.fixture(scope="module")
def design(client):
    return client.design(plantfit.load(FOLDER / "feed.toml"), starts=2)


@pytest.fixture(scope="module")
def planned(design):
    """The feed, its knots and the times of the samples."""
    profile = design.runs[0].inputs[0]
    times = [sample.time for sample in design.samples if sample.name == "X"]
    return (lambda time: profile.values[np.searchsorted(profile.times, time, "right") - 1]), profile.times, times


def test_the_example_recovers_the_values_behind_its_data(client):
    fit = client.fit(plantfit.load(FOLDER / "problem.toml"))
    truth = {"mu_max": 1, "K1": 0.03} | {
        f"{name}[{run}]": value
        for run, start in SIMULATION["STARTS"].items()
        for name, value in zip(("X0", "S0", "V0"), start, strict=True)
    }
    assert fit.converged
    for name, value in truth.items():
        assert fit.parameters[name].value == approx(value, abs=3 * fit.parameters[name].standard_error)
        assert fit.parameters[name].standard_error < 0.1 * value


def test_the_designed_feed_keeps_its_limits_and_its_promise(design, planned):
    _, substrate, volume = course(*planned[:2], np.linspace(0, 3.8, 2001)).T
    assert max(volume.max() / 5.1, substrate.max() / 5) < 1 + 1e-4
    assert len(planned[2]) == 30
    assert min(np.diff(planned[2])) > 0.05 - 1e-9
    assert errors_of(design) == approx(KINETICS * np.sqrt(np.linalg.inv(information(*planned)).diagonal()), rel=1e-3)


def test_the_designed_feed_beats_the_growth_optimal_one(planned):
    """That holds the substrate still, so it gives the growth rate there and nothing else, whenever it is sampled."""
    every_slot = np.linspace(0.05, 3.8, 76)
    usual = information(lambda time: SIMULATION["growth_optimal_feed"](time, 1, 1), [0], every_slot)
    assert np.linalg.det(information(*planned)) > 1e6 * np.linalg.det(usual)


def test_it_also_beats_that_feed_in_the_same_steps_with_its_own_best_samples(client, design, planned):
    knots = np.array(planned[1])
    levels = SIMULATION["growth_optimal_feed"](knots + 3.8 / 16, 1, 1)
    stepped = [{"name": "usual", "inputs": {"F": {"times": knots, "values": levels}}}]
    problem = plantfit.load(FOLDER / "feed.toml").with_tables(experiments=stepped)
    usual = client.design(problem, inputs=[], bounds=[])
    assert usual.samples[0].experiment == "usual"
    assert (np.array(errors_of(design)) < 0.8 * np.array(errors_of(usual))).all()


def test_the_promised_errors_match_those_of_500_refits(client, design, planned):
    problem, times = plantfit.load(FOLDER / "feed.toml"), planned[2]
    truth, rng, estimates = course(*planned)[:, :2], np.random.default_rng(0), []
    for _ in range(500):
        x, s = (truth + SIGMAS * rng.normal(size=truth.shape)).T
        run = {"inputs": design.runs[0].inputs, "data": {"t": times, "X": x, "S": s}}
        fit = client.fit(problem.with_tables(experiments=[run]))
        assert fit.converged
        estimates.append([parameter.value for parameter in fit.parameters])
    assert np.std(estimates, axis=0, ddof=1) == approx(errors_of(design), rel=0.15)
