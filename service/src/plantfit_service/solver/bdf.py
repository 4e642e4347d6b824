"""Backward differentiation of orders 1 to 5, with coefficients that follow the actual steps.

`history` holds the divided differences D of the solution over `nodes`, newest first. Their polynomial P
predicts the next point, and the corrector is y' = P' + (y - P)/gamma, with 1/gamma the sum of
1/(t - node) over the `order` newest nodes. The first node counts twice, with the slope as its difference.
"""

import math

from plantfit_service.native.compiler import inlined, kernel
from plantfit_service.native.lanes import LANES, load, store
from plantfit_service.native.roots import rough_root
from plantfit_service.solver.blocks import copy, fill
from plantfit_service.solver.corrector import correct
from plantfit_service.solver.evaluation import clock, set_time
from plantfit_service.solver.factorisation import solve_block
from plantfit_service.solver.structs import MAX_ORDER, Job, Workspace
from plantfit_service.solver.tolerances import error_norm

_AIM = 0.25  # tolerances of error that a step aims at
_STARTING_STEPS = 30  # during which the order may rise at every step
_LOCKED = 20  # steps at one order, after which the next is tried
_DAMPED = 0.3  # of an error, what the iteration matrix leaves of it


@kernel
def start_bdf(job: Job) -> None:
    """Starts from `state`, with its slope in the first block of the history."""
    w = job.work
    copy(w.history + w.size, w.history, w.size)
    copy(w.history, w.state, w.size)
    w.nodes[0] = w.nodes[1] = w.time
    w.order, w.order_steps, w.known_differences, w.is_starting = 1, 0, 2, 1
    w.steps_at_order = 0


@inlined
def _distances(w: Workspace, time: float) -> tuple[float, ...]:
    """From each node. As a tuple they stay in registers."""
    nodes = w.nodes
    return time - nodes[0], time - nodes[1], time - nodes[2], time - nodes[3], time - nodes[4], time - nodes[5]


@inlined
def _predict(w: Workspace, time: float, order: int) -> float:
    """Sets the point, `previous` and `base`. Gives gamma."""
    size, history, distances, inverse_gamma = w.size, w.history, _distances(w, time), 0.0
    for j in range(order):
        inverse_gamma += 1 / distances[j]
    gamma = 1 / inverse_gamma
    for e in range(0, size, LANES):
        slope = load(history, order * size + e)
        value = load(history, (order - 1) * size + e) + distances[order - 1] * slope
        for j in range(order - 2, -1, -1):
            slope = value + distances[j] * slope
            value = load(history, j * size + e) + distances[j] * value
        store(w.point, e, value)
        store(w.previous, e, value)
        store(w.base, e, value - gamma * slope)
    return gamma


@kernel
def attempt_bdf(job: Job, time: float) -> float:
    """Leaves the solution at `time` in the point. Gives its error in tolerances, or NaN if there is none."""
    s, w, size, order = job.system, job.work, job.work.size, job.work.order
    if order == MAX_ORDER:
        gamma = _predict(w, time, MAX_ORDER)
    elif order == MAX_ORDER - 1:
        gamma = _predict(w, time, MAX_ORDER - 1)
    else:
        gamma = _predict(w, time, order)
    set_time(job, clock(w, time))
    if correct(job, gamma):
        return math.nan
    factor = (time - w.time) / (time - w.nodes[order])
    for e in range(0, size, LANES):
        store(w.error, e, factor * (load(w.point, e) - load(w.previous, e)))
    if s.algebraic_count and not w.method_steps:
        _adopt_algebraic_slopes(job, time - w.time)
    return error_norm(job, w.error)


@kernel
def _adopt_algebraic_slopes(job: Job, step: float) -> None:
    """The slopes of algebraic sensitivities are not known at the start. The short first step supplies them."""
    w = job.work
    for i in range(job.system.n):
        if job.system.algebraic[i]:
            for e in range(i * w.width + 1, (i + 1) * w.width):
                w.history[w.size + e] = (w.point[e] - w.history[e]) / step
                w.previous[e], w.error[e] = w.point[e], 0.0


@inlined
def _extend_history(w: Workspace, time: float, order: int, knows_next: bool) -> None:
    size, history, distances, product = w.size, w.history, _distances(w, time), 1.0
    for j in range(order + 1):
        product *= distances[j]
    inverse_product = 1 / product
    inverse_span = 1 / (time - w.nodes[order + 1]) if knows_next else 0.0
    for e in range(0, size, LANES):
        value = load(w.point, e)
        difference = (value - load(w.previous, e)) * inverse_product
        if knows_next:
            store(history, (order + 2) * size + e, (difference - load(history, (order + 1) * size + e)) * inverse_span)
        store(history, (order + 1) * size + e, difference)
        for j in range(order, 0, -1):
            difference = load(history, j * size + e) + distances[j] * difference
            store(history, j * size + e, difference)
        store(history, e, value)


@kernel
def accept_bdf(job: Job, time: float, error: float) -> float:
    """Adds the point to the history, and chooses the next order. Gives the factor for the next step."""
    w, order = job.work, job.work.order
    knows_next = w.known_differences > order + 1 and order < MAX_ORDER
    if order == MAX_ORDER:
        _extend_history(w, time, MAX_ORDER, False)
    elif order == MAX_ORDER - 1:
        _extend_history(w, time, MAX_ORDER - 1, knows_next)
    else:
        _extend_history(w, time, order, knows_next)
    for j in range(order + 2, 0, -1):
        w.nodes[j] = w.nodes[j - 1]
    w.nodes[0], w.dense_order = time, order
    w.known_differences = order + 2 + knows_next
    w.order_steps += 1
    return _choose_order(job, error, knows_next)


@kernel
def _growth(error: float, order: int) -> float:
    limit = 10.0 if order == 1 else 4.0 if order == 2 else 2.0  # uneven steps unsettle the higher orders
    return min(limit, rough_root(_AIM / max(error, 1e-10), order + 1))


@kernel
def _error_at(job: Job, order: int) -> float:
    """The error that the last step would have had at another order."""
    w = job.work
    factor = w.nodes[0] - w.nodes[1]
    for j in range(1, order + 1):
        factor *= w.nodes[0] - w.nodes[j]
    return factor * error_norm(job, w.history + (order + 1) * w.size)


@kernel
def _choose_order(job: Job, error: float, knows_next: bool) -> float:
    w, order = job.work, job.work.order
    growth = _growth(error, order)
    if w.is_starting or w.order_steps > order:
        higher = _growth(_error_at(job, order + 1), order + 1) if knows_next else 0.0
        lower = _growth(1.5 * _error_at(job, order - 1), order - 1) if order > 1 and not w.is_starting else 0.0
        w.order_steps = order - 2  # look again after three steps
        if max(higher, lower) > growth:
            w.order, w.order_steps, growth = order + (1 if higher > lower else -1), 0, max(higher, lower)
        if w.order == MAX_ORDER or w.method_steps > _STARTING_STEPS:
            w.is_starting = 0
    w.steps_at_order = w.steps_at_order + 1 if w.order == order else 0
    if w.steps_at_order > _LOCKED and knows_next:
        # Errors such as those of `_is_damped` hide that a higher order would pay.
        w.order, w.order_steps, w.steps_at_order, growth = order + 1, -3, 0, min(growth, 1.0)
    return 1.0 if 0.95 < growth < 1.1 else growth


@kernel
def _is_damped(job: Job) -> bool:
    """Whether a step's error lies in modes that are far faster than the step.

    The sensitivity to a fast rate has such an error at each change of step. A lower order only enlarges it.
    """
    w = job.work
    copy(w.residual, w.error, w.size)
    for i in range(job.system.n):
        fill(w.residual + i * w.width, 0.0, w.width if job.system.algebraic[i] else 0)
    error = error_norm(job, w.residual)
    solve_block(job, w.iteration, w.residual)
    return error > _DAMPED and error_norm(job, w.residual) < _DAMPED * error


@kernel
def reject_bdf(job: Job, rejections: int, error: float) -> None:
    w = job.work
    w.order_steps = 0
    if rejections > 1 and not (math.isfinite(error) and _is_damped(job)):
        w.order = max(1, w.order - 1)


@kernel
def interpolate_bdf(job: Job, time: float, columns: int) -> None:
    w, size, order = job.work, job.work.size, job.work.dense_order
    for row in range(0, size, w.width):
        for e in range(row, row + columns, LANES):
            value = load(w.history, order * size + e)
            for j in range(order - 1, -1, -1):
                value = load(w.history, j * size + e) + (time - w.nodes[j]) * value
            store(w.point, e, value)
