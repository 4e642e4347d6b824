"""Errors and intervals against textbook formulas, through the client and the server. All data are made up."""

import math

import numpy as np
import pytest
from scipy import stats

TIMES = np.arange(8.0)
VALUES = 1 + 2 * TIMES + np.random.default_rng(0).normal(0, 0.3, 8)
DATA = "t,y\n" + "".join(f"{time},{value}\n" for time, value in zip(TIMES, VALUES, strict=True))
LINE = stats.linregress(TIMES, VALUES)
KNOWN = '[fit]\ncovariance = "known"\n'


@pytest.fixture
def fit(client, load_problem):
    def fit_output(parameters, output, data=DATA, more=""):
        toml = f'[parameters]\n{parameters}\n[outputs]\ny = "{output}"\n{more}\n[[experiments]]\ndata = "run.csv"'
        result = client.fit(load_problem(toml, run=data))
        assert result.converged, result.stop_message
        return result

    return fit_output


def warned(result):
    return {warning.kind.upper(): warning.names for warning in result.warnings}


def test_a_straight_line(fit):
    result = fit("a = 0\nb = 0", "a + b*t", more="[fit]\nconfidence = 0.9")
    a, b = result.parameters
    assert (a.standard_error, b.standard_error) == pytest.approx((LINE.intercept_stderr, LINE.stderr))
    assert (b.lower, b.upper) == pytest.approx(stats.t.interval(0.9, 6, LINE.slope, LINE.stderr))
    radius = math.sqrt(2 * stats.f.ppf(0.9, 2, 6))
    assert b.independent_half_width == pytest.approx(radius * LINE.stderr)
    assert b.dependent_half_width == pytest.approx(radius * math.sqrt(result.sum_of_squares / 6 / (TIMES @ TIMES)))
    assert list(result.proto.covariance.values) == pytest.approx(
        np.polyfit(TIMES, VALUES, 1, cov=True)[1].ravel()[::-1]
    )
    assert result.correlation[0, 1] == pytest.approx(-TIMES.mean() / math.sqrt(np.mean(TIMES**2)))


def test_a_log_scale_keeps_the_error_and_bends_the_interval(fit):
    b = fit('a = 0\nb = { value = 9, scale = "log" }', "a + b*t").parameters[1]
    assert (b.value, b.standard_error) == pytest.approx((LINE.slope, LINE.stderr))
    assert np.log([b.lower, b.upper]) == pytest.approx(
        stats.t.interval(0.95, 6, np.log(b.value), LINE.stderr / b.value)
    )


def test_known_sigmas_use_the_normal_law(fit):
    (k,) = fit("k = 2", "k*t", "t,y,y_sigma\n1,0.9,0.1\n2,2.1,0.1\n3,3.0,0.1\n", KNOWN).parameters
    assert (k.value, k.upper - k.value, k.independent_half_width) == pytest.approx(
        (1.007143, 0.052382, 0.052382), abs=1e-6
    )


def test_only_a_product_is_known(fit):
    result = fit("a = 0\nb = 1\nc = 5", "a + b*c*t")
    a, b, c = result.parameters
    assert (result.identifiability.rank, result.degrees_of_freedom) == (2, 6)
    assert (a.standard_error, b.value * c.value) == pytest.approx((LINE.intercept_stderr, LINE.slope))
    assert (b.standard_error, c.lower, c.upper, c.independent_half_width) == (math.inf, -math.inf, math.inf, math.inf)
    assert warned(result) == {"UNDETERMINED": ["b", "c"]}


def test_an_unused_parameter_stays_where_it_was(fit):
    result = fit("a = 0\nb = 0\nidle = 7", "a + b*t")
    assert (result.parameters[2].value, result.parameters[2].standard_error) == (7, math.inf)
    assert result.parameters[1].standard_error == pytest.approx(LINE.stderr)
    assert warned(result) == {"UNDETERMINED": ["idle"]}


@pytest.mark.parametrize(("bound", "scale"), [(0, "linear"), (0.1, "log")])
def test_an_estimate_on_a_bound(fit, bound, scale):
    result = fit(f'c = {{ value = 1, lower = {bound}, scale = "{scale}" }}', "c", "t,y\n0,-1\n1,0\n", KNOWN)
    assert result.parameters[0].value == result.parameters[0].lower == bound
    assert warned(result) == {"ON_BOUND": ["c"]}


@pytest.mark.parametrize(("start", "term"), [('{ value = 1, scale = "log" }', "c"), ("1", "exp(-c)"), ("1", "1/c")])
def test_a_parameter_that_runs_away_is_undetermined(fit, start, term):
    result = fit(f"b = 0\nc = {start}", f"b*t + {term}*(1 - t)", "t,y\n0,-1\n0,0\n1,3\n")
    assert result.sum_of_squares == pytest.approx(1)
    assert warned(result) == {"UNDETERMINED": ["c"]}


def test_no_degrees_of_freedom(fit):
    result = fit("a = 0\nb = 0", "a + b*t", "t,y\n0,1\n1,3\n")
    assert [(p.value, p.standard_error) for p in result.parameters] == [
        pytest.approx((1, math.inf)),
        pytest.approx((2, math.inf)),
    ]
    assert warned(result) == {"NO_DEGREES_OF_FREEDOM": []}
