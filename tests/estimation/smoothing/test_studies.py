"""Seeded simulations of the nylon example."""

import re

import numpy as np
import pytest
from pytest import approx

from tests.estimation.smoothing.nylon import EXAMPLE, TRUTH, by_shooting, exact_runs, simulated

MANUAL = EXAMPLE.parents[2] / "docs" / "smoothing.md"


def covers(estimate, truth):
    return estimate.lower <= truth <= estimate.upper


@pytest.mark.study
def test_the_intervals_of_nylon_cover(client):
    runs, random = exact_runs(), np.random.default_rng(0)
    fits = [client.fit(simulated(runs, random)) for _ in range(200)]
    assert all(fit.converged for fit in fits)
    rates = {name: np.mean([covers(fit.parameters[name], value) for fit in fits]) for name, value in TRUTH.items()}
    print(rates)
    assert all(0.9 <= rate <= 0.99 for rate in rates.values())


def test_intervals_cover_at_a_small_weight(smooth):
    """There the smooth takes up much of the noise, which the errors must allow for."""
    times, random, hits = np.linspace(0, 4, 15), np.random.default_rng(0), []
    for _ in range(200):
        fit = smooth(
            {"t": times, "x": 2 / (1 + 1.6 * times) + random.normal(0, 0.01, 15)},
            parameters={"k": 1, "x0": 1},
            states={"x": {"initial": "x0", "rate": "-k*x^2"}},
            smoothing={"weight": 0.1, "knot_density": 8},
        )
        hits.append([covers(fit.parameters["k"], 0.8), covers(fit.parameters["x0"], 2)])
    assert np.mean(hits, axis=0) == approx(0.945, abs=0.045)


@pytest.mark.study
def test_the_manual_has_the_errors_under_a_misreported_steam_level(client):
    """Campbell, Hooker and McAuley, 4.4: the low level of each run is off by a factor drawn from N(1, 0.2^2)."""
    random, errors = np.random.default_rng(0), {}
    for _ in range(30):
        problem = simulated(exact_runs(random.normal(1, 0.2, 6)), random, sigmas=(2.26, 4))
        methods = {
            "single shooting": by_shooting(problem),
            "smoothing, default weight": problem,
            "smoothing, known sigmas": problem.with_tables(fit={"covariance": "known"}),
        }
        for method, each in methods.items():
            fit = client.fit(each)
            assert fit.converged
            found = [
                (fit.values[name] / value - 1, covers(fit.parameters[name], value)) for name, value in TRUTH.items()
            ]
            errors.setdefault(method, []).append(found)
    figures = {}
    for method, found in errors.items():
        relative, hits = np.moveaxis(found, -1, 0)
        figures[method] = 100 * np.append(np.sqrt((relative**2).mean(axis=0)), hits.mean())
        print(f"| {method} |", *(f"{figure:.1f}% |" for figure in figures[method]))
    for method, measured in figures.items():
        row = re.search(rf"^\| {method} \|(.*)", MANUAL.read_text(encoding="utf-8"), flags=re.MULTILINE)[1]
        assert [float(cell) for cell in re.findall(r"[\d.]+", row)] == approx(measured, rel=0.03, abs=0.1)
