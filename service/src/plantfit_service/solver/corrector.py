"""The implicit equation that BDF and ESDIRK share: y = base + gamma f(y), 0 = g(y).

The correction is staggered. A Newton step with the Jacobian at the prediction moves the states. The model is
then evaluated where they have arrived, and one solve corrects the sensitivities, along with a second correction
of the states that proves their convergence. A fresh sparse factorisation costs less than a further round.
"""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.native.lanes import LANES, load, store
from plantfit_service.native.memory import call_model
from plantfit_service.solver.evaluation import evaluate_rates, fail, take_states
from plantfit_service.solver.factorisation import factorise, solve_block, solve_vector
from plantfit_service.solver.status import SOLVED, Status
from plantfit_service.solver.structs import Job

_ROUNDS = 4
# In tolerances. The sensitivity to a fast rate magnifies what is left in the states, hence the first;
# the second lets through what further rounds show to be rounding error.
_CONVERGED, _STAGNANT = 0.003, 0.3


@kernel
def correct(job: Job, gamma: float) -> int:
    """Moves the point from a prediction to the solution."""
    w, last_size, worst = job.work, math.inf, 0
    has_factors = _correct_states(job, gamma)
    for done in range(_ROUNDS):
        if evaluate_rates(job, w.residual) or (not has_factors and factorise(job, w.iteration, gamma)):
            return w.failure
        size, worst = _correct_all(job, gamma)
        if size <= (_STAGNANT if done else _CONVERGED):
            return SOLVED
        if size > last_size:
            break
        has_factors, last_size = False, size
    return fail(w, Status.STEP_TOO_SMALL, worst)


@kernel
def _correct_states(job: Job, gamma: float) -> bool:
    s, w, width = job.system, job.work, job.work.width
    w.rate_evaluations += 1
    take_states(job)
    call_model(s.rates.code, w.variables, w.values, w.partials)
    if factorise(job, w.iteration, gamma):
        return False
    for i in range(s.n):
        if not s.algebraic[i]:
            w.values[i] = w.base[i * width] - w.point[i * width] + gamma * w.values[i]
    solve_vector(job, w.iteration, w.values)
    for i in range(s.n):
        if math.isfinite(w.values[i]):  # otherwise the next evaluation names the cause
            w.point[i * width] += w.values[i]
    return True


@kernel
def _correct_all(job: Job, gamma: float) -> tuple[float, int]:
    """From the rates in `residual`. Gives the largest correction of a state, in tolerances, and that state."""
    s, w, width = job.system, job.work, job.work.width
    for i in range(s.n):
        if not s.algebraic[i]:
            for e in range(i * width, (i + 1) * width, LANES):
                store(w.residual, e, load(w.base, e) - load(w.point, e) + gamma * load(w.residual, e))
    solve_block(job, w.iteration, w.residual)
    for e in range(0, w.size, LANES):
        store(w.point, e, load(w.point, e) + load(w.residual, e))
    size, worst = 0.0, 0
    for i in range(s.n):
        if abs(w.residual[i * width]) > size * w.tolerance[i * width]:
            size, worst = abs(w.residual[i * width]) / w.tolerance[i * width], i
    return size, worst
