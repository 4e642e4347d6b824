"""The one-step methods: Dormand and Prince's explicit pair, and ESDIRK34.

`history` holds the slopes of the stages. The sensitivities pass through the same stages, each with its own
Jacobian, and so have the order of the states.
"""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.native.lanes import LANES, larger, largest, load, magnitude, splat, store
from plantfit_service.native.memory import Reals
from plantfit_service.solver.blocks import copy, fill
from plantfit_service.solver.corrector import correct
from plantfit_service.solver.evaluation import clock, evaluate_rates, set_time
from plantfit_service.solver.factorisation import solve_block
from plantfit_service.solver.structs import Job, Tableau, Workspace
from plantfit_service.solver.tolerances import error_norm

_SAVED = 4  # the block of the history from which ESDIRK keeps its two inner stage values
_PARABOLA_ERROR = 0.05  # of a parabola through three stages, in third divided differences over the step


@kernel
def _combine(w: Workspace, out: Reals, step: float, weights: Reals, count: int) -> None:
    """out = state + step * (weights @ slopes)."""
    size, slopes, state = w.size, w.history, w.state
    for e in range(0, size, LANES):
        change = splat(0.0)
        for j in range(count):
            change += weights[j] * load(slopes, j * size + e)
        store(out, e, load(state, e) + step * change)


@kernel
def _estimate_error(w: Workspace, tableau: Tableau, step: float) -> None:
    for e in range(0, w.size, LANES):
        change = splat(0.0)
        for j in range(tableau.stages):
            change += tableau.error[j] * load(w.history, j * w.size + e)
        store(w.error, e, step * change)


@kernel
def attempt_explicit(job: Job, time: float) -> float:
    """Leaves the solution at `time` in the point. Gives its error in tolerances, or NaN if there is none."""
    w, tableau, step = job.work, job.system.explicit, time - job.work.time
    stages = tableau.stages
    for i in range(1, stages):
        if i == stages - 1:
            copy(w.base, w.point, w.size)
        _combine(w, w.point, step, tableau.matrix + i * stages, i)
        set_time(job, clock(w, time if i >= stages - 2 else w.time + tableau.nodes[i] * step))
        if evaluate_rates(job, w.history + i * w.size):
            return math.nan
    _estimate_error(w, tableau, step)
    w.stiffness = step * _fastest_rate(w, w.history + (stages - 2) * w.size)
    return error_norm(job, w.error)


@kernel
def _fastest_rate(w: Workspace, slopes: Reals) -> float:
    """The last two stages share a time, so their slopes differ by the Jacobian times their difference."""
    slope_gap, gap = splat(0.0), splat(1e-300)
    for e in range(0, w.size, LANES):
        weight = splat(1.0) / load(w.tolerance, e)
        slope_gap = larger(magnitude(load(slopes, w.size + e) - load(slopes, e)) * weight, slope_gap)
        gap = larger(magnitude(load(w.point, e) - load(w.base, e)) * weight, gap)
    return largest(slope_gap) / largest(gap)


@kernel
def attempt_esdirk(job: Job, time: float, is_interpolated: bool) -> float:
    """As `attempt_explicit`.

    Where only the end of the step matters, the error estimate is filtered through the iteration matrix, which
    lets the step pass over a fast transient. Unfiltered, it also guards the interpolant.
    """
    w, tableau, step, size = job.work, job.system.esdirk, time - job.work.time, job.work.size
    stages = tableau.stages
    gamma = step * tableau.matrix[stages + 1]
    for i in range(1, stages):
        _combine(w, w.base, step, tableau.matrix + i * stages, i)
        for e in range(0, size, LANES):
            store(w.point, e, load(w.base, e) + gamma * load(w.history, (i - 1) * size + e))
        set_time(job, clock(w, time if i == stages - 1 else w.time + tableau.nodes[i] * step))
        if correct(job, gamma):
            return math.nan
        for e in range(0, size, LANES):
            store(w.history, i * size + e, (load(w.point, e) - load(w.base, e)) * (1 / gamma))
        copy(w.history + (_SAVED + i - 1) * size, w.point, size)
    _estimate_error(w, tableau, step)
    for i in range(job.system.n):
        if job.system.algebraic[i]:
            _fit_cubic(w, i, tableau.nodes[1], tableau.nodes[2], step)
            fill(w.error + i * w.width, 0.0, 0 if is_interpolated else w.width)
    if not is_interpolated:
        solve_block(job, w.iteration, w.error)
    return error_norm(job, w.error)


@kernel
def _fit_cubic(w: Workspace, i: int, a: float, b: float, step: float) -> None:
    """An algebraic row has no slopes of its own: they, and its error, come from the cubic through its stages."""
    for e in range(i * w.width, (i + 1) * w.width, LANES):
        start = load(w.state, e)
        secant = load(w.point, e) - start
        bend_a = ((load(w.history, _SAVED * w.size + e) - start) / a - secant) / (a - 1)
        bend_b = ((load(w.history, (_SAVED + 1) * w.size + e) - start) / b - secant) / (b - 1)
        third = (bend_a - bend_b) / (a - b)
        store(w.history, e, (secant - bend_a + a * third) / step)
        store(w.history, 3 * w.size + e, (secant + bend_a + (1 - a) * third) / step)
        store(w.error, e, _PARABOLA_ERROR * third)


@kernel
def interpolate_runge_kutta(job: Job, tableau: Tableau, time: float, columns: int) -> None:
    w, size, step = job.work, job.work.size, job.work.time - job.work.previous_time
    done = (time - w.previous_time) / step
    left = 1 - done
    for row in range(0, size, w.width):
        for e in range(row, row + columns, LANES):
            quartic = splat(0.0)
            for j in range(tableau.stages):
                quartic += tableau.dense[j] * load(w.history, j * size + e)
            start = load(w.previous, e)
            change = load(w.state, e) - start
            early = step * load(w.history, e) - change
            late = change - step * load(w.history, (tableau.stages - 1) * size + e) - early
            store(w.point, e, start + done * (change + left * (early + done * (late + (left * step) * quartic))))
