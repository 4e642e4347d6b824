"""Total least squares against the same problem with every shift as an unknown, solved by SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import plantfit
from tests.estimation.reactions import TIMES, TRUTH, curves, each, reaction
from tests.findings import kinds


def shaken(seed, times=TIMES, time_sigma=0.08, sigmas=(0.005, 0.005)):
    """Simulated values at true times that differ from those written down."""
    random = np.random.default_rng(seed)
    true_times = (times + time_sigma * random.normal(size=len(times))).clip(0)
    return curves(TRUTH, true_times) + random.normal(0, sigmas, (len(times), 2))


def with_time_sigmas(values, times=TIMES, time_sigma=0.08, **tables):
    problem = reaction(values, times, **{"noise": {"A": 0.005, "B": 0.005}} | tables)
    problem.proto.experiments[0].data.time_sigmas[:] = np.broadcast_to(time_sigma, len(times))
    return problem


def jointly(values, times, limit=np.inf):
    def residuals(x):
        return np.append(np.nan_to_num(curves(x, times + x[2:]) - values) / 0.005, x[2:] / 0.08)

    bounds = ([0, 0, *np.maximum(-limit, -times)], [9, 9, *np.full(len(times), limit)])
    return optimize.least_squares(
        residuals, [*TRUTH, *0 * times + 1e-9], bounds=bounds, ftol=1e-15, xtol=1e-15, gtol=1e-12
    )


@pytest.mark.parametrize("limit", [np.inf, 0.05])
@pytest.mark.parametrize("times", [TIMES, np.repeat([4, 0, 1, 0.5, 0.52, 2], 3)], ids=["even", "unsorted replicates"])
def test_against_the_joint_problem(client, times, limit):
    values = shaken(0, times)
    values[::4, 1] = np.nan
    result = client.fit(with_time_sigmas(values, times, fit={"max_time_shift": limit} if limit < 1 else {}))
    expected = jointly(values, times, limit)
    assert result.converged, result.stop_message
    assert each(result) == approx(expected.x[:2], rel=2e-5)
    assert result.sum_of_squares == approx(2 * expected.cost, rel=1e-4)
    assert result.residuals["run", "A"].time_shifts == approx(expected.x[2:], abs=1e-4)
    jacobian = expected.jac[:, expected.active_mask == 0]
    variances = np.linalg.inv(jacobian.T @ jacobian).diagonal()[:2] * 2 * expected.cost / (result.measurements - 2)
    assert each(result, "standard_error") == approx(np.sqrt(variances), rel=1e-3)


def test_a_time_sigma_of_zero_is_an_exact_time(client):
    result = client.fit(with_time_sigmas(shaken(1), time_sigma=np.tile([0.08, 0], 16)))
    assert [shift == 0 for shift in result.residuals["run", "A"].time_shifts] == [False, True] * 16


MANY = np.linspace(0.3, 8, 300)


def test_the_sigmas_of_the_values_given_those_of_the_times(client):
    values = shaken(2, MANY, sigmas=(0.004, 0.01))
    result = client.fit(with_time_sigmas(values, MANY, noise={}, fit={"covariance": "diagonal"}))
    assert [level.sigma for level in result.noise.levels] == approx([0.004, 0.01], rel=0.15)
    assert np.abs(each(result) - TRUTH).max() < 3 * each(result, "standard_error").max()


def test_the_sigma_of_the_times_given_those_of_the_values(client):
    options = {"covariance": "known", "estimate_time_sigma": True}
    result = client.fit(with_time_sigmas(shaken(3, MANY), MANY, time_sigma=1, fit=options))
    assert result.noise.time_factor == approx(0.08, rel=0.15)


def test_a_sigma_that_the_scatter_does_not_need_is_flagged(client):
    options = {"covariance": "known", "estimate_time_sigma": True}
    result = client.fit(with_time_sigmas(shaken(4, time_sigma=0, sigmas=(0.002, 0.002)), fit=options))
    assert "noise_undetermined" in kinds(result)


def test_both_sigmas_cannot_be_unknown(client):
    with pytest.raises(plantfit.InputError, match="the likelihood has no maximum"):
        client.fit(with_time_sigmas(shaken(0), fit={"estimate_time_sigma": True}))


@pytest.mark.parametrize("loss", ["l1", "huber"])
def test_a_robust_loss_judges_the_distance_from_the_curve(client, loss):
    values = shaken(5)[:, :1]
    values[25] += 0.2
    tables = {"parameters": {"k1": 1.5}, "states": {"A": {"initial": 1, "rate": "-k1*A"}}, "noise": {"A": 0.005}}
    result = client.fit(with_time_sigmas(values, **tables, fit={"loss": loss, "covariance": "known"}))
    shifts = np.linspace(-0.25, 0.4, 6501)

    def cost(k):
        squares = ((np.exp(-k * (TIMES[:, None] + shifts)) - values) / 0.005) ** 2 + (shifts / 0.08) ** 2
        distances = np.sqrt(squares.min(axis=1))
        return (
            distances if loss == "l1" else np.where(distances < 1.345, distances**2, 2.69 * distances - 1.345**2)
        ).sum()

    assert result.values["k1"] == approx(optimize.minimize_scalar(cost, bounds=(0.7, 0.9)).x, rel=1e-3)
    assert [each.time for each in result.outliers if each.deviations > 5] == [TIMES[25]]
