"""Sensitivities of the first and second order against differences, on random models and on hard ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from plantfit_service.solver.columns import ByInitial, ByInput, ByParameter, ByTime
from plantfit_service.solver.options import Integrator, SolverOptions
from plantfit_service.solver.second_order import SecondOrderRun
from plantfit_service.solver.solver import Solver
from tests.solver.runs import compiled, problem
from tests.solver.test_switches import BALL

TIMES = np.array([0, 0.37, 1.13, 1.71])
# Each maps any real numbers smoothly to bounded ones, so that every random model has a solution.
FORMS = [
    "sin({0} + {1})",
    "cos({0}*{1})",
    "tanh({0} - {1})",
    "atan({0})/(2 + cos({1}))",
    "exp(-({0})^2)*sin({1})",
    "log(2 + sin({0})) - log10(2 + cos({1}))",
    "sqrt(2 + sin({0}*{1}))",
    "(2 + sin({0}))^cos({1})",
    "asin(sin({0})/2) + acos(cos({1})/2)",
    "tan(sin({0})/2)*sinh(cos({1}))/cosh({0})",
]


def expressions(*names):
    def combine(inner):
        return st.builds(str.format, st.sampled_from(FORMS), inner, inner)

    return combine(st.recursive(st.sampled_from(names), combine, max_leaves=3))


def central_differences(function, point, step):
    return np.stack([(function(point + d) - function(point - d)) / (2 * step) for d in step * np.eye(len(point))], -1)


def check_both_orders(toml, times=TIMES, integrator=Integrator.AUTO):
    model, (experiment,) = compiled(problem(toml))
    values, names = experiment.parameter_values(model.spec), model.spec.measurable
    indices, options = range(len(values)), SolverOptions(integrator, rtol=1e-11)
    run = Solver(model, options).prepare(experiment, names, times, [ByParameter(j) for j in indices])
    first, second = SecondOrderRun(model, experiment, names, times, indices, options).solve(values)
    close = {"rel": 2e-5, "abs": 2e-5}
    assert run.solve(values).sensitivities == approx(
        central_differences(lambda p: run.solve(p).values, values, 1e-4), **close
    )
    assert first == approx(run.solve(values).sensitivities, rel=1e-7, abs=1e-7)
    assert second == approx(central_differences(lambda p: run.solve(p).sensitivities, values, 1e-4), **close)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    rates=st.tuples(*[expressions("x", "y", "z", "a", "b", "u", "t")] * 3),
    algebraic=expressions("x", "y", "a", "b", "u", "t"),
    initial=expressions("a", "b", "u"),
    is_dae=st.booleans(),
    jump=st.sampled_from(["", "switch", "dose"]),
)
def test_random_models(rates, algebraic, initial, is_dae, jump):
    z = f'states.z = {{ equation = "z + z^3 = {algebraic}" }}' if is_dae else f'definitions.z = "{algebraic}"'
    rate = f"if(t < a*b, {rates[0]}, {rates[2]})" if jump == "switch" else rates[0]
    event = f'events.dose = {{ at = "a*b", set = {{ x = "{rates[2]}" }} }}' if jump == "dose" else ""
    check_both_orders(f"""
        parameters = {{ a = 0.7, b = 1.2 }}
        inputs.u = {{ times = [0.2, 1.5], values = [0.5, -1], interpolation = "linear" }}
        states.x = {{ initial = "{initial}", rate = "{rate} - a*x" }}
        states.y = {{ initial = 0, rate = "{rates[1]}" }}
        outputs.w = "{rates[2]}"
        {z}
        {event}
    """)


HARD = {
    "bounce": BALL,
    "switch on a state": """
        parameters = { k = 2, limit = 1.5 }
        states.x = { initial = 1, rate = "if(x < limit, k*x, 1/x)" }
    """,
    "kink": """
        parameters = { k = 2, limit = 1.5 }
        states.x = { initial = 1, rate = "k*min(x, limit)" }
    """,
    "event on an algebraic state": """
        parameters = { a = 2, b = 0.3 }
        states.x = { initial = 1, rate = "if(z > 1.5, z, a)" }
        states.z = { guess = 1, equation = "z^3 + z = a*x + t" }
        events.dump = { when = "z > a", set = { x = "b*z*t" } }
    """,
    "steady state": """
        parameters = { k = 2, q = 1.5 }
        inputs.u = 2
        states.x = { initial = 1, rate = "q*u - k*x^2" }
        experiments = [{ steady_state = { inputs = { u = 1 } } }]
    """,
    "no states": """
        parameters = { k = 2, n = 1.5, delay = 0.5 }
        outputs.y = "t^n*exp(-k*max(t - delay, 0))"
    """,
}


@pytest.mark.parametrize("integrator", [Integrator.AUTO, Integrator.BDF, Integrator.ESDIRK])
@pytest.mark.parametrize("name", HARD)
def test_hard_models(name, integrator):
    check_both_orders(HARD[name], integrator=integrator)


def test_second_order_code_is_compiled_only_when_asked_for():
    model, (experiment,) = compiled(problem(BALL))
    Solver(model).prepare(experiment, ["h"], TIMES, [ByParameter(0)]).solve(np.array([2, 0.5]))
    assert model.program._lifted is None


@pytest.mark.parametrize(
    ("interpolation", "by_first", "by_second"), [("hold", [1, 2, 2], [0, 0, 1]), ("linear", [0.75, 1, 1], [0.25, 1, 2])]
)
def test_derivatives_by_initial_values_input_levels_and_time(interpolation, by_first, by_second):
    toml = f"""
        inputs.u = {{ times = [0, 2], values = [3, 3], interpolation = "{interpolation}" }}
        states.x = {{ initial = 1, rate = "u" }}
        states.z = {{ equation = "z = x + t^2" }}
        outputs.y = "2*z"
    """
    model, (experiment,) = compiled(problem(toml))
    wrt = [ByInitial(0), ByInput(0, 0), ByInput(0, 1), ByTime()]
    solution = Solver(model).prepare(experiment, ["y"], np.array([1.0, 2, 3]), wrt).solve(np.empty(0))
    assert approx(np.array([[1, 1, 1], by_first, by_second, [5, 7, 9]]), abs=1e-6) == solution.sensitivities[:, 0].T / 2


def test_a_solve_does_not_depend_on_earlier_solves():
    model, (experiment,) = compiled(problem(HARD["event on an algebraic state"]))
    run = Solver(model).prepare(experiment, ["x", "z"], TIMES, [ByParameter(0), ByParameter(1)])
    before = run.solve(np.array([2, 0.3]))
    run.solve(np.array([3, 0.01]))
    after = run.solve(np.array([2, 0.3]))
    assert (before.values == after.values).all()
    assert (before.sensitivities == after.sensitivities).all()


def test_an_experiment_integrates_only_the_sensitivities_that_it_has():
    toml = f"""
        parameters = {{ {", ".join(f"x{j} = {j + 1}" for j in range(9))}, k = 0.5 }}
        states.x = {{ initial = 1, rate = "-k*x" }}
        experiments = [{", ".join(f'{{ initial = {{ x = "2*x{j}" }} }}' for j in range(9))}]
    """
    model, experiments = compiled(problem(toml))
    run = Solver(model).prepare(experiments[6], ["x"], TIMES, [ByParameter(j) for j in range(10)])
    expected = np.zeros((len(TIMES), 10))
    expected[:, 6], expected[:, 9] = 2 * np.exp(-TIMES / 2), -14 * TIMES * np.exp(-TIMES / 2)
    assert run.solve(experiments[6].parameter_values(model.spec)).sensitivities[:, 0] == approx(expected, rel=1e-6)
    assert run.job.column_count == 3
