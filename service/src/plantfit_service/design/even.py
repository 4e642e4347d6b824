"""The plan to compare with: the same runs, conditions and kinds of sample, evenly spaced."""

from dataclasses import replace

import numpy as np

from plantfit_service.design.plan import Plan
from plantfit_service.design.space import Space
from plantfit_service.model.spec import Floats


def evenly_spaced(space: Space, plan: Plan) -> Plan:
    """Each assay of each run is spread over the window. If only listed points are allowed, it is over those."""
    points, grid = plan.points.copy(), space.grid
    for run, assay in set(zip(plan.runs.tolist(), plan.assays.tolist(), strict=True)):
        own = (plan.runs == run) & (plan.assays == assay)
        count, listed = int(own.sum()), grid.points[(grid.runs == run) & (grid.assays == assay)]
        if space.options.replicate:
            points[own] = listed[_spread(count, len(listed))]
            continue
        points[own] = _spaced(space, run, count)
        if space.options.times:
            times = np.unique(listed[:, 0])
            points[own, 0] = times[_spread(count, len(times))]
    return replace(plan, points=points)


def _spread(count: int, among: int) -> list[int]:
    """Whole rounds of all positions, then the rest from end to end."""
    rounds, rest = divmod(count, among)
    return [*range(among)] * rounds + [round(share * (among - 1)) for share in _shares(rest).tolist()]


def _shares(count: int) -> Floats:
    return np.linspace(0, 1, count) if count != 1 else np.array([0.5])


def _spaced(space: Space, run: int, count: int) -> Floats:
    """[sample, axis]. Further axes take the same levels in scattered order. The start of a run is not sampled."""
    lower, upper = space.box[:, run]
    if space.has_states and lower[0] == space.experiment(run).start:
        return np.linspace(lower, upper, count + 1)[1:]
    shares, rng = np.zeros((count, len(lower))), np.random.default_rng(0)
    for order, axis in enumerate(np.flatnonzero(upper > lower)):
        shares[:, axis] = rng.permutation(_shares(count)) if order else _shares(count)
    return np.asarray(lower * (1 - shares) + upper * shares)
