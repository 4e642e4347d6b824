"""Constraints against Hock and Schittkowski's optima, closed forms, and the same model with a parameter eliminated."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import plantfit
from tests.estimation.reactions import TIMES, curves, each, noisy, reaction
from tests.findings import kinds


def squares_of(residuals, start, constraints, **bounds):
    return plantfit.Problem(
        parameters={
            name: {"value": value, **bounds.get(name, {})} for name, value in zip("abcde", start, strict=False)
        },
        outputs={f"r{k}": text for k, text in enumerate(residuals)},
        experiments=[{"data": {"t": [0], **{f"r{k}": [0] for k in range(len(residuals))}}}],
        fit={"covariance": "known", "constraints": constraints, "remedies": False},
    )


BOX = {"lower": -4.5, "upper": 4.5}
HOCK_SCHITTKOWSKI = {
    6: (squares_of(["1 - a"], [-1.2, 1], ["10*(b - a^2) = 0"]), 0.0),
    14: (squares_of(["a - 2", "b - 1"], [2, 2], ["a^2/4 + b^2 <= 1", "a = 2*b - 1"]), 9 - 2.875 * 7**0.5),
    18: (squares_of(["a/10", "b"], [2, 2], ["a*b >= 25", "a^2 + b^2 >= 25"], a={"lower": 2}, b={"lower": 0}), 5.0),
    22: (squares_of(["a - 2", "b - 1"], [2, 2], ["a + b <= 2", "b >= a^2"]), 1.0),
    23: (squares_of("ab", [3, 1], ["a + b >= 1", "a^2 + b^2 >= 1", "9*a^2 + b^2 >= 9", "a^2 >= b", "b^2 >= a"]), 2.0),
    27: (squares_of(["(a - 1)/10", "b - a^2"], [2, 2, 2], ["a + c^2 + 1 = 0"]), 0.04),
    42: (squares_of(["a - 1", "b - 2", "c - 3", "d - 4"], [1] * 4, ["a = 2", "c^2 + d^2 = 2"]), 28 - 10 * 2**0.5),
    65: (
        squares_of(["a - b", "(a + b - 10)/3", "c - 5"], [-4.5, 4.5, 0], ["a^2 + b^2 + c^2 <= 48"], a=BOX, b=BOX),
        0.9535288567,
    ),
    79: (
        squares_of(
            ["a - 1", "a - b", "b - c", "(c - d)^2", "(d - e)^2"],
            [2] * 5,
            ["a + b^2 + c^3 = 2 + 3*sqrt(2)", "b - c^2 + d = 2*sqrt(2) - 2", "a*e = 2"],
        ),
        0.0787768209,
    ),
}


@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_hock_and_schittkowski(client, number):
    problem, expected = HOCK_SCHITTKOWSKI[number]
    result = client.fit(problem)
    assert result.converged, result.stop_message
    assert result.sum_of_squares == approx(expected, rel=1e-8, abs=1e-15)
    assert result.work.evaluations < 80


@pytest.mark.parametrize("start", [(0, 0), (0.1, 0.1), (-30, 2)])
def test_the_nearest_point_of_a_circle_and_its_multiplier(client, start):
    """The optimum is (5 - sqrt(c))^2 for a right side c, so it falls by 4 for each unit at c = 1."""
    result = client.fit(squares_of(["a - 3", "b - 4"], start, ["a^2 + b^2 = 1", "a < 5"]))
    assert each(result) == approx([0.6, 0.8], rel=1e-7)
    assert [(c.active, c.slack, c.multiplier) for c in result.constraints] == [
        (True, approx(0), approx(4)),
        (False, approx(4.4), 0),
    ]
    assert np.array(result.covariance.rows) == approx(np.outer([0.8, -0.6], [0.8, -0.6]))
    assert (result.degrees_of_freedom, result.identifiability.rank) == (1, 2)


@pytest.mark.parametrize(
    "options", [{}, {"covariance": "diagonal"}, {"covariance": "full"}, {"loss": "l1"}, {"loss": "huber"}]
)
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_an_active_constraint_equals_eliminating_a_parameter(client, options, scale):
    values, parameters = noisy(0), {"k1": {"value": 1.5, "scale": scale}, "k2": {"value": 0.1, "scale": scale}}
    result = client.fit(reaction(values, parameters=parameters, fit={"constraints": ["k1 <= 2.5*k2"], **options}))
    reduced = client.fit(
        reaction(values, parameters={"k2": parameters["k2"]}, definitions={"k1": "2.5*k2"}, fit=options)
    )
    assert result.converged, result.stop_message
    # Huber's scale is corrected for all parameters, whether constrained or not.
    tolerance = 1e-3 if options.get("loss") == "huber" else 2e-5
    for field in ("value", "standard_error", "upper"):
        assert each(result, field) == approx(
            each(reduced, field) * [2.5, 1], rel=tolerance * (20 if field[0] == "s" else 1)
        )
    assert "active_constraint" in kinds(result)


@pytest.mark.parametrize("start", [0, 1e-17, -1e-27, 1e6])
def test_a_start_of_any_size(client, start):
    assert each(client.fit(squares_of(["a - 0.5", "1"], [start], ["a >= 0"]))) == approx([0.5])


@pytest.mark.parametrize("start", [0, 1, -3])
def test_an_optimum_at_zero(client, start):
    result = client.fit(squares_of(["a + 1", "a"], [start], ["a >= 0"]))
    assert result.converged, result.stop_message
    assert (result.values["a"], result.constraints[0].multiplier) == approx((0, 2), abs=1e-9)


def test_a_constraint_that_does_not_bind_changes_nothing(client):
    plain, constrained = (client.fit(reaction(noisy(1), fit={"constraints": c})) for c in ([], ["k1*k2 <= 0.3"]))
    assert each(constrained) == approx(each(plain), rel=1e-5)
    assert each(constrained, "standard_error") == approx(each(plain, "standard_error"), rel=1e-4)
    assert constrained.warnings == plain.warnings


def test_against_slsqp_with_a_bound_as_well(client):
    values, parameters = noisy(2), {"k1": {"value": 0.2, "upper": 0.68}, "k2": 2}
    result = client.fit(reaction(values, parameters=parameters, fit={"constraints": ["exp(k2) + k1^2 <= 1.85"]}))
    expected = optimize.minimize(
        lambda k: np.square(curves(k) - values).sum(),
        [0.6, 0.2],
        bounds=[(0, 0.68), (0, 1)],
        constraints={"type": "ineq", "fun": lambda k: 1.85 - np.exp(k[1]) - k[0] ** 2},
        tol=1e-14,
    )
    assert each(result) == approx(expected.x, rel=1e-6)
    assert each(result)[0] == 0.68


def test_an_equality_determines_what_the_data_cannot(client):
    tables = {"parameters": {"a": 1, "b": 1}, "states": {"A": {"initial": 1, "rate": "-a*b*A"}}}
    result = client.fit(reaction(noisy(3)[:, :1], **tables, fit={"constraints": ["a = 2*b", "2*a = 4*b"]}))
    assert result.values["a"] * result.values["b"] == approx(0.8, rel=0.03)
    assert np.isfinite(each(result, "standard_error")).all()


def test_constraints_hold_in_each_experiment_or_in_the_one_named(client):
    experiments = [
        {"name": name, "inputs": {"u": u}, "data": {"t": TIMES[:2], "y": [y, y]}}
        for name, u, y in (("cold", 1, 5), ("warm", 2, 1), ("hot", 4, 2))
    ]
    problem = plantfit.Problem(
        parameters={"c": {"value": 0, "per_experiment": True}},
        inputs={"u": 1},
        definitions={"share": "c/u"},
        outputs={"y": "c"},
        experiments=experiments,
        fit={"constraints": ["share <= 3", "c[warm] >= c[hot]"]},
    )
    result = client.fit(problem)
    assert each(result) == approx([3, 1.5, 1.5])
    assert [(c.experiment, c.active) for c in result.constraints] == [("cold", 1), ("warm", 0), ("hot", 0), ("", 1)]


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["k1 + k2 <= 1", "k1*k2 >= 1"], "fit.constraints: no values were found .* breaks 'k1 \\+ k2 <= 1'"),
        (["k1 <= -1"], "no values were found"),
        (["k1 <= A"], "fit.constraints.1, column 7: 'A' changes with time"),
        (["k1 > 0", "k1 + k2"], "fit.constraints.2.*expected a comparison"),
        (["k1 == k2"], "write equations with ="),
        (["k1 <= K2"], "did you mean 'k2'"),
        (["k1[run] <= 1"], "is not estimated"),
        (["1 <= 2"], "depends on no parameter"),
    ],
)
def test_refusals(client, constraints, message):
    with pytest.raises(plantfit.InputError, match=message):
        client.fit(reaction(noisy(0), fit={"constraints": constraints}))
