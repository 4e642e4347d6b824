"""Results read as Python's own types, and print as tables."""

import json
import math
import pickle

import pytest

import plantfit
from plantfit.results.base import view
from plantfit.v1.fit_pb2 import FitResponse
from plantfit.v1.model_pb2 import Model


@pytest.fixture
def fit():
    return plantfit.FitResult(
        FitResponse(
            stop_reason="STOP_REASON_ITERATION_LIMIT",
            stop_message="the iterations ran out",
            confidence=0.9,
            parameters=[{"name": "rate", "value": 0.25}, {"name": "x0[\x1b[2J]", "standard_error": math.inf}],
            correlation={"names": ["rate", "x0"], "values": [1, -0.5, -0.5, 1]},
            residuals=[{"experiment": "a", "name": "x", "weighted": [1]}, {"experiment": "b", "name": "x"}],
            warnings=[{"kind": "WARNING_KIND_ON_BOUND", "message": "rate is on its bound"}, {"kind": 9999}],
        )
    )


def test_entries_are_found_by_position_and_by_name(fit):
    assert fit.parameters["rate"] is fit.parameters[0]
    assert "rate" in fit.parameters
    assert fit.values["rate"] == 0.25
    assert fit.residuals["a", "x"].weighted == [1]
    assert fit.correlation["rate", "x0"] == fit.correlation[-1, 0] == -0.5
    assert fit.correlation.rows == [[1, -0.5], [-0.5, 1]]


def test_a_wrong_name_gets_the_nearest(fit):
    with pytest.raises(KeyError, match="did you mean 'rate'"):
        fit.parameters["rat"]
    with pytest.raises(AttributeError, match="did you mean 'converged'"):
        _ = fit.converge


def test_enums_are_words_even_from_a_newer_server(fit):
    assert fit.stop_reason == "iteration_limit"
    assert [warning.kind for warning in fit.warnings] == ["on_bound", "unknown_9999"]


def test_print_shows_warnings_first_and_no_control_characters(fit):
    text = str(fit)
    assert text.startswith("warning: rate is on its bound")
    assert "NOT CONVERGED: the iterations ran out" in text
    assert "90% lower" in text
    assert "x0[\\x1b[2J]" in text


def test_json_has_zero_values_and_the_protos_names(fit):
    response = json.loads(fit.to_json())
    assert (response["converged"], response["sum_of_squares"]) == (False, 0)
    assert response["parameters"][1]["standard_error"] == "Infinity"


def test_a_result_survives_pickling(fit):
    assert fit.parameters["rate"].value == 0.25
    assert pickle.loads(pickle.dumps(fit)) == fit


def test_a_message_without_a_class_of_its_own_reads_and_prints():
    model = view(Model(parameters=[{"name": "k", "lower": 0}], events=[{"name": "dose", "set": {"x": "1"}}]))
    assert (model.parameters["k"].lower, model.parameters["k"].upper) == (0, None)
    assert model.events["dose"].set == {"x": "1"}
    assert "per_experiment" in str(model)
