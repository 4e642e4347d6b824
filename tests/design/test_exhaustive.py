"""Small cases against every plan that there is."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx

import plantfit
from tests.design.models import chain, chain_psi, chain_row, psi, times_of

KAPPAS = {"D": 0, "A": -1, "E": -math.inf, -2.5: -2.5, 0.5: 0.5}
TIMES = [0.25, 0.5, 1, 2, 3, 5, 8, 12]
CANDIDATES = list(itertools.product(TIMES, "AB"))
ROWS = {candidate: chain_row(*candidate) for candidate in CANDIDATES}


def best_of(plans, kappa):
    return max(psi([ROWS[candidate] for candidate in plan], kappa) for plan in plans)


@pytest.mark.parametrize("criterion", KAPPAS)
@pytest.mark.parametrize("samples", [2, 3, 4])
def test_times_and_names(client, criterion, samples):
    design = client.design(chain(), criterion=criterion, samples=samples, times=TIMES)
    best = best_of(itertools.combinations_with_replacement(CANDIDATES, samples), KAPPAS[criterion])
    assert chain_psi(design, KAPPAS[criterion]) == approx(best, rel=1e-6)


@pytest.mark.parametrize("criterion", "DAE")
@pytest.mark.parametrize("seed", range(6))
def test_random_regressions(client, criterion, seed):
    """Four regressors with no structure, so that exchanging one sample at a time has local optima."""
    rows = np.random.default_rng(seed).normal(size=(10, 4))
    inputs = {f"x{j}": {"times": list(range(10)), "values": rows[:, j]} for j in range(4)}
    problem = plantfit.Problem(
        parameters=dict.fromkeys("abcd", 1), inputs=inputs, outputs={"y": "a*x0 + b*x1 + c*x2 + d*x3"}
    )
    design = client.design(problem, criterion=criterion, samples=5, times=range(10))
    plans = np.array(list(itertools.combinations_with_replacement(range(10), 5)))
    found = psi(rows[np.array(times_of(design), int)], KAPPAS[criterion])
    assert found == approx(psi(rows[plans], KAPPAS[criterion]).max(), rel=1e-6)


@pytest.mark.parametrize("criterion", "DAE")
def test_spacing(client, criterion):
    design = client.design(chain(), criterion=criterion, samples=4, times=TIMES, spacing=1.5)
    plans = (plan for plan in itertools.combinations(CANDIDATES, 4) if min(np.diff([t for t, _ in plan])) >= 1.5)
    assert min(np.diff(times_of(design))) >= 1.5
    assert chain_psi(design, KAPPAS[criterion]) == approx(best_of(plans, KAPPAS[criterion]), rel=1e-6)


@pytest.mark.parametrize("criterion", "DAE")
@pytest.mark.parametrize("costs", [{"A": 2, "B": 3}, {"A": 2.5, "B": 5.5}, {"A": 3, "B": 2.1}])
def test_a_budget(client, criterion, costs):
    design = client.design(chain(), criterion=criterion, times=TIMES, costs=costs, budget=9)
    plans = (plan for count in (2, 3, 4) for plan in itertools.combinations_with_replacement(CANDIDATES, count))
    affordable = (plan for plan in plans if sum(costs[name] for _, name in plan) <= 9)
    assert design.cost == approx(sum(costs[sample.name] for sample in design.samples))
    assert design.cost <= 9
    assert chain_psi(design, KAPPAS[criterion]) == approx(best_of(affordable, KAPPAS[criterion]), rel=1e-6)


@pytest.mark.parametrize("criterion", "DAE")
def test_names_that_are_sampled_together(client, criterion):
    design = client.design(chain(), criterion=criterion, samples=3, times=TIMES, together={"hplc": ["A", "B"]})
    plans = (itertools.product(times, "AB") for times in itertools.combinations_with_replacement(TIMES, 3))
    assert [sample.name for sample in design.samples] == ["A", "B"] * 3
    assert chain_psi(design, KAPPAS[criterion]) == approx(best_of(plans, KAPPAS[criterion]), rel=1e-6)


def test_spacing_off_the_grid(client):
    design = client.design(chain(), samples=4, measure="B", window=[0, 20], spacing=0.7)
    early, late = np.meshgrid(np.linspace(0.5, 1.5, 101), np.linspace(6, 7, 101))
    rows = np.stack([chain_row(times, "B") for times in (early, early + 0.7, late, late + 0.7)]).transpose(2, 3, 0, 1)
    assert min(np.diff(times_of(design))) >= 0.7 * (1 - 1e-9)
    assert 1 <= chain_psi(design) / psi(rows, 0).max() < 1.0001


def test_a_window_that_is_just_wide_enough(client):
    design = client.design(chain(), samples=11, measure="B", window=[1, 4], spacing=0.3)
    assert times_of(design) == approx(np.linspace(1, 4, 11))
