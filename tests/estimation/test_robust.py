"""L1 and Huber against linear programming, SciPy's robust loss and their defining equations. The data are simulated."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import plantfit
from tests.estimation.reactions import TIMES, TRUTH, curves, each, likeliest, noisy, reaction


def spoilt():
    values = noisy(0)
    values[5, 0] += 0.5
    values[20, 1] -= 30
    return values


def gross(result):
    return [(each.name, each.time) for each in result.outliers if abs(each.deviations) > 5]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("limited", [False, True])
def test_l1_finds_the_vertex_of_the_linear_program(client, seed, limited):
    random = np.random.default_rng(seed)
    design = np.vander(TIMES, 3, increasing=True)
    values = (design @ [1, 2, -0.2] + random.standard_t(2, 32)).round(1 if seed % 2 else 12)
    problem = plantfit.Problem(
        parameters={"a": 0, "b": {"value": 0, "upper": 1.5 if limited else 100}, "c": 0},
        outputs={"y": "a + b*t + c*t^2"},
        experiments=[{"data": {"t": TIMES, "y": values}}],
        fit={"loss": "l1", "constraints": ["a + c <= 1"] * limited},
    )
    result = client.fit(problem)
    program = optimize.linprog(
        [0, 0, 0, *np.ones(64)],
        A_ub=[[limited, 0, limited, *np.zeros(64)]],
        b_ub=[1],
        A_eq=np.hstack([design, np.eye(32), -np.eye(32)]),
        b_eq=values,
        bounds=[(None, None), (None, 1.5 if limited else 100), (None, None), *[(0, None)] * 64],
    )
    assert result.converged, result.stop_message
    assert np.abs(design @ each(result) - values).sum() == approx(program.fun, rel=1e-9)
    assert result.log_likelihood == approx(stats.laplace.logpdf(values, design @ each(result), program.fun / 32).sum())


@pytest.mark.parametrize("covariance", ["known", "scaled"])
def test_l1_on_a_reaction(client, covariance):
    values = spoilt()
    result = client.fit(reaction(values, noise={"A": 0.02, "B": 0.02}, fit={"loss": "l1", "covariance": covariance}))
    assert result.converged, result.stop_message
    assert each(result) == approx(likeliest(lambda k: -np.abs(curves(k) - values).sum(), TRUTH)[0], rel=1e-4)
    assert gross(result) == [("A", TIMES[5]), ("B", TIMES[20])]
    assert (each(result, "standard_error") < 0.03).all()


def test_huber_with_known_sigmas(client):
    values, options = spoilt(), {"loss": "huber", "covariance": "known", "huber_threshold": 2}
    result = client.fit(reaction(values, noise={"A": 0.02, "B": 0.02}, fit=options))
    expected = optimize.least_squares(
        lambda k: (curves(k) - values).ravel() / 0.02, TRUTH, loss="huber", f_scale=2, ftol=1e-14
    )
    assert each(result) == approx(expected.x, rel=1e-5)
    norm = 2 * (np.sqrt(2 * np.pi) * (stats.norm.cdf(2) - 0.5) + np.exp(-2) / 2)
    assert result.log_likelihood == approx(-expected.cost - 64 * np.log(0.02 * norm), abs=1e-2)


def test_hubers_scale_ignores_gross_errors_and_solves_his_equations(client):
    values = spoilt()
    result = client.fit(reaction(values, fit={"loss": "huber"}))
    assert result.noise_factor == approx(0.02, rel=0.15)
    pulls = ((values - curves(each(result))) / result.noise_factor).clip(-1.345, 1.345).ravel()
    assert pulls @ pulls == approx(62 * stats.norm.expect(lambda z: min(z * z, 1.345**2)), rel=1e-3)
    assert pulls @ optimize.approx_fprime(each(result), lambda k: curves(k).ravel()) == approx([0, 0], abs=2e-3)
    assert gross(result) == [("A", TIMES[5]), ("B", TIMES[20])]
    assert "outlier" in str(result)


@pytest.mark.parametrize("loss", ["l1", "huber"])
def test_each_name_may_have_its_own_scale(client, loss):
    values = noisy(1, (0.002, 0.05))
    values[5, 0] += 0.03  # gross for A, though not for B
    result = client.fit(reaction(values, fit={"loss": loss, "covariance": "diagonal"}))
    assert [level.sigma for level in result.noise.levels] == approx([0.002, 0.05], rel=0.4)
    assert gross(result) == [("A", TIMES[5])]


@pytest.mark.parametrize("loss", ["l1", "huber"])
def test_data_without_noise_give_the_truth(client, loss):
    result = client.fit(reaction(curves(TRUTH), fit={"loss": loss}))
    assert result.converged, result.stop_message
    assert each(result) == approx(TRUTH, rel=1e-7)
