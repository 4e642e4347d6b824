"""The objective, as other methods use it."""

import numpy as np
import pytest
from scipy import optimize, stats

from plantfit_service.errors import StoppedError
from plantfit_service.estimation.fit import fit
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.stop import Stop


def closed_form(problem, point):
    return np.repeat(point[:3], 9) * np.exp(-np.exp(point[3]) * problem.measurements.times)


def residuals(problem, point):
    return (closed_form(problem, point) - problem.measurements.values) / 0.02


def test_residuals_and_jacobian_match_the_closed_form(decays):
    point = np.array([1.5, 2.5, 0.5, -0.3])
    evaluation = Objective(decays).evaluate(point)
    assert decays.unknowns.names == ("x0[1]", "x0[2]", "x0[3]", "k")
    assert evaluation.residuals == pytest.approx(residuals(decays, point), abs=1e-4)
    assert evaluation.jacobian == pytest.approx(optimize.approx_fprime(point, lambda x: residuals(decays, x)), abs=1e-4)


def test_refits_with_other_data_or_held_unknowns_leave_no_trace(decays):
    objective = Objective(decays)
    first = objective.minimise()

    held = objective.minimise(np.array([1, 1, 1, 0.0]), held=[3])
    shape = np.exp(-decays.measurements.times[:9])
    assert held.point == pytest.approx([*(objective.measured.reshape(3, 9) @ shape / (shape @ shape)), 0], rel=1e-5)

    truth = np.array([3, 1, 2, -1.0])
    objective.measured[:] = closed_form(decays, truth)
    assert objective.minimise(first.point).point == pytest.approx(truth, rel=1e-7)

    objective.measured[:] = decays.measurements.values
    assert np.array_equal(objective.minimise().point, first.point)


def test_deviance_is_that_of_the_normal_law(decays):
    result = fit(decays)
    sigma = 0.02 * np.sqrt(np.mean(result.residuals**2))
    expected = -2 * stats.norm.logpdf(decays.measurements.values, result.minimum.predictions, sigma).sum()
    assert result.deviance == pytest.approx(expected)


def test_a_stopped_fit_has_the_best_point_and_its_curves(decays):
    stop, seen = Stop(), []

    def watch(iteration):
        seen.append(iteration)
        stop.request()

    result = fit(decays, stop, watch)
    assert result.minimum.outcome is Outcome.STOPPED
    assert result.minimum.cost == seen[-1].criterion < result.minimum.initial_cost
    curves = np.concatenate([trajectory.values[:, 0] for trajectory in result.trajectories])
    assert curves == pytest.approx(closed_form(decays, result.minimum.point), abs=1e-4)
    assert [finding.kind for finding in result.findings] == ["NOT_CONVERGED"]
    with pytest.raises(StoppedError):
        fit(decays, stop)
