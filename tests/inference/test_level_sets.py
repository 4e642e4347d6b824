"""The true contour and the grids, against the sum of squares computed here."""

import numpy as np
from pytest import approx
from scipy import optimize, stats

from tests.findings import kinds, said
from tests.inference.examples import TIMES, known, line, line_data, product, regression

DECAY = 2 * np.exp(-0.8 * TIMES) + np.random.default_rng(3).normal(0, 0.25, len(TIMES))


def squares(point):
    return np.sum((point[0] * np.exp(-point[1] * TIMES) - DECAY) ** 2)


def test_the_contour_of_a_line_is_its_ellipse(client):
    result = client.assess(line(), level_set=True, grids=[("a", "b")])
    assert (result.level_set.mu, result.level_set.omega) == approx((0, 0), abs=1e-9)
    assert [ray.ratio for ray in result.level_set.rays] == approx([1] * 8)
    assert result.grids[0].profiled == approx(result.grids[0].linearised)
    assert not result.warnings


def test_mu_and_omega_follow_stortelders_formulas(client):
    result = client.assess(regression("a*exp(-k*t)", {"a": 1, "k": 1}, TIMES, DECAY), level_set=True)
    best = np.array(list(result.fit.values.values()))
    level = squares(best) * (1 + 2 / 10 * stats.f.ppf(0.95, 2, 10))
    jacobian = np.column_stack([np.exp(-best[1] * TIMES), -best[0] * TIMES * np.exp(-best[1] * TIMES)])
    axes = np.vstack([np.eye(2), np.linalg.eigh(jacobian.T @ jacobian)[1].T])
    steps = axes * np.sqrt(level - squares(best)) / np.linalg.norm(axes @ jacobian.T, axis=1)[:, None]
    steps = np.vstack([steps, -steps])
    ratios = np.array([optimize.brentq(lambda r, d=d: squares(best + r * d) - level, 0, 3) for d in steps])
    mu = np.sqrt(sum((level - squares(best + d)) ** 2 for d in steps)) / (2 * np.sqrt(2) * squares(best))
    omega = np.linalg.norm((ratios - 1)[:, None] * steps) / (np.sqrt(8) * np.linalg.norm(best))
    assert (result.level_set.mu, result.level_set.omega) == approx((mu, omega), rel=1e-5)
    assert [squares(ray.contour) for ray in result.level_set.rays] == approx([level] * 8)
    assert "nonlinear" in kinds(result)


def test_rays_that_meet_a_bound_are_counted(client):
    found = client.assess(line({"a": 0, "b": {"value": 0, "upper": 2.0}}, y=line_data() + 0.02 * TIMES), level_set=True)
    assert 0 < found.level_set.cut_rays == 8 - len(found.level_set.rays)
    assert max(ray.contour[1] for ray in found.level_set.rays) <= 2.0


def test_a_grid_has_both_the_cut_and_the_shadow(client):
    problem = regression("a*exp(-k*t) + c", {"a": 1, "k": 1, "c": 0}, TIMES, DECAY, **known(0.25))
    result = client.assess(problem, grids=[("a", "k")])
    (grid,) = result.grids
    a, k = (each.ravel()[:, None] for each in np.meshgrid(grid.x_values, grid.y_values))
    misses = (DECAY - a * np.exp(-k * TIMES)) / 0.25
    for table, offset in ((grid.sliced, result.fit.values["c"] / 0.25), (grid.profiled, misses.mean(axis=1)[:, None])):
        assert table == approx(((misses - offset) ** 2).sum(axis=1) - result.fit.sum_of_squares, rel=1e-6, abs=1e-8)
    assert grid.level == approx(stats.chi2.ppf(0.95, 2))


def test_undetermined_parameters_have_a_grid_but_no_ellipsoid(client):
    result = client.assess(product("log"), level_set=True, grids=[("a", "b")])
    assert "do not determine a, b" in said(result, "not_assessed")
    valley = np.fliplr(np.reshape(result.grids[0].profiled, (25, 25))).diagonal()
    assert valley == approx(0, abs=1e-3)
    assert np.isnan(result.grids[0].linearised).all()
