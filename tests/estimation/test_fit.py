"""Fits with known answers, through the client and the server. All data here are made up."""

import numpy as np
import pytest

import plantfit

RUN = '\n[[experiments]]\nname = "run"\ndata = "run.csv"\n'
DECAY = '[parameters]\nk = {}\n[states]\nx = {{ initial = 1, rate = "-k*x" }}'


def table(times, values):
    return "t,x\n" + "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))


TIMES = np.linspace(0, 4, 9)
EXACT_DECAY = table(TIMES, np.exp(-0.5 * TIMES))


@pytest.fixture
def fit(client, load_problem):
    return lambda toml, run, **others: client.fit(load_problem(toml + RUN, run=run, **others))


@pytest.mark.parametrize(
    ("start", "truth"),
    [
        ("{ value = 1e-12, lower = 0 }", 2e-12),
        ("{ value = 0, lower = 0 }", 0.5),
        ("{ value = 0, lower = 0 }", 2e-12),
        ("{ value = 3, upper = 3 }", 0.5),
        ("{ value = 1e-20, lower = 0 }", 0.5),
        ('{ value = 1e-5, scale = "log" }', 0.5),
        ("-5", 0.5),
    ],
)
def test_awkward_starts_and_sizes(fit, start, truth):
    result = fit(DECAY.format(start), table(TIMES / (2 * truth), np.exp(-0.5 * TIMES)))
    assert result.converged, result.stop_message
    assert result.parameters[0].value == pytest.approx(truth, rel=1e-7, abs=0)


def test_a_blow_up_at_a_trial_point_shortens_the_step(fit):
    times = np.linspace(0, 1.5, 7)
    toml = '[parameters]\nk = 0\n[states]\nx = { initial = 1, rate = "k*x^2" }'
    result = fit(toml, table(times, 1 / (1 - 0.6 * times)))
    assert result.converged
    assert result.work.failed_evaluations > 0
    assert result.parameters[0].value == pytest.approx(0.6)


def test_replicates_and_a_grid_per_name_come_back_in_the_order_of_the_data(fit):
    toml = DECAY.format(1) + '\ny = { initial = 0, rate = "k*x" }\n[noise]\ny = { sigma = 0.5 }'
    result = fit(toml, "t,x,y\n2,0.4,\n0,1.1,\n1,0.6,\n0,0.9,\n1,0.7,\n2.5,,0.7\n")
    x, y = result.residuals
    rate = result.parameters[0].value
    assert (result.measurements, list(x.times), list(y.times)) == (6, [2, 0, 1, 0, 1], [2.5])
    assert list(x.fitted) == pytest.approx(np.exp(-rate * np.array(x.times)), rel=1e-5)
    assert y.weighted[0] == pytest.approx((0.7 - y.fitted[0]) / 0.5)
    assert result.sum_of_squares == pytest.approx(np.sum(np.square([*x.weighted, *y.weighted])))
    (curves,) = result.trajectories
    assert list(curves.times) == [0, 1, 2, 2.5]
    assert list(curves.series[1].values) == pytest.approx(1 - np.exp(-rate * np.array(curves.times)), abs=1e-5)


def test_fixed_and_per_experiment_parameters(fit):
    toml = """
        [parameters]
        x0 = { value = 1, per_experiment = true }
        floor = { value = 0.25, fixed = true }
        k = 2
        [states]
        x = { initial = "x0", rate = "-k*(x - floor)" }
        [[experiments]]
        name = "high"
        data = "high.csv"
    """
    shape = np.exp(-0.5 * TIMES)
    result = fit(toml, table(TIMES, 0.25 + shape), high=table(TIMES, 0.25 + 3 * shape))
    found = {estimate.name: estimate.value for estimate in result.parameters}
    assert found == pytest.approx({"x0[high]": 3.25, "x0[run]": 1.25, "k": 0.5})
    assert [curves.series[0].values[0] for curves in result.trajectories] == pytest.approx([3.25, 1.25])


def test_with_everything_fixed_the_misfit_is_reported(fit):
    result = fit(DECAY.format("{ value = 0, fixed = true }"), "t,x\n1,0.5\n2,0\n")
    assert result.converged
    assert (result.sum_of_squares, len(result.parameters)) == (pytest.approx(1.25), 0)


def test_the_iteration_limit_gives_the_best_point_so_far(fit):
    result = fit(DECAY.format(5) + "\n[fit]\nmax_iterations = 1", EXACT_DECAY)
    assert (result.converged, result.stop_reason) == (False, "iteration_limit")
    assert result.work.iterations == 1
    assert result.sum_of_squares < result.initial_sum_of_squares
    assert "max_iterations" in result.warnings[0].message


def test_a_second_fit_with_other_values_and_data_compiles_nothing(fit):
    toml = '[parameters]\nfirst_seen_here = {}\n[states]\nx = {{ initial = 1, rate = "-1.0625*first_seen_here*x" }}'
    first = fit(toml.format(1), EXACT_DECAY)
    second = fit(toml.format('{ value = 3, lower = 0.1, scale = "log" }'), table([1, 3], np.exp([-1.0625, -3.1875])))
    assert (first.work.compilations, second.work.compilations) == (1, 0)
    assert second.parameters[0].value == pytest.approx(1)


@pytest.mark.parametrize(
    ("toml", "run", "error", "words"),
    [
        (DECAY.format(1) + "\n[fit]\nconfidence = 95", EXACT_DECAY, plantfit.InputError, "fit.confidence"),
        (DECAY.format(1) + "\n[noise]\nX = { sigma = 1 }", EXACT_DECAY, plantfit.InputError, "noise.X.*'x'"),
        (DECAY.format(1) + "\n[noise]\nx = { sigma = 0 }", EXACT_DECAY, plantfit.InputError, "noise.x.sigma"),
        (DECAY.format(1), "t,x\n1,\n", plantfit.InputError, "measure"),
        (DECAY.format(1).replace("-k*x", "k*x^2"), EXACT_DECAY, plantfit.SolveError, "'run'"),
        ('[parameters]\nk = 100\n[outputs]\nx = "exp(k*t)"', EXACT_DECAY, plantfit.InputError, "x = .* at t = 4"),
    ],
)
def test_what_cannot_be_fitted_is_named(fit, toml, run, error, words):
    with pytest.raises(error, match=words):
        fit(toml, run)
