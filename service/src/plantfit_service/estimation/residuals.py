"""The kernel that solves every experiment once, and fills in the weighted residuals and their Jacobian."""

import math

from plantfit_service.estimation.optimiser.system import System
from plantfit_service.estimation.optimiser.triangle import clear
from plantfit_service.native.compiler import Entry, kernel
from plantfit_service.native.memory import Ints, Reals, Struct, call_entry, caster, reals_at
from plantfit_service.solver.status import Status
from plantfit_service.solver.structs import Job, job_at


class Shooting(Struct):
    """A block of the system is an experiment."""

    system: System
    solve_code: int
    targets_at: int  # the address of room for two numbers for each result of any one job
    failed_block: int  # where the last failure was
    jobs: Ints  # [block], addresses; 0 where nothing was measured
    measurement_start: Ints  # [block + 1]
    sources: Ints  # [measurement], sample * name_count + name in its job's results
    measured: Reals  # [measurement]
    weights: Reals  # [measurement], 1 / sigma
    parameter: Ints  # [unknown], the index in the model's parameters
    logarithmic: Ints  # [unknown]


shooting_at = caster(Shooting)


@kernel
def _set_parameters(shooting: Shooting, block: int, job: Job) -> None:
    system = shooting.system
    lead = system.lead[block]
    for k in range(system.start[lead], system.start[lead + 1] - 1):
        j = system.columns[k]
        job.parameters[shooting.parameter[j]] = (
            math.exp(system.point[j]) if shooting.logarithmic[j] else system.point[j]
        )


@kernel
def _fill_residuals(shooting: Shooting, block: int, job: Job) -> None:
    """r = (predicted - measured) / sigma. Adds squares to the system's cost and magnitude."""
    system, first = shooting.system, shooting.measurement_start[block]
    residuals = system.residuals + (system.row_start[block] - first)
    cost = magnitude = 0.0
    for i in range(first, shooting.measurement_start[block + 1]):
        predicted = job.results[shooting.sources[i] * job.width]
        system.predictions[i] = predicted
        residuals[i] = (predicted - shooting.measured[i]) * shooting.weights[i]
        cost += residuals[i] ** 2
        magnitude += (predicted * shooting.weights[i]) ** 2
    system.cost += cost
    system.magnitude += magnitude


@kernel
def _fill_jacobian(shooting: Shooting, block: int, job: Job) -> None:
    system, first, width = shooting.system, shooting.measurement_start[block], job.width
    rows, pattern = system.row_start[block + 1] - system.row_start[block], system.start[system.lead[block]]
    for k in range(system.start[system.lead[block] + 1] - pattern - 1):
        j = system.columns[pattern + k]
        slope = job.parameters[shooting.parameter[j]] if shooting.logarithmic[j] else 1.0
        column = system.jacobian + (system.block_start[block] + k * rows - first)
        for i in range(first, shooting.measurement_start[block + 1]):
            column[i] = job.results[shooting.sources[i] * width + 1 + k] * slope * shooting.weights[i]


@kernel
def _set_ceiling(shooting: Shooting, block: int, job: Job) -> None:
    """Lets the solver give up once the misfit is too large. It counts one of any replicates, which is safe."""
    job.targets_at, targets = shooting.targets_at, reals_at(shooting.targets_at)
    job.ceiling = shooting.system.ceiling - shooting.system.cost
    clear(targets, 2 * job.sample_count * job.name_count)
    for i in range(shooting.measurement_start[block], shooting.measurement_start[block + 1]):
        targets[2 * shooting.sources[i]] = shooting.measured[i]
        targets[2 * shooting.sources[i] + 1] = shooting.weights[i]


def _evaluate(address: int) -> int:
    shooting = shooting_at(address)
    system = shooting.system
    system.cost = system.magnitude = 0.0
    for block in range(system.blocks):
        if shooting.jobs[block] == 0:
            continue
        job = job_at(shooting.jobs[block])
        _set_parameters(shooting, block, job)
        job.rtol = system.accuracy
        if system.ceiling > 0.0 and job.system.n:
            _set_ceiling(shooting, block, job)
        status = call_entry(shooting.solve_code, shooting.jobs[block])
        job.ceiling = 0.0
        if status == Status.ABANDONED.value:
            system.cost = math.inf
            return 0
        if status != 0:
            shooting.failed_block = block
            return status
        _fill_residuals(shooting, block, job)
        _fill_jacobian(shooting, block, job)
    system.magnitude = math.sqrt(system.magnitude)
    return 0


EVALUATE = Entry(_evaluate)
