"""Each model of normal noise against its likelihood, written out here and maximised by SciPy; simulated data."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import plantfit
from tests.estimation.reactions import TIMES, TRUTH, curves, each, likeliest, noisy, reaction
from tests.findings import kinds


def agrees(result, log_density, noise=(), errors=0.08):
    """The errors differ from the Hessian's by the correction for degrees of freedom, and by Gauss-Newton's terms."""
    point, value, standard_errors = likeliest(log_density, [*TRUTH, *noise])
    assert result.converged, result.stop_message
    assert each(result) == approx(point[:2], rel=2e-5)
    assert result.log_likelihood + result.log_prior == approx(value, abs=2e-3)
    assert each(result, "standard_error") == approx(standard_errors[:2], rel=errors)
    return point[2:]


def covariance(first, second, correlation):
    return np.array([[first**2, correlation * first * second], [correlation * first * second, second**2]])


def joint_density(values, fitted, matrix):
    misses, present = values - fitted, ~np.isnan(values)
    if np.linalg.eigvalsh(matrix)[0] <= 0:
        return -np.inf
    both = present.all(axis=1)
    alone = stats.norm.logpdf(misses[~both], 0, np.sqrt(matrix.diagonal()))
    return stats.multivariate_normal.logpdf(misses[both], cov=matrix).sum() + np.nansum(alone)


def test_a_plain_fit_reports_its_likelihood_and_its_noise(client):
    values = noisy(0)
    result = client.fit(reaction(values))
    (sigma,) = agrees(result, lambda x: stats.norm.logpdf(values, curves(x), x[2]).sum(), [0.02])
    assert result.noise_factor == approx(sigma * np.sqrt(64 / 62), rel=1e-4)


@pytest.mark.parametrize(("absolute", "scaled"), [(0, False), (0.005, False), (0.005, True)])
def test_relative_noise(client, absolute, scaled):
    values = curves(TRUTH) + np.hypot(absolute, 0.1 * curves(TRUTH)) * np.random.default_rng(1).normal(size=(32, 2))
    noise = {name: {"sigma": absolute, "relative": 0.1} for name in "AB"}
    result = client.fit(reaction(values, noise=noise, fit={"covariance": "scaled" if scaled else "known"}))

    def density(x):
        return stats.norm.logpdf(values, curves(x), (x[2] if scaled else 1) * np.hypot(absolute, 0.1 * curves(x))).sum()

    agrees(result, density, [1.0] * scaled)


@pytest.mark.parametrize("kind", ["known", "scaled", "diagonal"])
def test_a_known_correlation(client, kind):
    values = noisy(2, (0.01, 0.04), 0.8)
    values[::5, 0] = np.nan
    noise = {"A": {"sigma": 0.01, "correlation": {"B": 0.8}}, "B": {"sigma": 0.04}}
    result = client.fit(reaction(values, noise=noise, fit={"covariance": kind}))
    count = ["known", "scaled", "diagonal"].index(kind)

    def density(x):
        factors = (x[2], x[-1]) if count else (1, 1)
        return joint_density(values, curves(x), covariance(0.01 * factors[0], 0.04 * factors[1], 0.8))

    agrees(result, density, [1.0] * count)


def test_unknown_variances(client):
    values = noisy(3, (0.003, 0.05))
    values[::3, 1] = np.nan
    result = client.fit(reaction(values, fit={"covariance": "diagonal"}))
    sigmas = agrees(result, lambda x: np.nansum(stats.norm.logpdf(values, curves(x), x[2:])), [0.003, 0.05])
    # Each response all but fixes one parameter, and loses one degree of freedom to it.
    assert [level.sigma for level in result.noise.levels] == approx(sigmas * np.sqrt([32 / 31, 21 / 20]), rel=2e-3)


@pytest.mark.parametrize("missing", [False, True])
def test_an_unknown_covariance(client, missing):
    values = noisy(4, (0.01, 0.04), -0.7)
    if missing:
        values[::4, 0] = values[1::4, 1] = np.nan
    result = client.fit(reaction(values, fit={"covariance": "full"}))
    noise = agrees(result, lambda x: joint_density(values, curves(x), covariance(*x[2:])), [0.01, 0.04, -0.7])
    assert result.noise.correlation["A", "B"] == approx(noise[2], abs=1e-4)
    # With gaps, 16 rows hold both names, and they carry most of the leverage of the two parameters.
    correction = 16 / 14.5 if missing else 32 / 30
    assert np.array(result.noise.covariance.rows) == approx(
        covariance(*noise) * correction, rel=0.02 if missing else 1e-3
    )
    misses = values - curves(each(result))
    assert result.noise.determinant == (None if missing else approx(np.linalg.det(misses.T @ misses), rel=1e-4))
    assert "noise of" in str(result)


def test_responses_that_share_no_row_have_no_correlation(client):
    values = noisy(5, (0.01, 0.04))
    values[::2, 0] = values[1::2, 1] = np.nan
    full, diagonal = (client.fit(reaction(values, fit={"covariance": kind})) for kind in ("full", "diagonal"))
    assert np.isnan(full.noise.correlation["A", "B"])
    assert each(full) == approx(each(diagonal), rel=1e-5)


def test_a_computed_response_is_named(client):
    values = noisy(6)
    problem = reaction(
        values, columns={"C": 1 - values.sum(axis=1)}, outputs={"C": "1 - A - B"}, fit={"covariance": "full"}
    )
    with pytest.raises(plantfit.InputError, match=r"linearly dependent: in every row, A \+ B \+ C = 1 "):
        client.fit(problem)


def test_a_response_that_is_met_exactly_is_flagged(client):
    values = noisy(7)
    values[1:, 1] = np.nan
    result = client.fit(reaction(values, fit={"covariance": "diagonal"}))
    assert ("noise_undetermined", ["B"]) in [(warning.kind, warning.names) for warning in result.warnings]


@pytest.mark.parametrize("kind", ["diagonal", "full"])
def test_data_without_noise_give_the_truth(client, kind):
    result = client.fit(reaction(curves(TRUTH), fit={"covariance": kind}))
    assert result.converged
    assert each(result) == approx(TRUTH, rel=1e-7)


def censored(values, low, high, **tables):
    problem = reaction(values.clip(low, high), **tables)
    for column, own in zip(problem.proto.experiments[0].data.columns, values.T, strict=True):
        column.below[:], column.above[:] = (own < low).tolist(), (own > high).tolist()
    return problem


@pytest.mark.parametrize("kind", ["known", "scaled", "diagonal"])
def test_censored_values(client, kind):
    values, count = noisy(8, (0.03, 0.03)), ["known", "scaled", "diagonal"].index(kind)
    result = client.fit(censored(values, 0.1, 0.52, noise={"A": 0.03, "B": 0.03}, fit={"covariance": kind}))

    def density(x):
        law = stats.norm(curves(x), [x[2], x[-1]] if count else 0.03)
        return np.select([values < 0.1, values > 0.52], [law.logcdf(0.1), law.logsf(0.52)], law.logpdf(values)).sum()

    agrees(result, density, [0.03] * count, errors=0.12)
    assert result.residuals["run", "A"].censored == ((values[:, 0] < 0.1) | (values[:, 0] > 0.52)).tolist()


def test_rows_that_are_switched_off_do_not_count(client):
    values = noisy(9)
    values[[3, 7]] = 100
    problem = reaction(values)
    problem.proto.experiments[0].data.off_rows[:] = [3, 7]
    result = client.fit(problem)
    without = client.fit(reaction(np.delete(values, [3, 7], axis=0), np.delete(TIMES, [3, 7])))
    assert result.measurements == 60
    assert each(result) == approx(each(without), rel=1e-5)


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_priors(client, scale):
    values = noisy(10, (0.1, 0.1))
    priors = {
        "k1": {"value": 0.7, "sigma": 0.03, "correlation": {"k2": 0.5}},
        "k2": {"value": 0.35, "sigma": 0.05, "scale": "log"},
    }
    parameters = {"k1": {"value": 1.5, "scale": scale}, "k2": {"value": 0.1, "scale": scale}}
    result = client.fit(reaction(values, priors=priors, parameters=parameters))
    law = stats.multivariate_normal([0.7, np.log(0.35)], covariance(0.03, 0.05, 0.5))
    agrees(result, lambda x: stats.norm.logpdf(values, curves(x), x[2]).sum() + law.logpdf([x[0], np.log(x[1])]), [0.1])
    assert result.log_prior == approx(law.logpdf([result.values["k1"], np.log(result.values["k2"])]))


def lines(*runs, **tables):
    """y = a + b t, where the offset a is each run's own."""
    experiments = [{"name": f"run{k}", "data": {"t": TIMES[:6], "y": line_data(k)}} for k in runs]
    parameters = {"a": {"value": 0, "per_experiment": True}, "b": 1, "c": 0}
    options = {"covariance": "known"} | tables.pop("fit", {})
    outputs = {"y": "a + b*t + c*t^2"}
    return plantfit.Problem(parameters=parameters, outputs=outputs, experiments=experiments, fit=options, **tables)


def line_data(run):
    return run + 2 * TIMES[:6] + np.random.default_rng(run).normal(size=6)


def test_an_earlier_fit_as_prior_equals_fitting_all_data_at_once(client, tmp_path):
    first, both = client.fit(lines(1)), client.fit(lines(1, 2))
    first.save(tmp_path / "first.json")
    for earlier in (first, str(tmp_path / "first.json")):
        second = client.fit(lines(2, fit={"prior_fit": earlier}))
        assert each(second) == approx(each(both)[1:], rel=1e-8)
        assert each(second, "standard_error") == approx(each(both, "standard_error")[1:], rel=1e-8)


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_priors_on_each_experiments_own_parameter(client, correlation):
    priors = {"a[run1]": {"value": 1, "sigma": 0.2, "correlation": {"a[run2]": correlation}}}
    result = client.fit(lines(1, 2, priors=priors | {"a[run2]": {"value": 3, "sigma": 0.4}}))
    design = np.column_stack([np.repeat(np.eye(2), 6, axis=0), np.tile(TIMES[:6], 2), np.tile(TIMES[:6], 2) ** 2])
    precision = np.pad(np.linalg.inv(covariance(0.2, 0.4, correlation)), (0, 2))
    posterior = np.linalg.inv(design.T @ design + precision)
    assert each(result) == approx(
        posterior @ (design.T @ np.append(line_data(1), line_data(2)) + precision @ [1, 3, 0, 0])
    )
    assert np.array(result.covariance.rows) == approx(posterior)


def test_a_prior_determines_what_the_data_cannot(client):
    parameters = {"a": 1, "b": 1}
    states = {"A": {"initial": 1, "rate": "-a*b*A"}}
    priors = {"a": {"value": 2, "sigma": 0.1}}
    result = client.fit(reaction(noisy(11)[:, :1], parameters=parameters, states=states, priors=priors))
    assert (result.parameters["a"].value, result.parameters["a"].standard_error) == approx((2, 0.1), rel=1e-4)
    assert "undetermined" not in kinds(result)


CORRELATED = {"A": {"sigma": 1, "correlation": {"B": 0.5}}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"fit": {"loss": "l1", "covariance": "full"}}, "fit.loss: .* cannot be combined with correlated noise"),
        ({"fit": {"loss": "huber"}, "noise": {"A": {"relative": 0.1}}}, "cannot be combined with relative noise"),
        ({"fit": {"covariance": "full"}, "noise": CORRELATED}, "estimates the correlations"),
        ({"noise": {"A": {"correlation": {"B": 1}}}}, "noise.A.correlation.B: must lie strictly between"),
        ({"noise": {"A": {"correlation": {"b": 0.1}}}}, "did you mean 'B'"),
        ({"noise": CORRELATED | {"B": {"correlation": {"A": 0.4}}}}, "differs from the correlation given under A"),
        ({"noise": {"A": {"relative": 0}}}, "noise.A.relative: must be a positive"),
        ({"priors": {"K1": {"value": 1, "sigma": 1}}}, "priors.K1: is not a parameter; did you mean 'k1'"),
        ({"priors": {"k1": {"value": 1}}}, "needs a `value` and a `sigma`"),
        ({"priors": {"k1": {"value": 0, "sigma": 1, "scale": "log"}}}, "priors.k1.value: must be a positive"),
        (
            {"priors": {"k1": {"value": 1, "sigma": 1, "correlation": {"k2": 0.1}}}},
            "not another parameter with a prior",
        ),
        ({"fit": {"prior_fit": {"names": ["k1"], "values": [1], "covariance": [0]}}}, "variance of k1 is not positive"),
        ({"fit": {"max_time_shift": 1}}, "fit.max_time_shift: no time has a sigma"),
        ({"fit": {"huber_threshold": 2}}, "only with loss"),
        ({"fit": {"regularisation": [0.1, 1]}}, "must fall"),
        ({"fit": {"starts": 0}}, "fit.starts: must be a positive"),
    ],
)
def test_what_makes_no_sense_is_refused_with_the_reason(client, tables, message):
    with pytest.raises(plantfit.InputError, match=message):
        client.fit(reaction(noisy(0), **tables))


def test_purely_relative_noise_needs_a_prediction_that_is_not_zero(client):
    with pytest.raises(plantfit.InputError, match=r"noise.B: the model gives B = 0 at t = 0"):
        client.fit(reaction(noisy(0), TIMES - 0.25, noise={"B": {"relative": 0.1}}))
