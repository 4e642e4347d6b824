"""A simulated reactor and a real heater, with the default options, and through the command line."""

import csv
import json

import numpy as np
import pytest
from pytest import approx

import plantfit
from plantfit import Tracker
from plantfit.cli.main import main
from tests.findings import kinds
from tests.tracking import reactor

STEP = np.where(np.arange(200) < 100, 2, 1.4)
RAMP = np.interp(np.arange(200), [50, 150], [2, 1.4])


def scores(results, name, truth):
    values, errors = reactor.estimates(results, name)
    return (values - truth) / errors


@pytest.mark.parametrize(
    ("transfer", "noise", "options"),
    [(STEP, True, {}), (STEP, False, {}), (STEP, True, {"drift": {"UA": 0.005}}), (RAMP, True, {})],
    ids=["step", "step, unknown noise", "step, slow drift", "ramp"],
)
def test_a_fall_of_30_percent_in_heat_transfer_is_followed_within_the_errors(client, transfer, noise, options):
    record = reactor.simulate(transfer)
    results = reactor.follow(Tracker(client, reactor.problem(noise=noise), **options), record, seed=4)
    last = results[-1].parameters["UA"]
    assert (last.value, last.standard_error) == (approx(1.4, abs=0.05), approx(0, abs=0.05))
    for name, truth in (("UA", transfer), ("c", record[2][:, 0])):
        # No reading shows the step until the scan after it, and the next two might be spikes.
        found = np.delete(scores(results, name, truth), [100, 101, 102])
        assert np.mean(abs(found) < 1.96) >= 0.93
        assert abs(found).max() < 4
    assert not any(kinds(each) for each in results[:100])


def coverage(client, seeds):
    """The scores of a coefficient that wanders as the options say. Errors that are too wide fail as well."""
    found = []
    for seed in seeds:
        steps = 0.05 * reactor.SCAN**0.5 * np.random.default_rng(1000 + seed).standard_normal(120)
        transfer = 2 + steps.cumsum()
        tracker = Tracker(client, reactor.problem(), drift={"UA": 0.05}, process_noise={"T": 0}, horizon=10)
        found += [*scores(reactor.follow(tracker, reactor.simulate(transfer), seed), "UA", transfer)[10:]]
    return np.array(found)


def test_the_errors_have_the_right_size(client):
    assert np.std(coverage(client, range(4))) == approx(1, abs=0.15)


@pytest.mark.study
def test_the_intervals_cover_95_percent(client):
    assert np.mean(abs(coverage(client, range(100))) < 1.96) == approx(0.95, abs=0.012)


def test_the_real_heater_is_predicted_better_than_by_its_fit(client, cases, capsys):
    path = cases / "tclab" / "sine.toml"
    assert main(["track", str(path), "--json", "--server", client.address]) == 0
    updates = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    misses = np.array([each["innovations"][0]["value"] for each in updates])
    assert len(misses) == 901
    # The best fixed model's sum of squares is known from another solver; repeating the last reading is a rival too.
    assert misses @ misses < 60.832859 / 3
    assert misses @ misses < np.sum(np.diff([each["innovations"][0]["measured"] for each in updates]) ** 2)


TANK = """
[parameters]
k = 1
[inputs]
u = 0
[states]
x = { initial = 1, rate = "sqrt(u) - k*x" }
[noise]
x = 0.01
[[experiments]]
name = "first"
data = "first.csv"
[[experiments]]
name = "second"
data = "second.csv"
"""
DECAY = "t,x\n" + "".join(f"{time},{np.exp(-0.5 * time)}\n" for time in (3, 1, 2, 2, 4))


def test_the_command_replays_each_experiment_and_exports_the_history(client, write_problem, tmp_path, capsys):
    path = str(write_problem(TANK, first=DECAY, second="t,x\n1,0.6\n2,\n"))
    saved, fitted = tmp_path / "history.json", str(tmp_path / "fit.json")
    assert main(["track", path, "--server", client.address, "--csv", str(tmp_path), "--save", str(saved)]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 2 + 4 + 2 + 2
    with (tmp_path / "estimates.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["t"]) for row in rows] == [1, 2, 3, 4, 1, 2]
    assert float(rows[3]["k"]) == approx(0.5, abs=0.01)
    assert plantfit.load_result(saved).updates[-1].state.times == [0, 1, 2]
    assert main(["fit", path, "--server", client.address, "--save", fitted]) == 0
    capsys.readouterr()
    assert main(["track", path, "--server", client.address, "--json", "--experiment", "second", "--fit", fitted]) == 0
    first = json.loads(capsys.readouterr().out.splitlines()[0])
    assert (first["experiment"], first["innovations"][0]["predicted"]) == ("second", approx(0.605, abs=0.01))


def test_a_replay_leaves_out_detection_limits(client, load_problem):
    problem = load_problem(TANK, first="t,x\n1,0.6\n2,<0.5\n", second=DECAY)
    results = Tracker(client, problem, experiment="first").replay()
    assert [each.innovations[0].status for each in results] == ["used", "bad"]


def test_the_command_exits_with_1_after_a_failed_update_and_2_without_data(client, write_problem, capsys):
    path = write_problem(TANK, first=DECAY, second="t,u,x\n0,0,1\n1,-1,0.4\n2,0,0.2\n3,0,0.1\n")
    assert main(["track", str(path), "--server", client.address]) == 1
    assert "t = 2: warning: The model cannot predict" in capsys.readouterr().err
    assert main(["track", str(write_problem(TANK.partition("[[")[0])), "--server", client.address]) == 2
    assert "no data to replay" in capsys.readouterr().err
