"""How often the methods are right, on seeded simulated data. `pytest -s` prints the figures of the manual."""

from collections import Counter

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import plantfit
from tests.discrimination.lorenz import m1_against_m2, monod_against_others
from tests.discrimination.regressions import regression

pytestmark = pytest.mark.study

TIMES = np.linspace(0, 5, 11)


def predator_and_prey(k3, counts):
    return plantfit.Problem(
        parameters=dict.fromkeys(("k1", "k2", k3, "k4"), 1.5),
        states={
            "x": {"initial": 1, "rate": "k1*x - k2*x*y"},
            "y": {"initial": 0.3, "rate": f"{k3}*x*y - k4*y"},
        },
        experiments=[{"data": {"t": TIMES, "x": counts[0], "y": counts[1]}}],
    ).with_values({"k1": 0.9, "k2": 2, "k4": 1.8})


def test_a_true_smaller_model_is_rejected_at_the_stated_level(client):
    def rates(_, state):
        x, y = state
        return 0.86 * x - 2.08 * x * y, 2.08 * x * y - 1.82 * y

    truth = solve_ivp(rates, (0, 5), (1, 0.3), t_eval=TIMES, rtol=1e-10, atol=1e-12).y
    random, rejections = np.random.default_rng(0), Counter()
    for _ in range(1000):
        counts = random.normal(truth, 0.05)
        candidates = {"one rate": predator_and_prey("k2", counts), "two rates": predator_and_prey("k3", counts)}
        result = client.discriminate(candidates, nested=[("one rate", "two rates")], split=True)
        (nested,), (split,) = result.f_tests, result.split_tests
        rejections.update(nested=nested.rejected, split=bool(split.preferred))
    print(f"\nrejections in 1000: {dict(rejections)}")
    assert 30 <= rejections["nested"] <= 70
    assert rejections["split"] <= 70


@pytest.mark.parametrize("fit", [{"covariance": "diagonal"}, {"loss": "huber"}, {"loss": "l1"}], ids=str)
def test_the_level_of_the_likelihood_ratio_test(client, fit):
    """A level against a line, on 60 values with normal noise, which is not the law behind either robust loss."""
    random, times, rejections = np.random.default_rng(0), np.linspace(0, 1, 60), 0
    for _ in range(1000):
        line = regression("a + b*t", "ab", random.normal(1, 0.1, len(times)), times, fit=fit)
        (trial,) = client.discriminate([line], reduce={"b": 0}).candidates[0].reduction.trials
        rejections += trial.test.rejected
    print(f"\n{fit}: {rejections} rejections in 1000")
    assert 30 <= rejections <= 70


SCORES = {
    "sum of squares": lambda each: each.sum_of_squares,
    "AIC": lambda each: each.aic,
    "AICc": lambda each: each.aicc,
    "BIC": lambda each: each.bic,
    "linear overlap": lambda each: -each.overlap.linear.total,
    "sampled overlap": lambda each: -each.overlap.sampled.total,
    "average trajectory": lambda each: each.overlap.sampled.sum_of_squares,
}


def count_picks(client, simulate, runs):
    """By criterion, the share of runs in which the true model is best. Those that tie share a run."""
    random, shares = np.random.default_rng(0), Counter()
    for _ in range(runs):
        candidates = simulate(random)
        true = next(iter(candidates))
        result = client.discriminate(candidates, overlap={"draws": 512}, split=True)
        for criterion, score in SCORES.items():
            scores = {each.name: score(each) for each in result.candidates}
            best = [name for name in scores if scores[name] <= min(scores.values()) + 1e-5]
            for name in best:
                shares[criterion if name == true else f"{criterion} picks {name}"] += 1 / len(best) / runs
        against = {test.preferred for test in result.split_tests if true in (test.first, test.second)} - {""}
        shares["split data, right"] += (against == {true}) / runs
        shares["split data, wrong"] += bool(against - {true}) / runs
        shares["verdict, right"] += (result.verdict.preferred == true) / runs
        shares["verdict, undecided"] += (true in result.verdict.undecided) / runs
    print(
        f"\n{simulate.__name__}:",
        *(f"{criterion}: {share:.1%}" for criterion, share in sorted(shares.items())),
        sep="\n  ",
    )
    return shares


def test_the_overlap_finds_m1_where_the_residuals_do_not(client):
    shares = count_picks(client, m1_against_m2, 200)
    assert min(shares["linear overlap"], shares["sampled overlap"]) > 0.9 > shares["AIC"]


def test_the_verdict_does_not_rule_out_monod(client):
    shares = count_picks(client, monod_against_others, 100)
    assert shares["verdict, right"] + shares["verdict, undecided"] > 0.9
