"""Error tolerances that follow each state's own size.

    state:        rtol (|y| + FLOOR size)
    sensitivity:  rtol (max(|s|, SHARE peak |s|) + FLOOR size effect)

`size` is the state's largest magnitude so far, and `effect` the relative change of the states per unit of
the parameter. Neither is known for what starts at zero: see `assumptions.py`.
"""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.native.lanes import LANES, larger, largest, load, magnitude, splat, store, total, with_first
from plantfit_service.native.memory import Reals
from plantfit_service.solver.structs import EPSILON, Job, Workspace

FLOOR = 1e-2
_SHARE = 0.1
_SLACK = 10.0  # tolerances by which a state may stray before a root of it counts as undefined
NOISE = 100 * EPSILON


@kernel
def size_of(w: Workspace, i: int) -> float:
    return max(w.assumed_size[i], w.peak[i * w.width])


@kernel
def floor_of(job: Job, i: int) -> float:
    w = job.work
    return job.atol[i] or job.rtol * FLOOR * w.depth[i] * size_of(w, i)


@kernel
def update_tolerances(job: Job, block: Reals) -> None:
    """Sets the tolerances for a step that starts from `block`."""
    s, w, width, rtol = job.system, job.work, job.work.width, job.rtol
    slacks = w.variables + s.slacks_at + 1
    for i in range(s.n):
        floor = floor_of(job, i)
        for c in range(0, width, LANES):
            e = i * width + c
            size = magnitude(load(block, e))
            peak = larger(size, load(w.peak, e))
            share = with_first(splat(_SHARE), 0.0) if c == 0 else splat(_SHARE)
            store(w.peak, e, peak)
            store(w.tolerance, e, rtol * larger(size, share * peak) + floor * load(w.assumed_effect, c))
        slacks[i] = max(slacks[i], _SLACK * w.tolerance[i * width])


@kernel
def error_norm(job: Job, error: Reals) -> float:
    """The root mean square of a block's worst column, in tolerances; infinite if any entry is not finite."""
    w, rtol, worst, check = job.work, job.rtol, splat(0.0), splat(0.0)
    for c in range(0, w.width, LANES):
        squares = splat(0.0)
        for e in range(c, w.size, w.width):
            ratio = load(error, e) / larger(rtol * magnitude(load(w.point, e)), load(w.tolerance, e))
            squares += ratio * ratio
        worst, check = larger(squares, worst), check + squares
    return math.sqrt(largest(worst) / job.system.n) if math.isfinite(total(check)) else math.inf


@kernel
def worst_state(job: Job, error: Reals) -> int:
    w, worst = job.work, 0
    for e in range(w.size):
        if not abs(error[e]) / w.tolerance[e] <= abs(error[worst]) / w.tolerance[worst]:
            worst = e
    return worst // w.width
