"""The cache of compiled models."""

import gc
import math
import weakref

import numpy as np
import pytest

from plantfit_service.errors import InputError
from plantfit_service.model.cache import ModelCache
from plantfit_service.model.spec import Experiment, Model, State
from plantfit_service.solver.solver import Solver


def decay(rate):
    return Model(states=(State("x", f"-{rate}*x", "1"),))


def test_the_least_recently_used_model_is_dropped():
    cache = ModelCache(capacity=2)
    assert [cache.get(decay(rate), []).compilations for rate in (1, 2, 1, 3, 1, 2)] == [1, 1, 0, 1, 0, 1]
    assert len(cache) == 2


def test_dropped_code_lives_as_long_as_its_user_and_no_longer():
    cache = ModelCache(capacity=1)
    run = Solver(cache.get(decay(1), [])).prepare(Experiment("1"), ["x"], np.array([1.0]))
    code = weakref.ref(run.solver.code)
    cache.get(decay(2), [])
    gc.collect()
    assert run.solve(np.empty(0)).values[0, 0] == pytest.approx(math.exp(-1))
    del run
    gc.collect()
    assert code() is None


def test_a_mistake_is_not_cached():
    cache = ModelCache()
    for _ in range(2):
        with pytest.raises(InputError, match="unknown name"):
            cache.get(decay("k"), [])
    assert len(cache) == 0
