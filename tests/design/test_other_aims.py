"""Telling two models apart, and reducing curvature."""

import math

import numpy as np
import pytest
from pytest import approx

import plantfit
from tests.design.models import KNOWN, chain, chain_values, decay, line, times_of
from tests.findings import kinds

SIGMA = 0.02
EARLY = np.array([0.2, 0.4, 0.6])


def rivals(**tables):
    """A decay of first order, and one of second order that is close to it at first."""
    second = {"x": {"initial": 1, "rate": "-k*x^2"}}
    tables |= {"noise": {"x": SIGMA}, "fit": KNOWN}
    return decay(**tables), decay(**{"parameters": {"k": 0.45}, "states": second} | tables)


@pytest.mark.parametrize("margin", [None, 3])
def test_one_sample_follows_stortelders_formula(client, margin):
    times = np.linspace(0, 30, 60001)
    curves = (lambda t: np.exp(-0.4 * t), lambda t: 1 / (1 + 0.45 * t))
    slopes = (lambda t: t * curves[0](t), lambda t: t * curves[1](t) ** 2)
    spreads = [SIGMA * slope(times) / np.sqrt((slope(EARLY) ** 2).sum() + slope(times) ** 2) for slope in slopes]
    criterion = np.abs(curves[0](times) - curves[1](times)) - (margin or 1) * sum(spreads)

    problems = rivals(experiments=[{"data": {"t": EARLY, "x": curves[0](EARLY)}}])
    design = client.design(*problems, criterion="discriminate", samples=1, margin=margin, window=[0, 30])
    assert times_of(design) == approx([times[criterion.argmax()]], abs=2e-3)
    assert design.distinction.separation == approx(criterion.max() / SIGMA, rel=1e-5)


def test_a_line_and_a_parabola_get_the_t_optimal_design(client):
    """Half of the samples belong in the middle, where the best line misses t^2 by 1/2, as it does at the ends."""
    parabola = line(parameters=dict.fromkeys("abc", 1), outputs={"y": "a + b*t + c*t^2"}, noise={"y": 0.1})
    design = client.design(parabola, line(), criterion="discriminate", samples=8, window=[-1, 1])
    assert times_of(design) == approx([-1, -1, 0, 0, 0, 0, 1, 1], abs=1e-4)
    assert design.distinction.rival_lack_of_fit == approx(8 * 5**2, rel=1e-5)
    assert design.distinction.model_lack_of_fit == approx(0, abs=1e-4)


def test_conditions_are_chosen_to_discriminate(client):
    """Saturation shows only at a high concentration."""
    linear, _ = rivals()
    saturating = decay(parameters={"k": 0.4}, states={"x": {"initial": 1, "rate": "-k*x/(1 + x/20)"}})
    options = {"criterion": "discriminate", "samples": 4, "window": [0, 20]}
    chosen = client.design(linear, saturating, initial={"x": {"lower": 0.1, "upper": 10}}, **options)
    usual = client.design(linear, saturating, **options)
    assert chosen.runs[0].initial == {"x": "10.0"}
    assert (kinds(chosen), kinds(usual)) == ([], ["indistinguishable"])


def test_an_input_that_only_the_rival_has_is_varied(client):
    rival = line(parameters=dict.fromkeys("abc", 1), inputs={"z": 0}, outputs={"y": "a + b*t + c*z"})
    options = {"samples": 4, "window": [0, 1], "inputs": {"z": {"lower": -1, "upper": 1}}}
    design = client.design(line(), rival, criterion="discriminate", **options)
    assert sorted(sample.inputs["z"] for sample in design.samples) == [-1, -1, 1, 1]
    assert design.distinction.model_lack_of_fit == approx(4, rel=1e-5)


def test_two_spellings_of_one_model_cannot_be_told_apart(client):
    other = line(outputs={"y": "a*(1 + t) + b*t"})
    assert kinds(client.design(line(), other, criterion="discriminate", window=[0, 1])) == ["indistinguishable"]


def picks(times, count=4000):
    """How often the true one of the two decays fits better, by a search over k that knows nothing of plantfit."""
    times, rng, rates = np.array(times), np.random.default_rng(0), np.geomspace(0.1, 2, 600)[:, None]
    families = np.exp(-rates * times), 1 / (1 + rates * times)
    right = []
    for true, truth in enumerate((np.exp(-0.4 * times), 1 / (1 + 0.6 * times))):
        data = truth + 0.1 * rng.normal(size=(count, len(times)))
        squares = [((family**2).sum(axis=1) - 2 * data @ family.T).min(axis=1) for family in families]
        right.append(np.mean(np.argmin(squares, axis=0) == true))
    return np.mean(right)


def test_a_discriminating_plan_picks_the_true_model_more_often_than_even_spacing(client):
    first = decay(noise={"x": 0.1})
    second = decay(parameters={"k": 0.6}, states={"x": {"initial": 1, "rate": "-k*x^2"}})
    design = client.design(first, second, criterion="discriminate", samples=6, window=[0, 30])
    planned, even = picks(times_of(design)), picks(np.linspace(5, 30, 6))
    assert planned > even + 0.05


def decay_curvature(times):
    """The larger of the two curvatures of exp(-0.4 t), for times [..., sample]."""
    velocity = -times * np.exp(-0.4 * times)
    acceleration, speed = -times * velocity, np.linalg.norm(velocity, axis=-1)
    along = np.abs((velocity * acceleration).sum(axis=-1)) / speed
    return SIGMA * np.maximum(along, np.sqrt((acceleration**2).sum(axis=-1) - along**2)) / speed**2


def test_one_more_sample_of_a_decay_leaves_the_least_curvature(client):
    problem, _ = rivals(experiments=[{"data": {"t": [1, 2], "x": [0.61, 0.46]}}])
    design = client.design(problem, criterion="curvature", samples=1, window=[0, 10])
    plans = np.column_stack(np.broadcast_arrays(1, 2, np.linspace(0, 10, 20001)))
    assert times_of(design) == approx([plans[decay_curvature(plans).argmin(), 2]], abs=1e-3)
    assert design.curvature_today == approx(decay_curvature(np.array([1, 2])), rel=1e-5)
    assert design.curvature_planned == approx(decay_curvature(plans).min(), rel=1e-5)


def test_the_planned_curvature_is_what_assess_finds_afterwards(client):
    tables = {"parameters": {"k1": {"value": 0.7, "scale": "log"}, "k2": 0.2}, "noise": {"B": SIGMA}, "fit": KNOWN}

    def assessed(design):
        times = np.array(times_of(design))
        problem = chain(experiments=[{"data": {"t": times, "B": chain_values(times, "B")}}], **tables)
        found = client.assess(problem).curvature
        return max(found.max_intrinsic, found.max_parameter_effects)

    flat, precise = (
        client.design(chain(**tables), criterion=each, samples=4, window=[0, 20]) for each in ("curvature", "D")
    )
    assert flat.curvature_today == math.inf
    assert flat.curvature_planned == approx(assessed(flat), rel=1e-3)
    assert assessed(flat) < 0.95 * assessed(precise)


def test_curvature_passes_over_undefined_points(client):
    problem = plantfit.Problem(parameters={"a": 2}, outputs={"y": "log(t)*a^2"})
    assert times_of(client.design(problem, criterion="curvature", window=[-1e9, 1e10])) == approx([1e10])


def test_a_linear_model_has_no_curvature_to_reduce(client):
    with pytest.raises(plantfit.InputError, match="linear in its parameters"):
        client.design(line(), criterion="curvature", window=[0, 1])
