"""The implicit equation that BDF and ESDIRK share: y = base + gamma f(y), 0 = g(y).

The states are corrected first. The Jacobian is then evaluated and factorised where they have arrived, and one
solve gives the sensitivities exactly (the staggered direct method), along with a last Newton correction
of the states that proves their convergence.
"""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.native.lanes import LANES, load, store
from plantfit_service.solver.evaluation import evaluate_rates, evaluate_values, fail
from plantfit_service.solver.factorisation import factorise, solve_block, solve_vector
from plantfit_service.solver.status import SOLVED, Status
from plantfit_service.solver.structs import Job

_ITERATIONS = 4
_CONVERGED = 0.5  # tolerances; what remains after a full Newton step is of second order in this


@kernel
def correct(job: Job, gamma: float) -> int:
    """Moves the point from a prediction to the solution."""
    s, w, width = job.system, job.work, job.work.width
    if not 0.7 < gamma / w.iteration.gamma < 1.4:
        factorise(job, w.iteration, gamma)
    if not math.isnan(w.iteration.gamma):
        _correct_states(job, gamma)
    worst, last_size = 0, math.inf
    for _ in range(_ITERATIONS):
        if evaluate_rates(job, w.residual) or factorise(job, w.iteration, gamma):
            w.iteration.gamma = math.nan
            return w.failure
        for i in range(s.n):
            if not s.algebraic[i]:
                for e in range(i * width, (i + 1) * width, LANES):
                    store(w.residual, e, load(w.base, e) - load(w.point, e) + gamma * load(w.residual, e))
        solve_block(job, w.iteration, w.residual)
        size = 0.0
        for i in range(s.n):
            ratio = abs(w.residual[i * width]) / w.tolerance[i * width]
            if ratio > size:
                worst, size = i, ratio
        for e in range(0, w.size, LANES):
            store(w.point, e, load(w.point, e) + load(w.residual, e))
        if size <= _CONVERGED:
            return SOLVED
        if size > last_size:
            break
        last_size = size
    w.iteration.gamma = math.nan
    return fail(w, Status.STEP_TOO_SMALL, worst)


@kernel
def _correct_states(job: Job, gamma: float) -> None:
    """One Newton step with the matrix of an earlier point."""
    s, w, width = job.system, job.work, job.work.width
    evaluate_values(job)
    for i in range(s.n):
        if not s.algebraic[i]:
            w.values[i] = w.base[i * width] - w.point[i * width] + gamma * w.values[i]
    solve_vector(job, w.iteration, w.values)
    for i in range(s.n):
        if math.isfinite(w.values[i]):
            w.point[i * width] += w.values[i]
