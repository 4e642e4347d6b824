"""The optimiser alone, on plain functions."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from plantfit_service.estimation.optimiser.minimiser import Minimiser
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.optimiser.system import block_of, dense_jacobian, new_system
from plantfit_service.stop import Stop
from tests.estimation.least_squares import least_squares

TIMES = np.linspace(0, 4, 20)


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), np.array([[-20 * x[0], 10], [-1, 0]])


def decay(x):
    shape = np.exp(-x[1] * TIMES)
    return x[0] * shape - 2 * np.exp(-0.5 * TIMES), np.column_stack([shape, -x[0] * TIMES * shape])


def test_follows_a_curved_valley_and_reports_each_iteration():
    seen = []
    minimum = least_squares(rosenbrock, [-1.2, 1], 2, progress=seen.append)
    assert minimum.converged
    assert minimum.point == pytest.approx([1, 1], abs=1e-12)
    assert minimum.initial_cost == pytest.approx(24.2)
    assert [iteration.number for iteration in seen] == list(range(1, minimum.iterations + 1))
    assert seen[-1].cost == minimum.cost


@pytest.mark.parametrize("seed", range(40))
def test_bounded_linear_problems_agree_with_scipy_and_stay_inside(seed):
    random = np.random.default_rng(seed)
    scales = 10.0 ** random.uniform(-6, 6, 6)
    matrix = random.normal(size=(15, 6)) + 3 * random.normal(size=(15, 1))
    target = 5 * random.normal(size=15)
    lower, upper = -random.uniform(0, 1, 6), random.uniform(0, 1, 6)

    def linear(x):
        assert np.all((lower * scales <= x) & (x <= upper * scales))
        return matrix / scales @ x - target, matrix / scales

    start = random.choice([0, 1], 6) * np.where(random.random(6) < 0.5, lower, upper)
    minimum = least_squares(linear, start * scales, 15, lower * scales, upper * scales)
    assert minimum.converged
    assert minimum.point / scales == pytest.approx(lsq_linear(matrix, target, (lower, upper), "bvls").x, abs=1e-7)


@pytest.mark.parametrize("held", [(), (1,), (0, 3)])
def test_blocks_give_the_dense_answer(held):
    random = np.random.default_rng(1)
    system = new_system(shared=[1, 4], own=[[0, 5], [], [3], [2, 6, 7]], rows=[5, 3, 300, 4])
    system.array("jacobian")[:] = random.normal(size=len(system.array("jacobian")))
    matrix, target, start = dense_jacobian(system), random.normal(size=312), random.normal(size=8)
    assert np.array_equal(matrix[8:308, [3, 1, 4]], block_of(system, 2)[1])

    def evaluate(system):
        residuals = system.array("residuals")
        residuals[:] = matrix @ system.array("point") - target
        system.cost = residuals @ residuals
        return True

    minimum = Minimiser(system).run(evaluate, start, held)
    expected, free = start.copy(), np.setdiff1d(range(8), held)
    expected[free] += np.linalg.lstsq(matrix[:, free], target - matrix @ start)[0]
    assert minimum.converged
    assert minimum.point == pytest.approx(expected, abs=1e-7)
    assert minimum.factor.T @ minimum.factor == pytest.approx(matrix.T @ matrix)


@pytest.mark.parametrize("start", [[1e-30, 1e-30], [0, 0], [1e6, 0.1], [-3, 2], [1, -10]])
def test_starts_of_the_wrong_size_or_sign(start):
    with np.errstate(all="ignore"):
        minimum = least_squares(decay, start, 20)
    assert minimum.converged
    assert minimum.point == pytest.approx([2, 0.5])


@pytest.mark.parametrize(
    "failure", [None, (np.full(1, np.nan), np.ones((1, 1))), (np.zeros(1), np.full((1, 1), np.inf))]
)
def test_a_wall_before_the_optimum_is_a_stall(failure):
    minimum = least_squares(lambda x: (x - 3, np.ones((1, 1))) if x[0] < 2 else failure, [1.0], 1)
    assert minimum.outcome is Outcome.STALLED
    assert minimum.point == pytest.approx([2])


def test_a_wrong_jacobian_is_a_stall():
    minimum = least_squares(lambda x: (decay(x)[0], -decay(x)[1]), [1, 1], 20)
    assert minimum.outcome is Outcome.STALLED
    assert minimum.cost == pytest.approx(minimum.initial_cost)


def test_a_start_where_nothing_has_an_effect_is_no_optimum():
    minimum = least_squares(lambda x: (x[:1] * x[1] - 1, x[None, ::-1]), [0, 0], 1)
    assert minimum.outcome is Outcome.FLAT


def test_an_optimum_where_the_jacobian_vanishes_converges():
    minimum = least_squares(lambda x: (np.array([x[0] ** 2 + 1, x[1] - 1]), np.diag([2 * x[0], 1])), [0.7, 2], 2)
    assert minimum.converged
    assert minimum.cost == pytest.approx(1, abs=1e-12)


def test_noisy_residuals_converge_as_far_as_their_accuracy():
    random = np.random.default_rng(2)

    def noisy(x):
        residuals, jacobian = decay(x)
        return residuals + 1e-6 * random.normal(size=20), jacobian * (1 + 1e-6 * random.normal(size=(20, 2)))

    minimum = least_squares(noisy, [1, 1], 20, accuracy=1e-6)
    assert minimum.converged
    assert minimum.point == pytest.approx([2, 0.5], rel=1e-5)


def test_stop_keeps_the_best_point():
    stop, seen = Stop(), []

    def watch(iteration):
        seen.append(iteration.cost)
        if iteration.number == 2:
            stop.request()

    minimum = least_squares(rosenbrock, [-1.2, 1], 2, stop=stop, progress=watch)
    assert minimum.outcome is Outcome.STOPPED
    assert minimum.cost == min(seen) == pytest.approx(np.sum(rosenbrock(minimum.point)[0] ** 2))


@pytest.mark.parametrize("seed", range(10))
def test_two_exponentials_on_data_from_one_converge(seed):
    random = np.random.default_rng(seed)
    measured = 2 * np.exp(-0.5 * TIMES) + random.normal(0, 0.02, 20)

    def two(x):
        shapes = np.exp(-np.outer(TIMES, x[2:]))
        return shapes @ x[:2] - measured, np.hstack([shapes, -x[:2] * TIMES[:, None] * shapes])

    def one(x):
        return decay(x)[0] + 2 * np.exp(-0.5 * TIMES) - measured, decay(x)[1]

    minimum = least_squares(two, [1, 1, 0.2, 1], 20, lower=0)
    assert minimum.converged, minimum.message
    assert minimum.cost <= least_squares(one, [2, 0.5], 20).cost * (1 + 1e-9)


def test_a_plateau_is_no_optimum():
    times = np.array([1.0, 2.0])

    def dead(x):
        shape = np.exp(-x[0] * times)
        return shape + 0.1, -(times * shape)[:, None]

    assert least_squares(dead, [1], 2).outcome is Outcome.FLAT
