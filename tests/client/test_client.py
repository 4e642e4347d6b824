"""The Python client, against the real server."""

import math
from concurrent.futures import ThreadPoolExecutor

import pytest

import plantfit


def test_check_lists_the_problem(client, decay):
    result = client.check(plantfit.load(decay()))
    assert (result.differential_states, result.estimated_parameters, result.measurements) == (["x"], ["k"], 3)


def test_simulate_gives_the_closed_form(client, decay):
    result = client.simulate(plantfit.load(decay()), times=[2], sensitivities=True)
    trajectory = result.trajectories["batch"]
    assert trajectory["x"] == pytest.approx([math.exp(-2)], rel=1e-6)
    assert trajectory.series["x"].sensitivities["k"].values == pytest.approx([-2 * math.exp(-2)], rel=1e-6)


def test_estimates_feed_the_next_simulation(client, decay):
    problem = plantfit.load(decay())
    fit = client.fit(problem, timeout=60)
    assert fit.converged
    later = client.simulate(problem.with_values(fit.values), times=[10])
    assert later.trajectories[0]["x"] == pytest.approx([math.exp(-5)], rel=1e-4)


def test_a_row_without_a_sigma_takes_that_of_the_noise_table(client):
    data = {"t": [0, 1], "y": [0, 5], "y_sigma": [1, None]}
    problem = plantfit.Problem(parameters={"c": 3}, outputs={"y": "c"}, noise={"y": 2}, experiments=[{"data": data}])
    weighted_mean = (0 / 1**2 + 5 / 2**2) / (1 / 1**2 + 1 / 2**2)
    assert client.fit(problem).values["c"] == pytest.approx(weighted_mean)


def test_undetermined_parameters_print_without_correlations(client, decay):
    path = decay(swap=("[states]", "a = 1\nx0 = 1\n[definitions]\nrate = 'a*k'\n[states]"))
    path.write_text(path.read_text().replace('initial = 1, rate = "-k*x"', 'initial = "x0", rate = "-rate*x"'))
    text = str(client.fit(plantfit.load(path)))
    assert text.startswith("warning: ")
    assert " inf " in text
    assert " nan" not in text


def test_the_servers_errors_name_the_file(client, decay):
    path = decay(swap=("-k*x", "-kk*x"))
    with pytest.raises(plantfit.InputError, match=r"problem\.toml: states\.x\.rate, column 2.*'k'") as caught:
        client.check(plantfit.load(path))
    assert caught.value.path == path


def test_threads_share_a_client(client, decay):
    problem, rates = plantfit.load(decay()), [0.5, 1, 1.5, 2]
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda k: client.simulate(problem.with_values({"k": k}), times=[1]), rates))
    expected = [math.exp(-k) for k in rates]
    assert [result.trajectories[0]["x"][0] for result in results] == pytest.approx(expected, rel=1e-6)
