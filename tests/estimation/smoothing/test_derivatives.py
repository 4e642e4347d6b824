"""The outer gradient and the delta method against differences, and the whole method against a closed form."""

import numpy as np
import pytest
from pytest import approx

import plantfit
from plantfit_service.estimation.smoothing.profile import Profile
from plantfit_service.model.cache import ModelCache
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.stop import Stop
from tests.estimation.smoothing.nylon import EXAMPLE

TIMES = np.linspace(0, 4, 13)


def awkward():
    """A DAE with an output, a step, a start that is searched, and a shape that binds. It fits its data badly."""
    return plantfit.Problem(
        parameters={"k": 1.3, "K": 0.4, "gain": 2.2, "x0": 0.9},
        inputs={"u": {"times": [0, 1.9], "values": [0, 0.1]}},
        states={
            "x": {"initial": "2*x0", "rate": "u - k*z*x - 0.3"},
            "z": {"guess": 1, "equation": "z*(K + x) = x + u"},
        },
        outputs={"y": "gain*x^2 + z"},
        smoothing={"shapes": {"x": "positive"}},
        experiments=[{"data": {"t": TIMES, "y": 8 * np.exp(-2 * TIMES) + 0.3 * np.sin(7 * TIMES) - 0.2}}],
    )


@pytest.mark.parametrize("make", [lambda: plantfit.load(EXAMPLE), awkward])
def test_the_outer_jacobian_matches_differences(make):
    profile = Profile(read_problem(make().proto, ModelCache()), 1.0, Stop())
    smoothed = profile.smooth(profile.start, 1e-10)
    assert any(smoother.shapes.active.any() for smoother in profile.smoothers)
    for j in profile.problem.unknowns.shared:
        step = 1e-5 * np.eye(len(profile.start))[j]
        above, below = (profile.smooth(profile.start + sign * step, 1e-10) for sign in (1, -1))
        gradient = 0.0
        for batch, smooth, high, low in zip(
            profile.batches, smoothed.smooths, above.smooths, below.smooths, strict=True
        ):
            column = smooth.jacobian[:, batch.unknowns.index(j)]
            assert column == approx((high.residuals - low.residuals) / 2e-5, abs=1e-5 * np.abs(column).max())
            gradient += 2 * smooth.residuals @ column
        assert gradient == approx((above.cost - below.cost) / 2e-5, rel=1e-5)


def test_a_drift_is_smoothed_as_a_random_walk(smooth):
    """For x' = b the best smooth is a broken line, so that all is linear algebra on its corners."""
    times = np.array([0, 0.3, 1, 1.2, 2, 2.5, 3.1, 4])
    measured = 1 + 0.5 * times + 0.4 * np.sin(2 * times) + np.random.default_rng(0).normal(0, 0.1, 8)
    weight, differences = 0.5, np.diff(np.eye(8), axis=0)
    penalty = weight * 4 * differences.T @ (differences / np.diff(times)[:, None])
    follow = np.linalg.inv(np.eye(8) + penalty)
    leave = np.eye(8) - follow
    slope_gain = (leave @ times) @ leave / np.sum((leave @ times) ** 2)
    curve_gain = follow + np.outer(leave @ times, slope_gain)
    freedom = np.sum((np.eye(8) - curve_gain) ** 2)
    deviation = np.sqrt(np.sum((measured - curve_gain @ measured) ** 2) / freedom)

    fit = smooth(
        {"t": times, "x": measured},
        parameters={"b": 1, "x0": 0},
        states={"x": {"initial": "x0", "rate": "b"}},
        smoothing={"weight": weight, "knot_density": 300},
    )
    gains = np.array([slope_gain, curve_gain[0]])
    assert list(fit.values.values()) == approx(gains @ measured, rel=1e-3)
    assert fit.trajectories[0]["x"] == approx(curve_gain @ measured, abs=1e-3)
    assert fit.degrees_of_freedom == round(freedom) < 6
    assert np.array(fit.covariance.rows) == approx(deviation**2 * gains @ gains.T, rel=0.01)


def test_the_errors_match_the_differences_of_the_estimates_by_the_data(smooth):
    times = np.linspace(0, 4, 9)
    measured = 2 / (1 + 1.6 * times) + np.random.default_rng(1).normal(0, 0.01, 9)

    def fit(values):
        return smooth(
            {"t": times, "x": values},
            parameters={"k": {"value": 1, "scale": "log"}, "x0": {"value": 1, "scale": "log"}},
            states={"x": {"initial": "x0", "rate": "-k*x^2"}},
            noise={"x": {"sigma": 0.01}},
            fit={"covariance": "known"},
            smoothing={"weight": 1, "knot_density": 10},
        )

    centre = fit(measured)
    moved = np.array([list(fit(measured + 0.01 * row).values.values()) for row in np.eye(9)])
    moved -= list(centre.values.values())
    assert np.array(centre.covariance.rows) == approx(moved.T @ moved, rel=0.05)
