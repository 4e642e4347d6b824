"""Algebraic states that satisfy their equations, with their sensitivities and time derivatives.

Damped Newton steps come first. If they fail, the equations g(z) = 0 are reached along
g(z) = (1 - progress) g(guess), from the guess or, where the Jacobian is singular there, from points near it.
"""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.native.memory import Reals
from plantfit_service.solver.blocks import along, fill, is_finite
from plantfit_service.solver.evaluation import evaluate_rates, evaluate_values, fail
from plantfit_service.solver.factorisation import factorise, solve_block, solve_vector
from plantfit_service.solver.status import SOLVED, Status
from plantfit_service.solver.structs import EPSILON, Job

_ITERATIONS = 800  # Newton's method walks down an exponential by one unit at a time
_CONTINUATION_ITERATIONS = 30
_HALVINGS = 40
_CONTINUATION_STEPS = 100
_RESTARTS = 6
_ACCURACY = 1e-11


@kernel
def make_consistent(job: Job) -> int:
    """Solves for the algebraic rows of the point."""
    s, w = job.system, job.work
    if not s.algebraic_count:
        return SOLVED
    _get(job, w.newton_anchor)
    fill(w.newton_offset, 0.0, s.n)
    if _newton(job, _ITERATIONS) != SOLVED and _search(job) != SOLVED:
        return w.failure
    for _ in range(2):  # the second round mends what a weak pivot lost
        if evaluate_rates(job, w.residual) or factorise(job, w.constraint, 0.0):
            return w.failure
        for i in range(s.n):
            fill(w.residual + i * w.width, 0.0, 1 if s.algebraic[i] else w.width)
        solve_block(job, w.constraint, w.residual)
        for e in range(w.size):
            w.point[e] += w.residual[e]
    return SOLVED


@kernel
def _get(job: Job, target: Reals) -> None:
    for i in range(job.system.n):
        target[i] = job.work.point[i * job.work.width]


@kernel
def _move(job: Job, origin: Reals, share: float) -> None:
    w = job.work
    for i in range(job.system.n):
        if job.system.algebraic[i]:
            w.point[i * w.width] = origin[i] + share * w.newton_step[i] if share else origin[i]


@kernel
def _residuals(job: Job, out: Reals) -> None:
    for i in range(job.system.n):
        out[i] = job.work.values[i] - job.work.newton_offset[i] if job.system.algebraic[i] else 0.0


@kernel
def _newton(job: Job, iterations: int) -> int:
    s, w = job.system, job.work
    worst = 0
    for _ in range(iterations):
        evaluate_rates(job, w.residual)  # only the algebraic rows have to be finite yet
        _residuals(job, w.newton_step)
        for i in range(s.n):
            if not math.isfinite(w.newton_step[i]):
                return fail(w, Status.RATE_NOT_FINITE, i)
        worst = _unsatisfied_equation(job)
        if factorise(job, w.constraint, 0.0):
            return w.failure
        if worst < 0:
            return _check_signs(job)
        solve_vector(job, w.constraint, w.newton_step)
        _get(job, w.newton_origin)
        if _relative_size(job, w.newton_step) <= _ACCURACY:
            _move(job, w.newton_origin, 1.0)
            return _check_signs(job)
        if not _damped_step(job):
            # Rounding error inside an equation can stop the progress, well within the tolerance.
            _move(job, w.newton_origin, 0.0)
            if _is_negligible(job, w.newton_step):
                return _check_signs(job)
            break
    return fail(w, Status.INCONSISTENT, worst)


@kernel
def _unsatisfied_equation(job: Job) -> int:
    """The equation whose residual is largest against its terms; -1 if all are rounding error."""
    s, w = job.system, job.work
    worst, worst_ratio = -1, 4 * EPSILON
    for i in range(s.n):
        if w.newton_step[i] != 0.0:
            terms = 0.0
            for k in range(s.rates.starts[i], s.state_ends[i]):
                terms += abs(w.partials[k] * w.variables[s.rates.columns[k]])
            if not abs(w.newton_step[i]) <= worst_ratio * terms < math.inf:
                worst, worst_ratio = i, abs(w.newton_step[i]) / terms
    return worst


@kernel
def _relative_size(job: Job, step: Reals) -> float:
    w, squares = job.work, 0.0
    for i in range(job.system.n):
        if step[i] != 0.0:
            scale = max(abs(w.newton_origin[i]), abs(w.newton_step[i]), 1e-3 * w.tolerance[i * w.width])
            squares += (step[i] / scale) ** 2
    return math.sqrt(squares)


@kernel
def _is_negligible(job: Job, step: Reals) -> bool:
    count = 0
    for i in range(job.system.n):
        count += abs(step[i]) <= 0.1 * job.work.tolerance[i * job.work.width]
    return count == job.system.n


@kernel
def _damped_step(job: Job) -> bool:
    """Halves the step until the next correction, by the same matrix, is smaller than this one."""
    w, share = job.work, 1.0
    for i in range(job.system.n):
        if job.positive[i] and 0 < w.newton_origin[i] < -share * w.newton_step[i]:
            share = -0.99 * w.newton_origin[i] / w.newton_step[i]
    size = _relative_size(job, w.newton_step)
    for _ in range(_HALVINGS):
        _move(job, w.newton_origin, share)
        evaluate_values(job)
        _residuals(job, w.vector)
        solve_vector(job, w.constraint, w.vector)
        if is_finite(w.vector, job.system.n) and _relative_size(job, w.vector) < (1 - share / 4) * size:
            return True
        share /= 2
    return False


@kernel
def _check_signs(job: Job) -> int:
    w = job.work
    for i in range(job.system.n):
        if job.system.algebraic[i] and job.positive[i] and w.point[i * w.width] < -1e-3 * w.tolerance[i * w.width]:
            return fail(w, Status.NEGATIVE, i)
    return SOLVED


@kernel
def _search(job: Job) -> int:
    """Continuation from the guess, then from points around it. Reports the first failure if none helps."""
    s, w = job.system, job.work
    failure, culprit = w.failure, w.culprit
    for attempt in range(_RESTARTS + 1):
        for i in range(s.n):
            reach = (abs(w.newton_anchor[i]) or w.assumed_size[i]) * (0.3 + 0.5 * (0.618 * i % 1))
            w.newton_step[i] = reach * 10.0 ** ((attempt - 1) // 2) * (1 if attempt % 2 or job.positive[i] else -1)
        _move(job, w.newton_anchor, 1.0 if attempt else 0.0)
        if _continue(job):
            return SOLVED
        if failure == Status.SINGULAR.value:
            failure, culprit = w.failure, w.culprit
    _move(job, w.newton_anchor, 0.0)
    w.failure, w.culprit = failure, culprit
    return failure


@kernel
def _continue(job: Job) -> bool:
    s, w = job.system, job.work
    first_residuals, reached = w.base, w.error  # free between steps
    fill(w.newton_offset, 0.0, s.n)
    evaluate_values(job)
    _residuals(job, first_residuals)
    _get(job, reached)
    remaining, shrink = 1.0, 0.5
    for _ in range(_CONTINUATION_STEPS):
        target = remaining * (1 - shrink)
        for i in range(s.n):
            w.newton_offset[i] = target * first_residuals[i]
        if _newton(job, _CONTINUATION_ITERATIONS) == SOLVED:
            if target == 0.0:
                return True
            _get(job, reached)
            remaining, shrink = target, min(2 * shrink, 1.0)
        elif shrink < 1e-4:
            break
        else:
            _move(job, reached, 0.0)
            shrink /= 4
    return False


@kernel
def update_motion(job: Job) -> int:
    """The time derivative of every variable at the point."""
    s, w = job.system, job.work
    fill(w.motion, 0.0, s.variable_count)
    w.motion[s.n] = 0.0 if w.is_settling else 1.0
    for k in range(s.input_count):
        w.motion[s.inputs_at + k] = w.variables[s.slopes_at + k]
    for k in range(s.constants.rows):
        w.motion[s.constants_at + k] = along(s.constants, k, w.constant_partials, w.motion, 1)
    if not s.n:
        return SOLVED
    if evaluate_rates(job, w.residual):
        return w.failure
    for i in range(s.n):
        w.motion[i] = 0.0 if s.algebraic[i] else w.values[i]
    if s.algebraic_count:
        if factorise(job, w.constraint, 0.0):
            return w.failure
        for i in range(s.n):
            w.vector[i] = along(s.rates, i, w.partials, w.motion, 1) if s.algebraic[i] else 0.0
        solve_vector(job, w.constraint, w.vector)
        for i in range(s.n):
            w.motion[i] += w.vector[i]
    return SOLVED
