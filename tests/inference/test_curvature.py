"""Curvatures and Box's bias through the service, against published figures and closed forms."""

import numpy as np
import pytest
from pytest import approx

import plantfit
from tests.findings import kinds, said
from tests.inference.examples import TIMES, decays, known, line, product, regression


def figures(curvature):
    names = ("max_intrinsic", "max_parameter_effects", "rms_intrinsic", "rms_parameter_effects")
    return [getattr(curvature, name) for name in names]


@pytest.mark.parametrize(
    ("file", "effects", "intrinsic", "times_root_f"),
    [
        ("puromycin/problem.toml", 0.104713, 0.045422, 0.212101),
        ("bod/problem.toml", 1.327865, 0.184407, 3.49919),
        ("bod/closed-form.toml", 1.327865, 0.184407, 3.49919),
    ],
)
def test_bates_and_watts(client, cases, file, effects, intrinsic, times_root_f):
    result = client.assess(plantfit.load(cases / file), curvature=True)
    found = result.curvature
    assert (found.rms_parameter_effects, found.rms_intrinsic) == approx((effects, intrinsic), rel=1e-4)
    assert found.rms_parameter_effects / (2 * found.threshold) == approx(times_root_f, rel=1e-4)
    assert ("nonlinear" in kinds(result)) == bool(found.reparametrise) == file.startswith("bod")


def test_stortelders_worked_example(client):
    decay = {"parameters": {"k": 1}, "states": {"y": {"initial": 1, "rate": "-k*y"}}}
    before = client.assess(plantfit.Problem(**decay, experiments=[{"data": {"t": [1, 2], "y": [0.61, 0.46]}}]))
    after = client.assess(regression("psi^t", {"psi": 0.5}, [1, 2], [0.61, 0.46]), curvature=True)
    assert before.fit.values["k"] == approx(0.425674, abs=1e-6)
    assert figures(before.curvature) == approx([0.024497, 0.082765] * 2, abs=2e-6)
    assert figures(after.curvature) == approx([0.024497, 0.032009] * 2, abs=2e-6)
    assert before.curvature.threshold == approx(0.0394, abs=1e-4)
    assert (before.curvature.reparametrise, after.curvature.reparametrise) == (["k"], [])


def test_box_bias_is_stortelders_4_21(client):
    values = 1 + np.array([-0.3, -0.1, 0.0, 0.1, 0.3])
    problem = regression("log(theta + log(t))", {"theta": 2}, [2.0] * 5, values, **known(0.7))
    (bias,) = client.assess(problem, curvature=True).curvature.biases
    assert bias.bias == approx(np.e * 0.7**2 / (2 * 5))
    assert bias.standardised == approx(bias.bias / (np.e * 0.7 / np.sqrt(5)))


def test_a_line_is_flat(client):
    found = client.assess(line(), curvature=True).curvature
    assert figures(found) + [each.bias for each in found.biases] == approx([0] * 6, abs=1e-12)


def test_a_log_scale_is_a_reparametrisation_that_leaves_the_bias_of_the_value(client):
    y = 2 * np.exp(-0.5 * TIMES) + np.random.default_rng(0).normal(0, 0.1, 12)
    plain, logged, rewritten = (
        client.assess(regression(expression, {"a": 1, "k": k}, TIMES, y), curvature=True).curvature
        for expression, k in [
            ("a*exp(-k*t)", 1),
            ("a*exp(-k*t)", {"value": 1, "scale": "log"}),
            ("a*exp(-exp(k)*t)", 0),
        ]
    )
    assert figures(logged) == approx(figures(rewritten), rel=1e-6)
    assert logged.max_intrinsic == approx(plain.max_intrinsic, rel=1e-6)
    assert [each.bias for each in logged.biases] == approx([each.bias for each in plain.biases], rel=1e-6)


def test_parameters_per_experiment_agree_with_one_regression(client):
    problem = decays()
    y = np.concatenate([each.data.columns[0].values for each in problem.proto.experiments])
    merged = plantfit.Problem(
        parameters={"k": {"value": 1, "scale": "log"}, "a": 1, "b": 1, "c": 1},
        inputs={"run": 0},
        outputs={"y": "if(run < 1, a, if(run < 2, b, c))*exp(-k*t)"},
        experiments=[{"data": {"t": np.tile(TIMES, 3), "run": np.repeat([0, 1, 2], 12), "y": y}}],
    )
    found, expected = (client.assess(each, curvature=True).curvature for each in (problem, merged))
    assert figures(found) == approx(figures(expected), rel=1e-4)


def test_an_estimate_on_its_bound_is_held(client):
    y = np.exp(-0.5 * TIMES) - 0.1 + np.random.default_rng(0).normal(0, 0.02, 12)
    bounded, fixed = (
        client.assess(regression("exp(-k*t) + c", {"k": 1, "c": c}, TIMES, y, **known(0.02)), curvature=True)
        for c in ({"value": 0.1, "lower": 0}, {"value": 0, "fixed": True})
    )
    assert figures(bounded.curvature) == approx(figures(fixed.curvature), rel=1e-6)
    assert "take c as fixed" in said(bounded, "on_bound")


def test_undetermined_parameters_have_no_curvature(client):
    result = client.assess(product(), curvature=True)
    assert result.curvature is None
    assert not result.converged
    assert "do not determine a, b" in said(result, "not_assessed")
