"""Awkward models of real equipment, with no options set, against closed forms or SciPy."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import plantfit
from tests.solver.runs import IMPLICIT, INTEGRATORS, simulated
from tests.solver.test_accuracy import DOW

every_implicit = pytest.mark.parametrize("integrator", IMPLICIT)


@every_implicit
@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
@pytest.mark.parametrize("half", [1e-3, 1e-6, 1e-9, 1e-14])
def test_a_substrate_runs_out_and_stays_out(client, integrator, rtol, half):
    toml = f"""
        parameters = {{ V = 1, K = {half} }}
        states.S = {{ initial = 10, rate = "-V*S/(K + S)" }}
        states.P = {{ initial = 0, rate = "V*S/(K + S)" }}
    """
    curves = simulated(client, toml, [20], integrator=integrator, rtol=rtol)
    assert (curves["S"], curves["P"]) == approx((0, 10), abs=10 * rtol)
    assert curves["P", "V"] == approx(0, abs=100 * rtol)


@every_implicit
@pytest.mark.parametrize("guess", [1e-7, 1, 1e-14, 0])
def test_titration_through_eleven_decades(client, integrator, guess):
    toml = f"""
        parameters.Ka = 1.8e-5
        states.base = {{ initial = 0, rate = "0.01" }}
        states.H = {{ guess = {guess}, equation = "H + base = 1e-14/H + 0.1*Ka/(Ka + H)", positive = true }}
        outputs.pH = "-log10(H)"
    """
    times = np.array([0, 5, 9.99, 10, 10.001, 15, 100])

    def exact(time):
        return brentq(lambda x: 10**-x + 0.01 * time - 10 ** (x - 14) - 1.8e-6 / (1.8e-5 + 10**-x), 0, 15, xtol=1e-13)

    assert simulated(client, toml, times, integrator=integrator)["pH"] == approx([exact(t) for t in times], abs=1e-5)


@pytest.mark.parametrize("integrator", IMPLICIT)
def test_a_reactor_ignites(client, integrator):
    toml = """
        definitions.r = "7.2e10*exp(-8750/T)*c"
        states.c = { initial = 0.9, rate = "1 - c - r" }
        states.T = { initial = 325, rate = "350 - T + 209*r + 2.09*(305 - T)" }
    """

    def rates(_, y):
        r = 7.2e10 * math.exp(-8750 / y[1]) * y[0]
        return [1 - y[0] - r, 350 - y[1] + 209 * r + 2.09 * (305 - y[1])]

    times = np.linspace(0, 10, 21)
    reference = solve_ivp(rates, (0, 10), [0.9, 325], "LSODA", times, rtol=1e-12, atol=1e-14).y
    assert simulated(client, toml, times, integrator=integrator)["T"] == approx(reference[1], rel=1e-5)


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize("flow", ["if(a > b, sqrt(a - b), -sqrt(b - a))", "sqrt(max(a - b, 0)) - sqrt(max(b - a, 0))"])
def test_two_tanks_level_out(client, integrator, flow):
    toml = f"""
        parameters.c = 0.5
        definitions.flow = "c*({flow})"
        states = {{ a = {{ initial = 2, rate = "-flow" }}, b = {{ initial = 1, rate = "flow" }} }}
    """
    curves = simulated(client, toml, [1, 3, 1000], integrator=integrator)
    assert curves["a"] == approx([1.625, 1.5, 1.5], rel=1e-6)
    assert curves["a", "c"] == approx([-0.5, 0, 0], abs=1e-3)


@pytest.mark.parametrize("integrator", IMPLICIT)
def test_a_valve_law_as_an_equation_through_flow_reversal(client, integrator):
    toml = """
        states.q = { guess = 1, equation = "q*abs(q) + 1e-3*q = cos(t)" }
    """
    times = np.array([1, 2, 5])
    exact = np.sign(np.cos(times)) * (np.sqrt(1e-6 + 4 * np.abs(np.cos(times))) - 1e-3) / 2
    assert simulated(client, toml, times, integrator=integrator)["q"] == approx(exact, rel=1e-6)


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_a_controller_saturates(client, integrator):
    toml = """
        parameters = { gain = 10, most = 2 }
        states.x = { initial = 0, rate = "min(max(gain*(1 - x), 0), most)" }
    """
    curves = simulated(client, toml, [0.2, 0.5, 50], integrator=integrator)
    assert curves["x"] == approx([0.4, 1 - 0.2 / math.e, 1], rel=1e-6)
    assert curves["x", "most"] == approx([0.2, 0.4 / math.e, 0], abs=1e-6)


@every_implicit
def test_a_removable_singularity_is_passed(client, integrator):
    toml = 'states = { v = { initial = -1, rate = "1" }, m = { initial = 0, rate = "sin(v)/v" } }'
    assert simulated(client, toml, [2], integrator=integrator)["m"] == approx(2 * 0.946083070367, rel=1e-6)


@every_implicit
@pytest.mark.parametrize("turn", [30, 60, 120])
def test_an_inoculum_that_dies_back_and_grows_again(client, integrator, turn):
    """At some tolerances the state strays below zero on the way down."""
    toml = f'states.x = {{ initial = 1, rate = "if(t < {turn}, -x, x)" }}'
    for rtol in np.geomspace(1e-9, 1e-8, 12):
        assert simulated(client, toml, [2 * turn], integrator=integrator, rtol=rtol)["x"] == approx(1, rel=1e-4)


@every_implicit
def test_ignition_from_a_trace_source(client, integrator):
    toml = 'states = { fuel = { initial = 1, rate = "-x*fuel" }, x = { initial = 0, rate = "1e-15 + x*fuel" } }'
    assert simulated(client, toml, [math.log(1e15)], integrator=integrator)["x"] == approx(0.5, rel=1e-4)


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_the_logarithm_of_a_state_that_decays_by_ten_decades(client, integrator):
    toml = 'parameters.k = 1\nstates.x = { initial = 1, rate = "-k*x" }\noutputs.y = "log(x)"'
    curves = simulated(client, toml, [1, 23], integrator=integrator, rtol=1e-6)
    assert (*curves["y"], *curves["y", "k"]) == approx([-1, -23, -1, -23], rel=1e-4)


@every_implicit
@pytest.mark.parametrize(
    ("right", "exact"),
    [("1 - tanh(t)", lambda t: 1 - np.tanh(t)), ("sin(t)^2", lambda t: np.sin(t) ** 2), ("t^8", lambda t: t**8)],
)
def test_an_algebraic_state_that_touches_zero(client, integrator, right, exact):
    times = np.array([1.0, 10, 40])
    curves = simulated(client, f'states.z = {{ equation = "z = {right}" }}', times, integrator=integrator)
    assert curves["z"] == approx(exact(times), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("rtol", [1e-5, 1e-8])
@pytest.mark.parametrize("factor", [1e-2, 1e-4, 1e-5, 1e-6])
def test_dow_is_the_same_with_its_equilibrium_constants_scaled_together(client, factor, rtol):
    def solved(scale):
        dow = plantfit.load(DOW).with_values({"K1": 6e-16 * scale, "K2": 1.4e-14 * scale, "K3": 4e-16 * scale})
        dow.proto.solver.rtol = rtol
        return np.concatenate(
            [[each["HA"], np.array(each["H"]) / scale] for each in client.simulate(dow).trajectories], 1
        )

    assert solved(factor) == approx(solved(1), rel=1e-3, abs=0)


@every_implicit
def test_titration_from_the_alkaline_side(client, integrator):
    toml = """
        states.base = { initial = 0.01, rate = "-0.001" }
        states.H = { guess = 1e-12, equation = "H + base = 1e-14/H" }
    """
    assert simulated(client, toml, [0, 9, 20], integrator=integrator)["H"] == approx(
        [1e-12, 1e-11, 0.01], rel=1e-5, abs=0
    )


@pytest.mark.parametrize("rtol", [1e-10, 1e-12, 1e-13])
def test_dow_at_tolerances_that_rounding_error_does_not_let_it_meet(client, rtol):
    def slopes(tolerance):
        dow = plantfit.load(DOW).with_values({"K1": 8e-16, "K2": 1.9e-14, "K3": 5e-16})
        dow.proto.solver.rtol = tolerance
        return client.simulate(dow, sensitivities=True).trajectories[0].series["HA"].sensitivities["E2"].values

    assert slopes(rtol) == approx(slopes(1e-8), abs=1e-7)
