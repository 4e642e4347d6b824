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
