"""The choice among the integration methods, at the start, at each restart and after each step."""

from plantfit_service.native.compiler import kernel
from plantfit_service.solver.evaluation import evaluate_rates
from plantfit_service.solver.status import SOLVED
from plantfit_service.solver.structs import AUTO, BDF, ESDIRK, EXPLICIT, Job
from plantfit_service.solver.tolerances import size_of

_STIFF, _NOT_STIFF = 1.0, 0.15  # step times the fastest rate of decay
_TIME_CONSTANTS = 500  # in a segment that is surely stiff
_WORTH_A_CHANGE = 30  # steps that must remain in the segment
_SHORT_SEGMENT = 5  # ESDIRK steps that cost what BDF needs to regain its order


@kernel
def first_method(job: Job) -> int:
    if job.work.is_settling or (job.integrator == AUTO and job.system.algebraic_count):
        return BDF
    return EXPLICIT if job.integrator == AUTO else job.integrator


@kernel
def method_for_segment(job: Job) -> int:
    """After a restart: explicit if stability allows, else ESDIRK if the segment looks short, else BDF."""
    w = job.work
    if job.integrator != AUTO or w.is_settling:
        return w.method
    if w.step == 0.0 and w.method == EXPLICIT:
        return BDF if evaluate_rates(job, w.residual) == SOLVED and _is_surely_stiff(job) else EXPLICIT
    if w.step == 0.0 or w.method == EXPLICIT:
        return w.method
    if not job.system.algebraic_count and w.duration * _rate_bound(job) < 3 * _SHORT_SEGMENT:
        return EXPLICIT
    if w.method == BDF:
        return ESDIRK if w.method_steps < 3 * _SHORT_SEGMENT and w.duration < 2 * _SHORT_SEGMENT * w.step else BDF
    return ESDIRK if w.duration < 2 * _SHORT_SEGMENT * w.step else BDF


@kernel
def better_method(job: Job) -> int:
    """The method to go on with after a step."""
    w = job.work
    if job.integrator != AUTO or w.is_settling:
        return w.method
    remaining = (w.duration - w.time) / w.step
    if w.method == ESDIRK:
        return BDF if w.method_steps >= 2 * _SHORT_SEGMENT and remaining > 2 * _SHORT_SEGMENT else ESDIRK
    if w.method == EXPLICIT:
        w.votes = w.votes + 1 if w.stiffness > _STIFF else max(w.votes - 1, 0)
        return BDF if w.votes > 3 and remaining > _WORTH_A_CHANGE else EXPLICIT
    if not job.system.algebraic_count and w.method_steps % 8 == 0:
        w.votes = w.votes + 1 if w.step * _rate_bound(job) < _NOT_STIFF and not _is_surely_stiff(job) else 0
    return EXPLICIT if w.votes > 4 and remaining > _WORTH_A_CHANGE else BDF


@kernel
def _is_surely_stiff(job: Job) -> bool:
    """Whether some state damps itself so fast that explicit steps could not finish the segment cheaply."""
    s, w, damping = job.system, job.work, 0.0
    for i in range(s.n):
        if s.diagonals[i] >= 0:
            damping = max(damping, -w.partials[s.diagonals[i]])
    return damping * (w.duration - w.time) > _TIME_CONSTANTS


@kernel
def _rate_bound(job: Job) -> float:
    """Gershgorin's bound on the Jacobian's eigenvalues, with the states in units of their sizes."""
    s, w, bound = job.system, job.work, 0.0
    for i in range(s.n):
        row = 0.0
        for k in range(s.rates.starts[i], s.state_ends[i]):
            j = s.rates.columns[k]
            row += abs(w.partials[k]) * size_of(w, j)
        bound = max(bound, row / size_of(w, i))
    return bound
