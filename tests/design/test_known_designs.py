"""Designs that are published, or that follow from a closed form."""

import math
from collections import Counter

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import plantfit
from tests.design.models import KNOWN, chain, chain_row, decay, errors_of, line, psi, times_of
from tests.findings import kinds


def test_the_compartment_model_gets_its_published_times(client, cases):
    problem = plantfit.load(cases / "compartment-design" / "problem.toml")
    design = client.design(problem, criterion="D", samples=3, measure=["B"], window=[0, 48])
    assert times_of(design) == approx([0.228772, 1.388586, 18.416839], rel=1e-5)
    assert {(sample.experiment, sample.name) for sample in design.samples} == {("dose", "B")}


def test_box_and_lucas(client):
    assert times_of(client.design(chain(), measure="B", window=[0, 20])) == approx([1.229471, 6.857689], rel=1e-5)


def test_the_puromycin_pair(client):
    problem = plantfit.Problem(parameters={"Vm": 200, "K": 0.1}, outputs={"velocity": "Vm*t/(K + t)"})
    assert times_of(client.design(problem, window=[0, 1.1])) == approx([0.1 / (1 + 0.2 / 1.1), 1.1], rel=1e-5)


@pytest.mark.parametrize("criterion", ["D", "A", "E", -3.5, 1, -math.inf])
@pytest.mark.parametrize("rate", [0.4, 2e-6, 3e4])
def test_a_decay_is_sampled_at_its_time_constant(client, criterion, rate):
    design = client.design(decay(parameters={"k": rate}), criterion=criterion, samples=2, window=[0, 500 / rate])
    assert times_of(design) == approx([1 / rate] * 2, rel=1e-4)
    assert errors_of(design) == approx([math.e * rate / math.sqrt(2)], rel=1e-6)


def test_replicates_of_a_straight_line_go_to_its_ends(client):
    problem = line(experiments=[{"data": {"t": [0, 0.5, 1], "y": [1.1, 1.4, 2.1]}}], fit=KNOWN)
    design = client.design(problem, samples=6, replicate=True)
    counts = Counter([0, 0.5, 1, *times_of(design)])
    assert (counts[0], counts[0.5], counts[1]) == (4, 1, 4)
    assert design.efficiency == approx(math.sqrt(18 / 13.5))
    assert math.prod(sample.gain for sample in design.samples) == approx(math.sqrt(18 / 1.5))
    assert sorted(sample.priority for sample in design.samples) == [1, 2, 3, 4, 5, 6]
    assert design.parameters["b"].standard_error_today == approx(math.sqrt(2))
    assert design.parameters["b"].standard_error_planned == approx(math.sqrt(0.5))


def test_the_first_priority_is_the_best_single_sample(client):
    problem = chain(experiments=[{"data": {"t": [1, 2], "B": [0.4, 0.6]}}], fit=KNOWN)
    design = client.design(problem, samples=3, window=[0, 20])
    known = [chain_row(1, "B"), chain_row(2, "B")]
    gains = [psi([*known, chain_row(time, "B")], 0) / psi(known, 0) for time in times_of(design)]
    assert min(design.samples, key=lambda sample: sample.priority).gain == approx(max(gains), rel=1e-5)


def test_a_cubic_is_sampled_at_the_roots_of_legendres_derivative(client):
    problem = plantfit.Problem(parameters=dict.fromkeys("abcd", 0), outputs={"y": "a + b*t + c*t^2 + d*t^3"})
    assert times_of(client.design(problem, window=[-1, 1])) == approx([-1, -(0.2**0.5), 0.2**0.5, 1], abs=1e-5)


def test_a_subset_takes_the_rest_as_nuisance(client):
    """For the square term of a parabola alone, half of the samples belong in the middle."""
    problem = plantfit.Problem(parameters=dict.fromkeys("abc", 1), outputs={"y": "a + b*t + c*t^2"})
    design = client.design(problem, parameters="c", samples=8, window=[-1, 1])
    assert times_of(design) == approx([-1, -1, 0, 0, 0, 0, 1, 1], abs=1e-4)


def test_two_parameters_of_three_match_a_general_optimiser(client):
    def variance(times):
        rows = np.column_stack([np.ones(3), np.exp(-times), times * np.exp(-times)])
        return np.linalg.slogdet(np.linalg.inv(rows.T @ rows + 1e-14 * np.eye(3))[1:, 1:])[1]

    best = optimize.minimize(variance, [0.1, 1.5, 4], bounds=[(0, 5)] * 3, tol=1e-14)
    problem = plantfit.Problem(parameters=dict.fromkeys("abk", 1), outputs={"y": "a + b*exp(-k*t)"})
    assert times_of(client.design(problem, parameters=["b", "k"], window=[0, 5])) == approx(best.x, abs=1e-3)


def test_extrapolation_gets_hoel_and_levines_weights(client):
    """To predict a line at 2 from [0, 1], the ends get the weights 1 : 2 of Lagrange's polynomials."""
    design = client.design(line(), prediction={"name": "y", "time": 2}, samples=9, window=[0, 1])
    assert times_of(design) == [0] * 3 + [1] * 6
    assert (design.prediction.value, design.prediction.standard_error_planned) == approx((3, 1))


def test_a_prediction_within_reach_is_measured_directly(client):
    design = client.design(chain(), prediction={"name": "B", "time": 3}, measure="B", samples=4, window=[0, 20])
    assert design.prediction.standard_error_planned == approx(0.5, rel=0.01)


def test_a_subset_whose_best_design_is_singular_gets_one_that_can_be_fitted(client):
    """Any single time cannot give both, but at t = 1 the nuisance b has no effect."""
    problem = plantfit.Problem(parameters={"a": 1, "b": 1}, outputs={"y": "a*exp(-(t - 1.01234)^2) + b*(t - 1.01234)"})
    design = client.design(problem, parameters="a", samples=4, window=[0, 3])
    assert design.parameters["a"].standard_error_planned == approx(0.5, rel=0.02)


@pytest.mark.parametrize("criterion", ["A", "E"])
def test_units_do_not_decide(client, criterion):
    states = {"A": {"initial": 1, "rate": "-k1*A/1000"}, "B": {"initial": 0, "rate": "k1*A/1000 - k2*B"}}
    other = chain(parameters={"k1": 700, "k2": {"value": 0.2, "scale": "log"}}, states=states)
    designs = [client.design(each, criterion=criterion, measure="B", window=[0, 20]) for each in (chain(), other)]
    assert times_of(designs[1]) == approx(times_of(designs[0]), rel=1e-3)
    assert errors_of(designs[1]) == approx(np.array(errors_of(designs[0])) * [1000, 1], rel=1e-3)


def test_what_no_measurement_can_determine_is_named(client):
    problem = decay(parameters={"a": 2, "b": 0.2, "x0": 3}, states={"x": {"initial": "x0", "rate": "-a*b*x"}})
    design = client.design(problem, samples=2, window=[0, 10])
    assert times_of(design) == approx([0, 2.5], abs=1e-4)
    assert [(each.kind, each.names) for each in design.warnings] == [("undetermined", ["a", "b"])]
    assert errors_of(design) == approx([math.inf, math.inf, 1])
    with pytest.raises(plantfit.InputError, match="no allowed measurement can determine a;"):
        client.design(problem, parameters="a", window=[0, 10])


@pytest.mark.parametrize("criterion", ["D", "A", "E"])
def test_too_few_samples_are_still_informative_ones(client, criterion):
    design = client.design(chain(), criterion=criterion, samples=1, measure="B", window=[0, 40])
    assert np.linalg.norm(chain_row(design.samples[0].time, "B")) > 0.2
    assert kinds(design) == ["undetermined"]
    assert "Allow more samples" in design.warnings[0].message
    assert math.isnan(design.efficiency)


def test_a_singular_start_is_completed(client):
    problem = chain(experiments=[{"data": {"t": [1, 2], "A": [0.5, 0.25]}}], fit=KNOWN)
    design = client.design(problem, samples=1, measure=["A", "B"], window=[0, 20])
    assert design.parameters["k2"].standard_error_today == math.inf
    known = [chain_row(1, "A"), chain_row(2, "A")]
    best = optimize.minimize_scalar(lambda time: -psi([*known, chain_row(time, "B")], 0), bounds=(1, 20))
    assert [(each.name, each.time) for each in design.samples] == [("B", approx(best.x, rel=1e-4))]


def test_points_where_the_model_is_undefined_are_passed_over(client):
    problem = plantfit.Problem(parameters={"a": 2}, outputs={"y": "a*sqrt(t)*sqrt(1 - t)"})
    assert times_of(client.design(problem, window=[-1, 2])) == approx([0.5], abs=1e-4)


def test_a_peak_narrower_than_the_grid_is_climbed(client):
    problem = plantfit.Problem(parameters={"a": 2}, outputs={"y": "a/(1 + ((t - 7.0123)/0.002)^2)"})
    assert times_of(client.design(problem, window=[0, 10])) == approx([7.0123], abs=1e-5)


def test_a_design_for_uncertain_parameters_is_best_on_average(client):
    """The mean of log(t exp(-k t)) is greatest at 1/mean(k), and a log-normal's mean is its median times exp(s^2/2)."""
    prior = {"k": {"value": 0.4, "sigma": 0.5, "scale": "log"}}
    problem = decay(parameters={"k": {"value": 0.4, "scale": "log"}}, priors=prior, noise={"x": 1e-4}, fit=KNOWN)
    design = client.design(problem, draws=200, window=[0, 20])
    assert times_of(design) == approx([2.5 / math.exp(0.125)], rel=0.005)


def test_the_draws_come_from_the_covariance_of_the_data(client):
    """One measurement at t = 2.5 with sigma 0.5/e leaves log k the deviation 0.5."""
    data = {"t": [2.5], "x": [math.exp(-1)], "x_sigma": [0.5 / math.e]}
    problem = decay(
        parameters={"k": {"value": 0.4, "scale": "log"}}, experiments=[{"data": data}], noise={"x": 1e-4}, fit=KNOWN
    )
    assert times_of(client.design(problem, draws=200, window=[0, 20])) == approx([2.5 / math.exp(0.125)], rel=0.005)


def test_draws_of_the_other_sign_are_reported(client):
    problem = decay(priors={"k": {"value": 0.4, "sigma": 0.4}}, fit=KNOWN)
    assert kinds(client.design(problem, draws=20, window=[0, 5])) == ["too_uncertain"]


def test_draws_that_cannot_be_simulated_are_left_out(client):
    """x' = k x^2 blows up within the window for k > 1, which is one standard deviation away."""
    problem = decay(
        parameters={"k": 0.9}, states={"x": {"initial": 1, "rate": "k*x^2"}}, priors={"k": {"value": 0.9, "sigma": 0.1}}
    )
    (warning,) = client.design(problem, draws=20, window=[0, 1]).warnings
    assert "cannot be solved at 3 of the 20 draws" in warning.message
