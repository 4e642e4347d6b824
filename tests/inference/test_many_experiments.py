"""Errors of a fit with very many experiments, each with a parameter of its own."""

import copy

import numpy as np
import pytest

import plantfit
from plantfit.v1.estimate_pb2 import Matrix
from plantfit_service.model.cache import ModelCache
from plantfit_service.server.mapping.fit import count_numbers, expects_parts
from plantfit_service.server.mapping.problem import read_problem


@pytest.mark.parametrize("offset", [False, True])
def test_many_intercepts_and_one_slope_match_the_closed_form(client, offset):
    runs, times = 200, np.array([1.0, 2, 4])
    values = np.random.default_rng(3).normal(2 * times, 1, (runs, 3))
    problem = plantfit.Problem(
        parameters={"level": {"value": 1, "per_experiment": True}, "slope": 1, "offset": {"fixed": not offset}},
        outputs={"y": "offset + level + slope*t"},
        experiments=[{"data": {"t": times, "y": row}} for row in values],
        fit={"covariance": "known"},
    )
    fit, variance = client.fit(problem), 1 / (runs * ((times - times.mean()) ** 2).sum())
    assert fit.identifiability.rank == runs + 1
    assert fit.covariance["slope", "slope"] == pytest.approx(variance)
    if offset:
        assert fit.parameters["level[7]"].standard_error == np.inf
    else:
        assert fit.covariance["level[7]", "level[7]"] == pytest.approx(1 / 3 + times.mean() ** 2 * variance)
        assert fit.covariance["level[7]", "level[9]"] == pytest.approx(times.mean() ** 2 * variance)


RUNS = 60
TIMES = np.array([0.0, 1, 2, 3, 5, 8])


def lines(times=TIMES, shared=("bend", "wave")):
    """Simulated runs, each with a level and a slope of its own, and the design matrix of that linear model."""
    random, terms = np.random.default_rng(5), {"bend": times**2, "wave": np.sin(times)}
    own = {"value": 1, "per_experiment": True}
    parameters = {"level": own, "bend": {"fixed": "bend" not in shared}, "slope": own}
    problem = plantfit.Problem(
        parameters=parameters | {"wave": {"fixed": "wave" not in shared}},
        outputs={"y": "level + slope*t + bend*t^2 + wave*sin(t)"},
        experiments=[{"data": {"t": times, "y": random.normal(3 + times, 0.1)}} for _ in range(RUNS)],
    )
    common = {name: [np.tile(terms[name], RUNS)] if name in shared else [] for name in terms}
    levels, slopes = (np.kron(np.eye(RUNS), column) for column in (np.ones(len(times)), times))
    return problem, np.vstack([levels, *common["bend"], slopes, *common["wave"]]).T


@pytest.mark.parametrize("shared", [(), ("wave",), ("bend", "wave")])
def test_the_parts_hold_the_whole_covariance(client, shared):
    problem, design = lines(shared=shared)
    fit = client.fit(problem)
    expected = fit.sum_of_squares / (len(design) - design.shape[1]) * np.linalg.inv(design.T @ design)
    errors = np.sqrt(expected.diagonal())
    sent = fit.proto.covariance
    assert (len(sent.values), len(sent.blocks), len(sent.factor)) == (0, RUNS, len(errors) * len(shared))
    assert np.array(fit.covariance.rows) == pytest.approx(expected, rel=1e-8, abs=1e-16)
    assert np.array(fit.correlation.rows) == pytest.approx(expected / np.outer(errors, errors), abs=1e-10)
    assert [each.standard_error for each in fit.parameters] == pytest.approx(errors)
    assert [row[1:] for row in fit.tables()["covariance"].rows] == fit.covariance.rows


@pytest.mark.parametrize(("times", "shared"), [(TIMES + 40, ()), (TIMES + 100, ("bend",)), (TIMES + 300, ("bend",))])
def test_strong_correlations_are_found_within_and_between_experiments(client, times, shared):
    problem, design = lines(times, shared)
    root = np.linalg.inv(np.linalg.qr(design, mode="r"))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    strong = np.triu(np.abs(root @ root.T) > 0.995, 1)
    fit = client.fit(problem)
    [warning] = [each for each in fit.warnings if each.kind == "correlated"]
    assert fit.proto.correlation.blocks
    assert f"and {strong.sum() - 5} more pairs" in warning.message
    assert warning.names == [fit.parameters[int(j)].name for j in np.unique(strong.nonzero())]


@pytest.mark.parametrize("loss", ["squares", "huber"])
def test_the_size_of_the_response_is_known_before_the_fit(client, loss):
    problem = lines()[0].with_tables(fit={"loss": loss})
    inner = read_problem(problem.proto, ModelCache())
    foreseen = 8 * count_numbers(inner, in_parts=expects_parts(inner))
    assert 0.5 < foreseen / client.fit(problem).proto.ByteSize() <= 1


def test_the_parts_serve_wherever_a_fit_does(client, tmp_path):
    problem, _ = lines()
    client.fit(problem).save(tmp_path / "fit.json")
    parts = plantfit.load_result(tmp_path / "fit.json")
    whole = copy.deepcopy(parts.proto)
    whole.covariance.CopyFrom(Matrix(names=parts.covariance.names, values=parts.covariance.values))

    def uses(fit):
        bands = client.simulate(problem, fit=fit).trajectories["7"].series["y"].standard_errors
        refit = client.fit(problem.with_tables(fit={"prior_fit": fit, "covariance": "known"}))
        tracked = client.track(problem, 1.0, {"y": 4.0}, fit=fit, experiment="7")
        return [*bands, *(each.standard_error for each in (*refit.parameters, *tracked.parameters))]

    assert uses(parts) == pytest.approx(uses(type(parts)(whole)))


@pytest.mark.parametrize(
    ("parts", "complaint"),
    [
        ({"factor": [1, 1], "values": [1, 0, 0, 1]}, "only with `blocks`"),
        ({"blocks": [{"positions": [0], "values": [1]}], "values": [1, 0, 0, 1]}, "keep one form"),
        ({"blocks": [{"positions": [0], "values": [1]}], "factor": [1]}, "no row for each of 2 names"),
        ({"blocks": [{}]}, "at least one position"),
        ({"blocks": [{"positions": [0], "values": [1, 2]}]}, "must all have 1 positions"),
        ({"blocks": [{"positions": [2], "values": [1]}]}, "lie below 2"),
        ({"blocks": [{"positions": [1], "values": [1]}] * 2}, "must differ"),
        ({"blocks": [{"positions": [1], "values": [1]}], "factor": [1e200, 1e200]}, "larger than"),
    ],
)
def test_unsound_parts_are_refused(client, parts, complaint):
    problem = plantfit.Problem(parameters={"a": 1, "b": 1}, outputs={"y": "a + b*t"})
    with pytest.raises(plantfit.InputError, match=f"simulate.covariance.*{complaint}"):
        client.simulate(problem, times=[1], covariance={"names": ["a", "b"], **parts})
