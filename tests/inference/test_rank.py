import numpy as np
import pytest

from plantfit_service.inference.rank import invert

COLUMNS = np.random.default_rng(0).normal(size=(30, 4))


def test_units_play_no_part():
    scales = np.array([1e-20, 1, 1e20, 1e-3])
    inverse = invert(np.linalg.qr(COLUMNS, mode="r") * scales, 1e-8)
    assert inverse.rank == 4
    assert inverse.matrix * np.outer(scales, scales) == pytest.approx(np.linalg.inv(COLUMNS.T @ COLUMNS))


@pytest.mark.parametrize(("accuracy", "rank"), [(1e-7, 3), (1e-12, 4)])
def test_rank_respects_the_accuracy(accuracy, rank):
    jacobian = COLUMNS.copy()
    jacobian[:, 3] = 5 * jacobian[:, 0] + 1e-7 * COLUMNS[:, 3]
    assert invert(jacobian, accuracy).rank == rank


def test_determined_unknowns_keep_the_variances_of_the_reduced_model():
    twin = 2 * COLUMNS[:, 0] + 1e-8 * COLUMNS[:, 3]
    inverse = invert(np.column_stack([COLUMNS[:, :3], twin, np.zeros(30)]), 1e-8)
    assert inverse.undetermined.tolist() == [True, False, False, True, True]
    assert inverse.matrix[1:3, 1:3] == pytest.approx(np.linalg.inv(COLUMNS[:, :3].T @ COLUMNS[:, :3])[1:, 1:])


def test_a_large_and_mostly_empty_factor_matches_the_dense_inverse():
    random = np.random.default_rng(1)
    factor = np.diag(random.uniform(1, 2, 200))
    factor[:, -1] = random.uniform(1, 2, 200)
    assert invert(factor, 1e-8).matrix == pytest.approx(np.linalg.inv(factor.T @ factor))


@pytest.mark.parametrize("count", [1, 2, 3, 7, 24])
@pytest.mark.parametrize("weakest", [1, 1e-3, 1e-9])
def test_the_small_decomposition_matches_lapack(count, weakest):
    random = np.random.default_rng(count)
    left, right = (np.linalg.qr(random.normal(size=(count, count)))[0] for _ in range(2))
    factor = np.linalg.qr(left * np.geomspace(1, weakest, count) @ right, mode="r")
    scaled = factor / np.linalg.norm(factor, axis=0)
    inverse = invert(factor * np.geomspace(1e-9, 1e9, count), 0.0)
    values, vectors = inverse.decomposition
    assert values == pytest.approx(np.linalg.svd(scaled, compute_uv=False), rel=1e-5, abs=0)
    assert vectors @ vectors.T == pytest.approx(np.eye(count), abs=1e-13)
    assert vectors.T * values**2 @ vectors == pytest.approx(scaled.T @ scaled, abs=1e-13)
    root = np.linalg.inv(scaled) / inverse.norms[:, None]
    assert inverse.matrix.diagonal() == pytest.approx((root**2).sum(axis=1), rel=1e-5, abs=0)
