"""The parts that kernels are built from."""

import numba
import numpy as np
import pytest

from plantfit_service.native.memory import Blueprint, Ints, Reals, Struct
from plantfit_service.native.roots import rough_root


class Pair(Struct):
    count: int
    table: Ints
    room: Reals


def test_a_rough_root_is_within_a_hundredth():
    root = numba.njit(lambda value, degree: rough_root(value, degree))  # noqa: PLW0108 (only a kernel may call it)
    values = np.geomspace(1e-300, 1e300, 2001)
    for degree in range(2, 8):
        assert [root(value, degree) for value in values] == pytest.approx(values ** (1 / degree), rel=0.01, abs=0)


@pytest.mark.parametrize("size", [3, 100_000])
def test_structs_from_one_blueprint_have_their_own_room(size):
    blueprint = Blueprint(Pair, count=7, table=[4, 5], room=size)
    first, second = blueprint.build(), blueprint.build(count=8)
    first.array("room")[:] = 1.0
    assert (first.count, second.count) == (7, 8)
    assert second.array("table").tolist() == [4, 5]
    assert second.array("room").tolist() == [0.0] * size


@pytest.mark.parametrize(
    ("given", "error"),
    [
        ({"table": 1}, TypeError),
        ({"table": np.zeros(2), "room": 1}, TypeError),
        ({"table": 1, "room": np.zeros(4)[::2]}, TypeError),
        ({"table": 1, "room": 1, "cuont": 1}, KeyError),
    ],
)
def test_a_struct_that_a_kernel_would_misread_is_refused(given, error):
    with pytest.raises(error):
        Pair(**given)
