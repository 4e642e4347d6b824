"""The checks that come with every fit: their p-values, what they catch, and how seldom they cry wolf."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import plantfit
from tests.findings import kinds
from tests.inference.examples import TIMES, known, line, line_data, regression

MANY = np.linspace(0, 4, 60)


def noise(count=60, seed=0):
    return np.random.default_rng(seed).normal(0, 0.3, count)


def fit_line(client, t, y, **tables):
    return client.fit(regression("a + b*t", {"a": 0, "b": 0}, t, y, **tables))


def test_the_singular_values_and_vectors_are_those_of_the_scaled_jacobian(client):
    found, design = client.fit(line()).identifiability, np.column_stack([np.ones(12), TIMES])
    design /= np.linalg.norm(design, axis=0)
    vectors = np.reshape(found.singular_vectors, (2, 2))
    assert found.singular_values == approx(np.linalg.svd(design, compute_uv=False))
    assert vectors.T * np.square(found.singular_values) @ vectors == approx(design.T @ design)


def test_a_strong_correlation_is_named(client):
    result = fit_line(client, TIMES + 100, line_data())
    assert [(each.kind, each.names) for each in result.warnings] == [("correlated", ["a", "b"])]


def runs(signs):
    return 1 + np.count_nonzero(np.diff(signs))


@pytest.mark.parametrize("seed", range(4))
def test_the_runs_test_agrees_with_counting_every_order(client, seed):
    result = client.fit(line(y=line_data(seed) + 0.15 * TIMES**2))
    signs = np.array(result.residuals[0].weighted) > 0
    orders = [runs(np.isin(range(12), places)) for places in itertools.combinations(range(12), signs.sum())]
    assert result.residual_checks["y"].runs_p_value == approx(np.mean(np.array(orders) <= runs(signs)))


def test_the_runs_test_of_a_long_series_agrees_with_shuffling(client):
    result = fit_line(client, np.arange(300), noise(300, 5))
    signs = np.array(result.residuals[0].weighted) > 0
    shuffled = np.random.default_rng(0).permuted(np.tile(signs, (10000, 1)), axis=1)
    expected = np.mean(1 + np.diff(shuffled).sum(axis=1) <= runs(signs))
    assert result.residual_checks["y"].runs_p_value == approx(expected, abs=0.015)


@pytest.mark.parametrize("power", [1, 2, 3])
def test_the_other_figures_agree_with_scipy(client, power):
    result = fit_line(client, MANY, noise() ** power, **known(0.25))
    residuals, check = np.array(result.residuals[0].weighted), result.residual_checks["y"]
    shape = min(stats.skewtest(residuals).pvalue, stats.kurtosistest(residuals, alternative="greater").pvalue)
    tails = stats.chi2.sf(result.sum_of_squares, 58), stats.chi2.cdf(result.sum_of_squares, 58)
    assert check.normality_p_value == approx(min(2 * shape, 1), rel=1e-6)
    assert check.chi_square_p_value == approx(2 * min(tails), rel=1e-6)
    assert check.autocorrelation == approx(residuals[1:] @ residuals[:-1] / (residuals @ residuals))
    assert check.lack_of_fit_p_value is None


def test_lack_of_fit_is_the_f_test_against_a_mean_for_each_time_in_any_order_of_rows(client):
    random = np.random.default_rng(0)
    t, sigmas = random.permutation(np.repeat(np.arange(6.0), 3)), random.uniform(0.1, 0.5, 18)
    y = t + 0.3 * t**2 + random.normal(0, sigmas)
    data = {"t": t, "y": y, "y_sigma": sigmas}
    result = client.fit(
        plantfit.Problem(parameters={"a": 0, "b": 0}, outputs={"y": "a + b*t"}, experiments=[{"data": data}])
    )
    (pure,) = np.linalg.lstsq((t[:, None] == np.arange(6)) / sigmas[:, None], y / sigmas)[1]
    expected = stats.f.sf((result.sum_of_squares - pure) / 4 / (pure / 12), 4, 12)
    assert result.residual_checks["y"].lack_of_fit_p_value == approx(expected)
    assert kinds(result) == ["lack_of_fit"]


def test_rows_with_other_inputs_are_no_replicates(client):
    def check(inputs):
        data = {"t": np.repeat([1, 2, 3, 4], 2), "u": inputs, "y": noise(8)}
        problem = plantfit.Problem(
            parameters={"a": 0}, inputs={"u": 0}, outputs={"y": "a*u"}, experiments=[{"data": data}]
        )
        return client.fit(problem).residual_checks["y"].lack_of_fit_p_value

    assert check([1, 2] * 4) is None
    assert 0 < check([1, 1, 2, 2] * 2) < 1


@pytest.mark.parametrize(
    ("y", "tables", "expected"),
    [
        (MANY**2 + noise(), {}, ["residual_runs", "autocorrelated"]),
        (noise() + 3 * (MANY == 4), {}, ["not_normal"]),
        (noise() + 3 * (MANY == 4), {"fit": {"loss": "huber"}}, []),
        (noise(), known(0.1), ["noise_mismatch"]),
        (noise(), known(1), ["noise_mismatch"]),
        (noise(), known(0.3), []),
        (noise(), {"fit": {"covariance": "diagonal"}}, []),
        (1 + MANY / 3, {}, []),
    ],
)
def test_each_fault_gets_its_warning(client, y, tables, expected):
    assert kinds(fit_line(client, MANY, y, **tables)) == expected


def test_the_warning_names_the_response_at_fault(client):
    data = {"t": MANY, "u": noise(), "v": np.sin(3 * MANY) + noise(seed=1)}
    result = client.fit(
        plantfit.Problem(parameters={"a": 0}, outputs={"u": "a", "v": "a"}, experiments=[{"data": data}])
    )
    assert {name for warning in result.warnings for name in warning.names} == {"v"}


def right_model(random, count, replicates=1, tables=None):
    """A -> B -> in two runs, with both measured. The start of each run is known, and is among the data."""
    t, runs = np.repeat(np.linspace(0, 4, count), replicates), []
    for _ in range(2):
        a, b = random.normal([np.exp(-t), 2 * (np.exp(-t / 2) - np.exp(-t))], 0.03)
        runs.append({"data": {"t": t, "A": np.where(t > 0, a, 1), "B": np.where(t > 0, b, 0)}})
    states = {"A": {"initial": 1, "rate": "-k*A"}, "B": {"initial": 0, "rate": "k*A - m*B"}}
    return plantfit.Problem(parameters={"k": 1, "m": 0.5}, states=states, experiments=runs, **tables or {})


KNOWN = {"noise": {"A": 0.03, "B": 0.03}, "fit": {"covariance": "known"}}


def false_alarms(client, fits, *shape):
    random = np.random.default_rng(0)
    return np.mean([bool(client.fit(right_model(random, *shape)).warnings) for _ in range(fits)])


def test_a_right_model_seldom_gets_a_warning(client):
    assert false_alarms(client, 400, 10, 2, KNOWN) <= 0.02


@pytest.mark.study
@pytest.mark.parametrize(
    "shape",
    [(4, 1, KNOWN), (12, 1), (8, 3, KNOWN), (150, 1, KNOWN), (15, 1, {"fit": {"covariance": "full"}})],
)
def test_the_rate_of_false_alarms(client, shape):
    rate = false_alarms(client, 1500, *shape)
    print(f"false alarms: {rate:.2%}")
    assert rate <= 0.016


def test_values_near_a_detection_limit_are_no_misfit(client, load_problem):
    t = np.linspace(0, 10, 400)
    cells = [f"{time},{y if y > 0.3 else '<0.3'}" for time, y in zip(t, 5 * np.exp(-t) + noise(400), strict=True)]
    toml = '[parameters]\nk = 2\n[outputs]\ny = "5*exp(-k*t)"\n[[experiments]]\ndata = "run.csv"'
    result = client.fit(load_problem(toml, run="\n".join(["t,y", *cells])))
    assert result.residual_checks["y"].normality_p_value > 0.01
    assert not result.warnings


def test_a_fit_does_not_load_scipys_statistics():
    program = "import sys, plantfit_service.server.rpcs.fit; sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
