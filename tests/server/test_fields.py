import numpy as np
import pytest

from plantfit.v1.estimate_pb2 import Matrix
from plantfit_service.server.mapping.fields import read_floats, write_floats


@pytest.mark.parametrize("count", [0, 1, 15, 16, 48, 49, 2047, 2048, 300_000])
def test_packed_arrays_agree_with_protobufs_own(count):
    values = np.random.default_rng(count).normal(size=2 * count)[::2]
    message = Matrix()
    write_floats(message, values=values)
    assert message == Matrix(values=values.tolist())
    np.testing.assert_array_equal(read_floats(message.values, "values"), values)


def test_a_matrix_is_written_row_after_row_whatever_its_layout():
    message = Matrix()
    write_floats(message, values=np.asfortranarray([[1, 2], [3, np.inf]]))
    assert message.values == [1, 2, 3, np.inf]


def test_finite_values_whose_sum_overflows_are_accepted():
    assert read_floats(Matrix(values=[1e308, 1e308]).values, "values").tolist() == [1e308, 1e308]
