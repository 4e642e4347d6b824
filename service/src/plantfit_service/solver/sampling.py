"""Writing states and outputs, with their sensitivities, into a job's results."""

from plantfit_service.native.compiler import kernel
from plantfit_service.native.memory import Reals, reals_at
from plantfit_service.solver.assumptions import note_output
from plantfit_service.solver.blocks import copy, is_finite
from plantfit_service.solver.consistency import update_motion
from plantfit_service.solver.evaluation import evaluate, fail
from plantfit_service.solver.status import SOLVED, Status
from plantfit_service.solver.structs import Job


@kernel
def record(job: Job) -> int:
    """Records the point as the next sample."""
    s, w, width = job.system, job.work, job.work.width
    for i in range(s.n):
        if job.positive[i]:
            w.point[i * width] = max(w.point[i * width], 0.0)
    if job.time_column:
        if update_motion(job):
            return w.failure
        for v in range(s.variable_count):
            w.point[v * width + job.time_column] = w.motion[v]
    if job.wants_outputs:
        evaluate(job, s.outputs)
    results = job.results + w.next_sample * job.name_count * job.width
    for k in range(job.name_count):
        name = job.names[k]
        row = w.point + name * width if name < s.n else w.rows + (name - s.n) * width
        if name >= s.n > 0:
            note_output(job, name - s.n)
        if name >= s.n and not job.allows_undefined and not is_finite(row, width):
            return fail(w, Status.OUTPUT_NOT_FINITE, k)
        _write(job, results + k * job.width, row)
        if job.ceiling > 0 and _add_misfit(job, k, row[0]) > job.ceiling:
            return fail(w, Status.ABANDONED, k)
    for v in range(s.variable_count if job.time_column else 0):
        w.point[v * width + job.time_column] = 0.0
    w.next_sample += 1
    w.steps_since_sample = w.stalls = 0
    return SOLVED


@kernel
def _write(job: Job, result: Reals, row: Reals) -> None:
    if job.skips_columns:
        for c in range(job.column_count):
            result[job.column_places[c]] = row[c]
    else:
        copy(result, row, job.width)


@kernel
def _add_misfit(job: Job, k: int, value: float) -> float:
    target = reals_at(job.targets_at) + 2 * (job.work.next_sample * job.name_count + k)
    job.misfit += (target[1] * (value - target[0])) ** 2
    return job.misfit
