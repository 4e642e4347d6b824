"""Defaults, refusals, progress and deadlines."""

import math

import pytest
from pytest import approx

import plantfit
from plantfit_service.design import answer
from tests.design.models import KNOWN, chain, decay, line, times_of
from tests.findings import kinds

WINDOW = {"window": [0, 10]}
UNIT = {"lower": 0, "upper": 1}


def fed(**tables):
    states = {"x": {"initial": 1, "rate": "u - k*x"}, "z": {"equation": "z = 2*x"}}
    return decay(inputs={"u": 0}, states=states, **tables)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "design.window: is needed"),
        ({"window": [5, 1]}, "design.window: must be the first and then the last"),
        ({"window": [-5, -1]}, "design.window: ends at -1, before the start"),
        (WINDOW | {"samples": 0}, "design.samples: must lie between 1 and 2000"),
        (WINDOW | {"criterion": "G"}, "design.criterion: this version has no choice 'G'"),
        (WINDOW | {"criterion": "discriminate"}, "needs a second model"),
        (WINDOW | {"criterion": "prediction"}, "design.prediction: needs a name and a time"),
        (WINDOW | {"criterion": "D", "prediction": {"name": "x", "time": 1}}, "design.prediction: belongs to"),
        (WINDOW | {"prediction": {"name": "x", "time": 0}}, "certain already"),
        (WINDOW | {"prediction": {"name": "x", "time": 1, "experiment": "b"}}, "design.prediction.experiment"),
        (WINDOW | {"margin": 2}, "design.margin: belongs to"),
        (WINDOW | {"measure": "X"}, "design.measure: 'X' is not a state or an output; did you mean 'x'"),
        (WINDOW | {"measure": ["x", "x"]}, "design.measure: has a name twice"),
        (WINDOW | {"parameters": "K"}, "design.parameters: 'K' is not .* did you mean 'k'"),
        (WINDOW | {"times": 11}, "design.times: none lies in the window"),
        (WINDOW | {"replicate": True}, "design.replicate: no measurement"),
        (WINDOW | {"replicate": True, "runs": 1}, "design.runs: does not go with"),
        (WINDOW | {"sample_from": "warm"}, "design.sample_from: 'warm' is not an experiment"),
        (WINDOW | {"like": "warm"}, "design.like: 'warm' is not an experiment"),
        (WINDOW | {"runs": 0}, "design.runs: must be at least 1"),
        (WINDOW | {"initial": {"z": UNIT}}, "design.initial: 'z' is not a state with a rate"),
        (WINDOW | {"initial": {"x": {"lower": 0}}}, "design.initial.x: needs a finite `lower` and `upper`"),
        (WINDOW | {"inputs": {"u": {"lower": 2, "upper": 1}}}, "design.inputs.u: the lower bound 2 is above"),
        (WINDOW | {"inputs": {"u": UNIT | {"times": [1, 2]}}}, "design.inputs.u.times: must begin at the run's start"),
        (WINDOW | {"inputs": {"u": UNIT | {"times": [0, 2], "steps": 2}}}, "only one of steps and times"),
        (WINDOW | {"samples": 5, "spacing": 3}, "design.spacing: leaves room for 4 samples, not 5"),
        (WINDOW | {"spacing": -1}, "design.spacing: cannot be negative"),
        (WINDOW | {"budget": 0.5}, "design.budget: buys nothing"),
        (WINDOW | {"budget": 1e9}, "design.budget: buys more than 2000"),
        (WINDOW | {"costs": {"y": 1}}, "design.costs: 'y' is not"),
        (WINDOW | {"costs": {"x": 0}}, "design.costs.x: must be a positive"),
        (WINDOW | {"measure": "x", "together": {"both": ["x", "z"]}}, "design.together.both: 'z' is not in `measure`"),
        (WINDOW | {"bounds": {"u": UNIT}}, "design.bounds: 'u' is not a state or an output"),
        (WINDOW | {"draws": 10}, "design.draws: needs data or priors"),
        ({"window": [0, 0]}, "no allowed measurement can determine k"),
    ],
)
def test_bad_options_name_their_key(client, options, message):
    with pytest.raises(plantfit.InputError, match=message):
        client.design(fed(), **options)


def test_a_rivals_faults_are_named_as_its_own(client):
    with pytest.raises(plantfit.InputError, match=r"rival\.outputs\.y"):
        client.design(line(), line(outputs={"y": "a + c"}), criterion="discriminate", **WINDOW)
    with pytest.raises(plantfit.InputError, match="'x' is not a state or an output of the rival"):
        client.design(decay(), line(), criterion="discriminate", measure="x", **WINDOW)


@pytest.mark.parametrize("experiments", [[], [{"data": {"t": [1, 2], "x": [0.7, 0.4]}}]])
def test_weights_that_overflow_are_refused(client, experiments):
    with pytest.raises(plantfit.InputError, match="sigmas"):
        client.design(decay(noise={"x": 1e-200}, experiments=experiments), **WINDOW)


def test_a_model_that_cannot_be_solved_says_where(client):
    with pytest.raises(plantfit.SolveError, match=r"experiment 'new1', t = 2\.[45]"):
        client.design(decay(states={"x": {"initial": 1, "rate": "k*x^2"}}), **WINDOW)


def test_the_data_give_the_names_and_each_experiments_window(client):
    short = {"name": "short", "initial": {"A": 9}, "data": {"t": [0.2, 0.5], "B": [1, 2]}}
    long = {"name": "long", "start": 100, "data": {"t": [101, 120], "B": [0.4, 0.03]}}
    design = client.design(chain(experiments=[short, long], fit=KNOWN))
    assert {sample.name for sample in design.samples} == {"B"}
    assert all(sample.time == 0.5 or 105 < sample.time < 110 for sample in design.samples)


def test_only_the_named_experiments_are_sampled(client):
    problem = decay(experiments=[{"name": "strong", "initial": {"x": 9}}, {"name": "weak"}])
    assert client.design(problem, **WINDOW).samples[0].experiment == "strong"
    assert client.design(problem, sample_from="weak", **WINDOW).samples[0].experiment == "weak"


def test_progress_comes_before_the_same_result(client):
    reports, options = [], WINDOW | {"measure": "x", "inputs": {"u": UNIT}}
    assert client.design(fed(), progress=reports.append, **options).samples == client.design(fed(), **options).samples
    assert {"trying conditions", "refining"} <= {report.stage for report in reports}


def test_a_deadline_gives_the_best_plan_so_far(client):
    options = {"samples": 6, "inputs": {"u": UNIT | {"steps": 100}}, "bounds": {"x": {"upper": 2}}, "starts": 200}
    client.design(fed(), **WINDOW)
    design = client.design(fed(), timeout=4, **WINDOW, **options)
    assert (design.converged, kinds(design), len(design.samples)) == (False, ["not_converged"], 6)
    assert max(design.trajectories[0]["x"]) <= 2 * (1 + 1e-5)


def test_samples_that_there_is_no_time_to_rank_are_still_listed(client, monkeypatch):
    complete, rank = client.design(chain(), samples=5, **WINDOW), answer._priorities

    def rank_too_late(goal, plan, rows, stop):
        stop.request()
        return rank(goal, plan, rows, stop)

    monkeypatch.setattr(answer, "_priorities", rank_too_late)
    design = client.design(chain(), samples=5, **WINDOW)
    assert times_of(design) == times_of(complete)
    assert sorted(sample.priority for sample in design.samples) == [1, 2, 3, 4, 5]
    assert all(math.isnan(sample.gain) for sample in design.samples)
    assert "Priority" in str(design)


def test_the_curves_pass_through_the_samples(client):
    design = client.design(chain(), measure="B", **WINDOW)
    (curve,) = design.trajectories
    expected = [curve["B"][curve.times.index(time)] for time in times_of(design)]
    assert [sample.expected for sample in design.samples] == approx(expected)
