"""Models on which tools of this kind are known to go wrong, each against its closed form."""

import math

import numpy as np
import pytest
from pytest import approx

import plantfit
from tests.solver.runs import IMPLICIT, INTEGRATORS, simulated

every_integrator = pytest.mark.parametrize("integrator", INTEGRATORS)
every_implicit = pytest.mark.parametrize("integrator", IMPLICIT)


def one_state(rate, initial=0, **parameters):
    values = ", ".join(f"{name} = {value}" for name, value in parameters.items())
    return f'parameters = {{ {values} }}\nstates.x = {{ initial = "{initial}", rate = "{rate}" }}\n'


@every_integrator
def test_exponent_as_a_parameter_with_base_zero(client, integrator):
    curves = simulated(client, one_state("t^n", n=2), [1], integrator=integrator)
    assert curves["x"] == approx(1 / 3, rel=1e-6)
    assert curves["x", "n"] == approx(-1 / 9, rel=1e-6)


@every_integrator
@pytest.mark.parametrize("root", ["sqrt(x)", "x^0.5", "if(x > 0, sqrt(x), 0)", "if(x >= 0, sqrt(x), log(x))"])
def test_infinite_slope_at_the_start(client, integrator, root):
    curves = simulated(client, one_state(f"1 - c*{root}", c=1), [2 * math.log(2) - 1], integrator=integrator)
    assert curves["x"] == approx(0.25, rel=1e-6)
    assert curves["x", "c"] == approx(-0.113706, rel=1e-5)


@every_integrator
def test_switch_time_as_a_parameter(client, integrator):
    curves = simulated(client, one_state("if(t < T, 2, 0)", T=1), [0.5, 3], integrator=integrator)
    assert curves["x"] == approx([1, 2])
    assert curves["x", "T"] == approx([0, 2])


@every_integrator
def test_switch_on_a_state(client, integrator):
    curves = simulated(client, one_state("if(x < 1, k, 1)", k=2), [2], integrator=integrator)
    assert curves["x"] == approx(2.5)
    assert curves["x", "k"] == approx(0.25)


@every_integrator
def test_parameter_acting_only_through_a_start_value(client, integrator):
    toml = one_state(0, "p", p=3) + 'states.b = { initial = 0, rate = "x" }'
    assert simulated(client, toml, [1, 7], integrator=integrator)["b", "p"] == approx([1, 7])


@every_implicit
def test_algebraic_sensitivities_at_the_start(client, integrator):
    toml = one_state("-x", 1, p=2) + 'states.z = { equation = "z = p*x" }'
    times = np.array([0, 1e-7, 1e-3, 1, 3])
    assert simulated(client, toml, times, integrator=integrator)["z", "p"] == approx(np.exp(-times), rel=1e-6)


@every_integrator
@pytest.mark.parametrize(
    "pulse",
    [
        "u",
        "if(t >= 5, if(t < 5.01, 100, 0), 0)",
        "if(abs(t - 5.005) < 0.005, 100, 0)",
        "if((t - 5)*(t - 5.01) < 0, 100, 0)",
    ],
)
def test_short_pulse_after_a_quiet_spell(client, integrator, pulse):
    toml = one_state(f"-x + {pulse}") + "inputs.u = { times = [0, 5, 5.01], values = [0, 100, 0] }"
    exact = 100 * (1 - math.exp(-0.01)) * math.exp(-0.99)
    assert exact == approx(0.369725, abs=1e-6)
    assert simulated(client, toml, [6], integrator=integrator)["x"] == approx(exact, rel=1e-6)


@every_integrator
def test_tank_runs_dry(client, integrator):
    times = np.array([1, 1.9, 2, 2.1, 3, 100])
    curves = simulated(
        client, one_state("-c*sqrt(x)", 1, c=1) + 'outputs.flow = "sqrt(x)"', times, integrator=integrator
    )
    left = np.maximum(1 - times / 2, 0)
    assert curves["x"] == approx(left**2, abs=1e-7)
    assert curves["flow"] == approx(left, abs=1e-4)
    assert curves["x", "c"] == approx(-times * left, abs=1e-4)


@every_integrator
def test_dry_tank_fills_again(client, integrator):
    toml = one_state("u - sqrt(x)", 1) + "inputs.u = { times = [0, 5], values = [0, 1] }"
    assert simulated(client, toml, [4 + 2 * math.log(2)], integrator=integrator)["x"] == approx(0.25, rel=1e-6)


@every_integrator
def test_tank_pumped_below_empty_is_an_error(client, integrator):
    with pytest.raises(plantfit.SolveError, match=r"t = 0\.6137.*states\.x\.rate is not finite"):
        simulated(client, one_state("-1 - sqrt(x)", 1), [2], integrator=integrator)


@every_integrator
def test_nan_at_the_start_names_the_equation(client, integrator):
    with pytest.raises(plantfit.SolveError, match=r"t = 0: states\.x\.rate is not finite"):
        simulated(client, one_state("log(x)", -1), [1], integrator=integrator)


@every_integrator
def test_blow_up_is_an_error_at_its_time(client, integrator):
    with pytest.raises(plantfit.SolveError, match=r"t = (1\.25|1\.2499).*x"):
        simulated(client, one_state("k*x^2", 1, k=0.8), [1.5], integrator=integrator)


def test_blow_up_at_a_trial_point_only_shortens_the_step(client):
    times = np.linspace(0.1, 1.5, 15)
    problem = plantfit.Problem(
        parameters={"k": 0.2},
        states={"x": {"initial": 1, "rate": "k*x^2"}},
        experiments=[{"data": {"t": times, "x": 1 / (1 - 0.5 * times)}}],
    )
    for start in (-1, 0.1, 0.2, 0.3):
        fit = client.fit(problem.with_values({"k": start}))
        assert fit.converged
        assert fit.parameters["k"].value == approx(0.5, rel=1e-5)


@every_integrator
@pytest.mark.parametrize(("step", "sample"), [(0.1 + 0.2, 0.3), (0.3, 0.1 + 0.2)])
def test_step_and_sample_apart_by_round_off(client, integrator, step, sample):
    toml = one_state("u") + f"inputs.u = {{ times = [0, {step!r}], values = [0, 1] }}"
    assert simulated(client, toml, [sample, 1], integrator=integrator)["x"] == approx([0, 0.7], abs=1e-14)


@every_integrator
def test_two_crossings_in_one_step(client, integrator):
    toml = one_state("2*t - 2", "x0", x0=0.99) + 'states.below = { initial = 0, rate = "if(x < 0, 1, 0)" }'
    curves = simulated(client, toml, [1, 50], integrator=integrator)
    assert curves["below"] == approx([0.1, 0.2], rel=1e-5)
    assert curves["below", "x0"] == approx([-5, -10], rel=1e-4)


@every_integrator
def test_model_undefined_past_the_end(client, integrator):
    assert simulated(client, one_state("sqrt(1e-4 - t)"), [1e-4], integrator=integrator)["x"] == approx(
        2e-6 / 3, rel=1e-6
    )


def test_not_index_one_is_refused(client):
    with pytest.raises(plantfit.InputError, match=r"not of index 1.*determine z\b"):
        simulated(client, one_state("z") + 'states.z = { equation = "x - sin(t)" }', [1])


@every_implicit
@pytest.mark.parametrize("guess", [10, -1000, 1e6])
def test_plain_newton_diverges(client, integrator, guess):
    toml = f'parameters.p = 1\nstates.z = {{ guess = {guess}, equation = "atan(z) - p" }}'
    curves = simulated(client, toml, [0, 1], integrator=integrator)
    assert curves["z"] == approx(1.557408, rel=1e-6)
    assert curves["z", "p"] == approx(3.425519, rel=1e-6)


@every_implicit
def test_input_jump_in_a_dae(client, integrator):
    toml = one_state("z") + 'states.z = { equation = "z = u" }\ninputs.u = { times = [0, 1], values = [1, -1] }'
    curves = simulated(client, toml, [0.5, 1, 2], integrator=integrator)
    assert curves["x"] == approx([0.5, 1, 0], abs=1e-12)
    assert curves["z"] == approx([1, -1, -1])


@every_integrator
def test_steady_state_with_a_conserved_total(client, integrator):
    toml = """
        parameters = { k1 = 1, k2 = 3, total = 1 }
        states.A = { initial = "total", rate = "-k1*A + k2*B" }
        states.B = { initial = 0, rate = "k1*A - k2*B" }
        experiments = [{ steady_state = true }]
    """
    curves = simulated(client, toml, [0, 5], integrator=integrator)
    assert curves["A"] == approx(0.75, rel=1e-9)
    assert curves["A", "k1"] == approx(-3 / 16, rel=1e-9)
    assert curves["A", "total"] == approx(0.75, rel=1e-9)


@every_integrator
def test_a_sample_at_a_dose_sees_the_dose(client, integrator):
    toml = one_state("-x") + 'events.dose = { at = [0, 1], set = { x = "x + 1" } }'
    curves = simulated(client, toml, [0, 1, 2], integrator=integrator)
    assert curves["x"] == approx([1, 1 + math.exp(-1), 0.503215], rel=1e-6)
    assert simulated(client, toml, [1], integrator=integrator)["x"] == approx(1 + math.exp(-1), rel=1e-6)
