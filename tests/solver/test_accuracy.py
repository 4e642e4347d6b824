"""Every method against reference solutions, its order, and tolerances that follow the states."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import plantfit
from plantfit_service.solver.tableaus import DORMAND_PRINCE, ESDIRK34
from tests.solver.runs import IMPLICIT, INTEGRATORS, problem, simulated

DOW = Path(__file__).parents[2] / "examples" / "dow" / "problem.toml"
LOGISTIC = 'parameters.r = 1\nstates.x = { initial = 0.1, rate = "r*x*(1 - x)*(1 + cos(t))" }'


@pytest.mark.parametrize("integrator", IMPLICIT)
@pytest.mark.parametrize("name", ["akzo", "hires", "orego", "pollution", "rober", "vdpol"])
def test_stiff_reference_solutions(client, cases, name, integrator):
    reference = json.loads((cases / "ivp" / "reference.json").read_text())[name]["values"]
    stiff = plantfit.load(cases / "ivp" / f"{name}.toml")
    stiff.proto.solver.integrator = f"INTEGRATOR_{integrator.upper()}"
    trajectory = client.simulate(stiff).trajectories[0]
    assert {state: trajectory[state][0] for state in reference} == approx(reference, rel=1e-6, abs=0)


def _order_conditions(tableau, weights):
    """How far the weights miss each of Butcher's conditions, by order, up to 5."""
    a, c = tableau.array("matrix"), tableau.array("nodes")
    ac = a @ c
    trees = {
        1: [(c**0, 1)],
        2: [(c, 2)],
        3: [(c**2, 3), (ac, 6)],
        4: [(c**3, 4), (c * ac, 8), (a @ c**2, 12), (a @ ac, 24)],
        5: [(c**4, 5), (c**2 * ac, 10), (c * (a @ c**2), 15), (c * (a @ ac), 30), (ac**2, 20)],
    }
    trees[5] += [(a @ tree, 5 * density) for tree, density in trees[4]]
    return {order: max(abs(weights @ tree - 1 / density) for tree, density in each) for order, each in trees.items()}


@pytest.mark.parametrize(("tableau", "order", "embedded"), [(DORMAND_PRINCE, 5, 4), (ESDIRK34, 3, 4)])
def test_tableaus_meet_the_order_conditions(tableau, order, embedded):
    result = tableau.array("matrix")[-1]
    for weights, expected in ((result, order), (result - tableau.array("error"), embedded)):
        met = [each for each, miss in _order_conditions(tableau, weights).items() if miss < 1e-14]
        assert met == list(range(1, expected + 1))


def test_esdirk_is_l_stable():
    a = ESDIRK34.array("matrix")

    def amplification(z):
        return abs(np.linalg.solve(np.eye(4) - z * a, np.ones(4))[-1])

    assert max(amplification(1j * y) for y in np.geomspace(0.01, 1e6, 200)) <= 1
    assert amplification(-1e9) < 1e-8


@pytest.mark.parametrize(("integrator", "order"), [("bdf", 5), ("esdirk", 3), ("explicit", 5)])
def test_measured_order_of_states_and_sensitivities(client, integrator, order):
    times = np.linspace(0, 8, 41)
    phase = times + np.sin(times)
    exact = 1 / (1 + 9 * np.exp(-phase))
    steps, errors = [], []
    for rtol in np.geomspace(1e-7, 1e-11, 9):
        curves = simulated(client, LOGISTIC, times, integrator=integrator, rtol=rtol)
        steps.append(curves.work.steps)
        errors.append([abs(curves["x"] - exact).max(), abs(curves["x", "r"] - phase * exact * (1 - exact)).max()])
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == approx([order, order], abs=0.7)


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize("p", [1.0, 1e-6, 0.0, 1e9])
def test_sensitivities_meet_the_tolerance_where_the_states_sit_still(client, integrator, p):
    toml = f"""
        parameters.p = {p}
        states.x = {{ initial = 1, rate = "v" }}
        states.v = {{ initial = 0, rate = "25*(1 - x + (p - {p}))" }}
    """
    times = np.linspace(0, 4, 30)
    curves = simulated(client, toml, times, integrator=integrator)
    assert curves["x"] == approx(1)
    assert curves["x", "p"] == approx(1 - np.cos(5 * times), abs=1e-5)


@pytest.mark.parametrize("integrator", IMPLICIT)
@pytest.mark.parametrize("units", [(1, 1, 1, 1), (1e-12, 1, 1e9, 1), (1e9, 1e-15, 1, 1e-6), (1, 1e12, 1e-12, 1e9)])
def test_other_units_give_the_same_answer(client, integrator, units):
    a, b, c, hour = units
    toml = f"""
        parameters.k = {0.04 / hour}
        definitions = {{ a = "A/{a}", b = "B/{b}", c = "C/{c}" }}
        states.A = {{ initial = {a}, rate = "{a}*(-k*a + 1e4*b*c/{hour})" }}
        states.B = {{ initial = 0, rate = "{b}*(k*a - (3e7*b^2 + 1e4*b*c)/{hour})" }}
        states.C = {{ initial = 0, rate = "{c}*3e7*b^2/{hour}" }}
    """
    times = np.array([0.01, 1, 100])

    def rates(_, y):
        return [-0.04 * y[0] + 1e4 * y[1] * y[2], 0.04 * y[0] - 3e7 * y[1] ** 2 - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2]

    reference = solve_ivp(rates, (0, 100), [1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-16).y
    curves = simulated(client, toml, times * hour, integrator=integrator)
    for name, unit, expected in zip("ABC", units, reference, strict=False):
        assert curves[name] / unit == approx(expected, rel=1e-5, abs=0)


def test_a_tiny_oscillation_beside_a_large_state_is_followed(client):
    toml = 'states = { big = { initial = 1e5, rate = "0" }, x = { initial = 0, rate = "1e-14*cos(40*t)" } }'
    assert simulated(client, toml, [30])["x"] == approx(1e-14 * math.sin(1200) / 40, rel=1e-5, abs=0)


def test_a_state_that_is_only_rounding_error_does_no_harm(client):
    toml = """
        parameters = { a = 0.1, b = 0.3 }
        states.y = { initial = 1, rate = "-y" }
        states.x = { initial = 0, rate = "3*(a*y) - b*y" }
    """
    curves = simulated(client, toml, [5])
    assert abs(curves["x"]) < 1e-14
    assert curves.work.steps < 500


def test_a_state_can_have_its_own_tolerance(client):
    toml = 'states.x = {{ initial = 1, rate = "-x", atol = {} }}'
    assert simulated(client, toml.format(1e-40), [60])["x"] == approx(math.exp(-60), rel=1e-5, abs=0)
    assert simulated(client, toml.format(1e-3), [60]).work.steps < 60


def test_dow_keeps_to_its_root_with_no_options(client):
    dow = plantfit.load(DOW)
    total = 0.0
    for experiment, trajectory in zip(dow.proto.experiments, client.simulate(dow).trajectories, strict=True):
        assert min(trajectory["H"]) > 0
        for column in experiment.data.columns:
            total += ((np.array(trajectory[column.name])[list(column.rows) or slice(None)] - column.values) ** 2).sum()
    assert total == approx(17.5855, abs=1e-4)


@pytest.mark.parametrize("k", [1, 1e3, 1e6, 1e9])
def test_the_default_copes_with_any_stiffness(client, k):
    curves = simulated(client, f'parameters.k = {k}\nstates.x = {{ initial = 0, rate = "k*(sin(t) - x)" }}', [10])
    assert curves["x"] == approx(k * (k * math.sin(10) - math.cos(10) + math.exp(-10 * k)) / (k**2 + 1), rel=1e-6)
    assert curves.work.steps < 2000
    assert (curves.work.factorisations > 0) == (k > 1)


@pytest.mark.parametrize("k", [1e4, 1e5, 1e6])
@pytest.mark.parametrize("algebraic", ["", 'states.z = { equation = "z = 2*x" }'])
def test_the_sensitivity_to_a_fast_rate_does_not_lock_a_low_order(client, k, algebraic):
    toml = f'parameters.k = {k}\nstates.x = {{ initial = 0, rate = "k*(sin(t) - x)" }}\n{algebraic}'
    exact = (2 * k * math.sin(10) + (k**2 - 1) * math.cos(10)) / (k**2 + 1) ** 2
    for rtol in np.geomspace(5e-9, 2e-8, 10):
        curves = simulated(client, toml, [10], rtol=rtol)
        assert curves["x", "k"] == approx(exact, rel=1e-5, abs=0)
        assert curves.work.steps < 2000


def test_the_default_returns_to_the_explicit_method(client):
    toml = 'states.x = { initial = 0, rate = "1e5*exp(-5*t)*(1 - x) + cos(t)" }'
    chosen, implicit = (simulated(client, toml, [500], integrator=each) for each in ("auto", "bdf"))
    assert chosen["x"] == approx(implicit["x"], abs=1e-5)
    assert 0 < chosen.work.factorisations < implicit.work.factorisations / 4


def test_a_stiff_model_with_an_input_step_on_every_row(client):
    rows = np.arange(300.0)
    levels = 1 + 0.01 * np.sin(rows / 10)
    toml = f"""
        inputs.u = {{ times = {rows.tolist()}, values = {levels.tolist()} }}
        states.x = {{ initial = 0, rate = "(u - x)/100" }}
        states.y = {{ initial = 0, rate = "1e7*(x - y)" }}
    """
    step, state = expm(np.array([[-0.01, 0, 0.01], [1e7, -1e7, 0], [0, 0, 0]])), np.zeros(3)
    for level in levels:
        state = step @ [*state[:2], level]
    chosen, implicit = (simulated(client, toml, [300], integrator=each, rtol=1e-6) for each in ("auto", "bdf"))
    assert chosen["y"] == approx(state[1], rel=1e-5)
    assert chosen.work.rate_evaluations < implicit.work.rate_evaluations


@pytest.mark.parametrize("integrator", IMPLICIT)
def test_an_algebraic_state_is_accurate_between_steps(client, integrator):
    times = np.linspace(0, 20, 200)
    toml = 'parameters.w = 3\nstates.z = { equation = "z + z^3 = sin(w*t) + sin(w*t)^3" }'
    curves = simulated(client, toml, times, integrator=integrator)
    assert curves["z"] == approx(np.sin(3 * times), abs=1e-6)
    assert curves["z", "w"] == approx(times * np.cos(3 * times), abs=1e-5)


@pytest.mark.parametrize("shape", ["chain", "arrow", "dense"])
def test_large_linear_systems_match_the_matrix_exponential(client, shape):
    n, random = 40, np.random.default_rng(1)
    links = {"chain": np.eye(n, k=1), "arrow": np.outer(np.arange(n) == 0, np.arange(n) > 0), "dense": 1 - np.eye(n)}
    matrix = (links[shape] + links[shape].T) * 10 ** random.uniform(-1, 4, (n, n))
    matrix -= np.diag(matrix.sum(axis=0) + 0.1)
    states = {
        f"x{i}": {"initial": i % 3, "rate": " + ".join(f"{a!r}*x{j}" for j, a in enumerate(row.tolist()) if a)}
        for i, row in enumerate(matrix)
    }
    trajectory = client.simulate(plantfit.Problem(states=states), times=[1]).trajectories[0]
    assert [trajectory[name][0] for name in states] == approx(expm(matrix) @ (np.arange(n) % 3), rel=1e-6, abs=1e-8)


def test_a_late_start_loses_no_precision(client):
    toml = 'states.x = { initial = 1, rate = "1e9*(2 - x)" }\nexperiments = [{ start = 1.7e9 }]'
    assert simulated(client, toml, [1.7e9 + 1])["x"] == approx(2)


def test_too_many_steps_are_an_error(client):
    with pytest.raises(plantfit.SolveError, match="x needed more than max_steps"):
        client.simulate(problem('states.x = { initial = 0, rate = "cos(1000*t)" }', max_steps=100), times=[10])
