"""Switches and events, with the jumps of their sensitivities, against closed forms."""

import math
import tomllib

import numpy as np
import pytest
from pytest import approx

import plantfit
from tests.solver.runs import IMPLICIT, INTEGRATORS, simulated

every_integrator = pytest.mark.parametrize("integrator", INTEGRATORS)
BALL = """
    parameters = { g = 2, e = 0.5 }
    states = { h = { initial = 1, rate = "v" }, v = { initial = 0, rate = "-g" } }
    events.bounce = { when = "h < 0", set = { v = "-e*v" } }
"""


@every_integrator
def test_dose_time_and_size_as_parameters(client, integrator):
    toml = """
        parameters = { T = 1, D = 2, k = 0.5 }
        states.x = { initial = 1, rate = "-k*x" }
        events.dose = { at = ["T", -1, 99], set = { x = "x + D" } }
    """
    curves = simulated(client, toml, [3], integrator=integrator)
    assert curves["x"] == approx(math.exp(-1.5) + 2 * math.exp(-1), rel=1e-6)
    assert curves["x", "D"] == approx(math.exp(-1), rel=1e-6)
    assert curves["x", "T"] == approx(math.exp(-1), rel=1e-6)


@every_integrator
def test_a_dump_each_time_the_level_is_reached(client, integrator):
    toml = """
        parameters = { q = 2, rim = 3 }
        states.x = { initial = 0, rate = "q" }
        events.dump = { when = "x >= rim", set = { x = 0 } }
    """
    curves = simulated(client, toml, [1, 10], integrator=integrator)
    assert curves["x"] == approx([2, 2])
    assert curves["x", "q"] == approx([1, 10])
    assert curves["x", "rim"] == approx([0, -6])


@every_integrator
def test_bouncing_ball(client, integrator):
    # It lands at t = 1 with the speed 2, and flies e (2/g)^0.5 g s - g s^2/2 for s = t - (2/g)^0.5.
    curves = simulated(client, BALL, [1.25, 2.25], integrator=integrator)
    assert curves["h"] == approx([0.1875, 0.0625], rel=1e-5)
    assert curves["h", "e"][0] == approx(0.5, rel=1e-5)
    assert curves["h", "g"][0] == approx(0.15625, rel=1e-5)


@every_integrator
@pytest.mark.parametrize("rtol", np.geomspace(1e-6, 1e-10, 9))
def test_endless_bounces_are_an_error(client, integrator, rtol):
    with pytest.raises(plantfit.SolveError, match=r"t = (3|2\.99).*events\.bounce chatters"):
        simulated(client, BALL, [4], integrator=integrator, rtol=rtol)


@every_integrator
def test_sliding_along_a_switch_is_an_error(client, integrator):
    with pytest.raises(plantfit.SolveError, match=r"t = 1.*states\.x\.rate chatters"):
        simulated(client, 'states.x = { initial = 1, rate = "if(x > 0, -1, 1)" }', [2], integrator=integrator)


@every_integrator
def test_thermostat_with_a_dead_band(client, integrator):
    toml = """
        states = { x = { initial = 0, rate = "2*on - 1" }, on = { initial = 1, rate = "0" } }
        events = { off = { when = "x > 1", set = { on = 0 } }, start = { when = "x < -1", set = { on = 1 } } }
    """
    assert simulated(client, toml, [0.5, 2.5, 1000.25], integrator=integrator)["x"] == approx([0.5, -0.5, 0.25])


@every_integrator
def test_resting_on_a_kink_is_no_chatter(client, integrator):
    toml = 'states.x = { initial = 0, rate = "50*(1 - x) - max(x - 1, 0)" }'
    assert simulated(client, toml, [1000], integrator=integrator)["x"] == approx(1)


@every_integrator
def test_a_fast_square_wave_is_not_stepped_over(client, integrator):
    toml = 'states.x = { initial = 0, rate = "if(sin(2*pi*t) > 0.99, 1, 0)" }'
    assert simulated(client, toml, [300], integrator=integrator)["x"] == approx(300 * math.acos(0.99) / math.pi)


@every_integrator
def test_a_switch_at_an_input_step_keeps_its_sensitivity(client, integrator):
    toml = """
        parameters = { T = 2, U = 2 }
        inputs.u = { times = [0, 1, 2, 3], values = [0, 1, 0, 1] }
        states.x = { initial = 0, rate = "u + if(t < T, 3, 0) + if(t > U, 0, 5)" }
    """
    curves = simulated(client, toml, [4], integrator=integrator)
    assert (curves["x"], curves["x", "T"], curves["x", "U"]) == approx((18, 3, 5))


@every_integrator
def test_a_switch_on_a_ramp(client, integrator):
    toml = """
        parameters.limit = 1
        inputs.u = { times = [1, 3], values = [0, 4], interpolation = "linear" }
        states.x = { initial = 0, rate = "if(u > limit, 1, 0)" }
        states.y = { initial = 0, rate = "min(u, limit)" }
    """
    curves = simulated(client, toml, [5], integrator=integrator)
    assert (curves["x"], curves["x", "limit"], curves["y"], curves["y", "limit"]) == approx((3.5, -0.5, 3.75, 3.5))


@every_integrator
def test_an_input_step_sets_off_an_event(client, integrator):
    toml = """
        inputs.u = { times = [0, 1, 2, 3], values = [1, 0, 1, 0] }
        states.count = { initial = 0, rate = "0" }
        events.pressed = { when = "u >= 1", set = { count = "count + 1" } }
    """
    assert simulated(client, toml, [0, 1.5, 2, 4], integrator=integrator)["count"] == approx([0, 0, 1, 1])


@every_integrator
def test_a_dose_carries_a_state_across_a_switch(client, integrator):
    toml = """
        parameters.T = 1
        states = { x = { initial = 0, rate = "0" }, y = { initial = 0, rate = "if(x > 1, 1, 0)" } }
        events.dose = { at = "T", set = { x = 2 } }
    """
    curves = simulated(client, toml, [3], integrator=integrator)
    assert (curves["y"], curves["y", "T"]) == approx((2, -1))


@pytest.mark.parametrize("integrator", IMPLICIT)
def test_a_switch_in_and_on_algebraic_states(client, integrator):
    toml = """
        parameters.a = 2
        states.x = { initial = 1, rate = "w" }
        states.z = { guess = 1, equation = "z = x^2" }
        states.w = { equation = "w = if(z < a^2, x, 1)" }
    """
    curves = simulated(client, toml, [0.5, 2], integrator=integrator)
    x = 4 - math.log(2)
    assert curves["w"] == approx([math.exp(0.5), 1], rel=1e-6)
    assert curves["z"][1] == approx(x**2, rel=1e-6)
    assert curves["z", "a"][1] == approx(x, rel=1e-5)


def test_dead_time_agrees_with_its_closed_form(client, cases):
    def series(name):
        problem = plantfit.Problem(**_without_fit(cases / "oilshale" / name))
        return client.simulate(problem, times=[3, 7, 20, 100], sensitivities=True).trajectories[0].series

    integrated, solved = series("673K.toml"), series("673K-closed-form.toml")
    for name in ("bitumen", "oil"):
        assert integrated[name].values == approx(solved[name].values, rel=1e-6, abs=1e-9)
        for each in solved[name].sensitivities:
            scale = np.abs(each.values).max()
            assert integrated[name].sensitivities[each.parameter].values == approx(each.values, abs=1e-6 * scale)


def _without_fit(path):
    return {key: table for key, table in tomllib.loads(path.read_text()).items() if key not in ("fit", "experiments")}


def test_overflowing_tanks_fit(client, cases):
    fit = client.fit(plantfit.load(cases / "tanks" / "problem.toml"))
    assert fit.converged
    assert fit.sum_of_squares <= 69.619
