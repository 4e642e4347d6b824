"""Large models: their code comes in parts, and their compilation can be watched and ended."""

import contextvars
import math

import numpy as np
import pytest

from plantfit_service.errors import StoppedError
from plantfit_service.model import cache, codegen, effort
from plantfit_service.model.cache import ModelCache
from plantfit_service.model.spec import Definition, Experiment, Model, Parameter
from plantfit_service.solver.columns import ByParameter
from plantfit_service.solver.solver import Solver


def waves(count):
    text = " + ".join(f"sin({k}.5*p*t)" for k in range(count))
    return Model(parameters=(Parameter("p", 0.7),), outputs=(Definition("y", text),))


def watched(watch, action):
    context = contextvars.copy_context()
    context.run(effort.watcher.set, watch)
    return context.run(action)


@pytest.mark.parametrize("most_on_stack", [0, 8192])
def test_one_long_expression_keeps_its_value_and_slope_across_parts(most_on_stack, monkeypatch):
    monkeypatch.setattr(codegen, "_MOST_ON_STACK", most_on_stack)
    run = Solver(ModelCache().get(waves(300), [])).prepare(Experiment("1"), ["y"], np.array([2.0]), [ByParameter(0)])
    values, slopes = run.solve(np.array([0.7]))
    rates = [2 * (k + 0.5) for k in range(300)]
    assert values.item() == pytest.approx(sum(math.sin(0.7 * rate) for rate in rates), rel=1e-9)
    assert slopes.item() == pytest.approx(sum(rate * math.cos(0.7 * rate) for rate in rates), rel=1e-9)


def test_a_compilation_that_is_ended_at_any_stage_leaves_the_cache_sound():
    reports = []
    watched(reports.append, lambda: ModelCache().get(waves(150), []))
    models = ModelCache()
    for allowed in range(0, len(reports), len(reports) // 6):
        left = iter(range(allowed))

        def watch(_, left=left):
            if next(left, None) is None:
                raise StoppedError

        with pytest.raises(StoppedError):
            watched(watch, lambda: models.get(waves(150), []))
    assert [models.get(waves(150), []).compilations for _ in range(2)] == [1, 0]


def test_large_models_take_more_room_in_the_cache(monkeypatch):
    size = ModelCache().get(waves(20), []).program.size
    monkeypatch.setattr(cache, "_BYTES_PER_PLACE", size // 4)
    models = ModelCache(capacity=10)
    for count in (20, 21, 22, 23):
        models.get(waves(count), [])
    assert len(models) == 2
