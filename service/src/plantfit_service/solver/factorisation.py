"""Sparse LU factorisation of the iteration matrix, row by row with column pivoting.

The matrix has the rows I - gamma J for differential states, and -J for algebraic ones. With gamma = 0 the
differential states are held, and it is the matrix of the algebraic equations alone.

Pivots are compared after scaling each column by its state's tolerance, so that neither the units of a
state nor those of an equation matter. The pattern and the pivots are reused while they stay sound.
"""

import math

from plantfit_service.native.compiler import inlined, kernel
from plantfit_service.native.lanes import LANES, Lanes, load_like, splat, store, zeros_8, zeros_12
from plantfit_service.native.memory import Reals
from plantfit_service.solver.blocks import panel_width
from plantfit_service.solver.evaluation import fail
from plantfit_service.solver.status import SOLVED, Status
from plantfit_service.solver.structs import EPSILON, Factors, Job

# The least size of a pivot against the rest of its row: to be chosen for sparsity's sake, and to be kept.
_CHOOSE, _KEEP = 1e-4, 1e-6


@kernel
def factorise(job: Job, lu: Factors, gamma: float) -> int:
    job.work.factorisations += 1
    lu.gamma = gamma
    if lu.has_pattern and _refactorise(job, lu):
        return SOLVED
    status = _analyse(job, lu)
    lu.has_pattern = status == SOLVED
    return status


@kernel
def _scatter(job: Job, lu: Factors, i: int) -> None:
    """Writes row i of the matrix into the dense `row`, which is otherwise zero."""
    s, partials, row, gamma = job.system, job.work.partials, lu.row, lu.gamma
    columns, factor = s.rates.columns, -1.0 if s.algebraic[i] else -gamma
    for k in range(s.rates.starts[i], s.state_ends[i]):
        if gamma != 0.0 or (s.algebraic[i] and s.algebraic[columns[k]]):
            row[columns[k]] = factor * partials[k]
    if not s.algebraic[i]:
        row[i] += 1.0


@kernel
def _eliminate(lu: Factors, step: int) -> float:
    """Removes an earlier step's pivot column from the dense row. Gives the multiplier."""
    row, indices, entries = lu.row, lu.indices, lu.entries
    multiplier = row[lu.pivots[step]] * lu.inverse_pivots[step]
    row[lu.pivots[step]] = 0.0
    for e in range(lu.middles[step], lu.starts[step + 1]):
        row[indices[e]] -= multiplier * entries[e]
    return multiplier


@kernel
def _refactorise(job: Job, lu: Factors) -> bool:
    row, indices, entries = lu.row, lu.indices, lu.entries
    tolerance, width = job.work.tolerance, job.work.width
    for k in range(job.system.n):
        _scatter(job, lu, job.system.elimination_order[k])
        for e in range(lu.starts[k], lu.middles[k]):
            entries[e] = _eliminate(lu, indices[e])
        rest = 0.0
        for e in range(lu.middles[k], lu.starts[k + 1]):
            entries[e], row[indices[e]] = row[indices[e]], 0.0
            rest += abs(entries[e]) * tolerance[indices[e] * width]
        column = lu.pivots[k]
        pivot, row[column] = row[column], 0.0
        if not _KEEP * rest < abs(pivot) * tolerance[column * width] < math.inf:
            return False
        lu.inverse_pivots[k] = 1 / pivot
    return True


@kernel
def _analyse(job: Job, lu: Factors) -> int:
    """Factorises afresh. `marks` holds, for each column, the last step that touched it."""
    s = job.system
    for i in range(s.n):
        lu.marks[i], lu.row[i] = -1, 0.0
    end = 0
    for k in range(s.n):
        i = s.elimination_order[k]
        _scatter(job, lu, i)
        count = _touch(lu, k, s.partners[i], 0, abs(lu.row[s.partners[i]]))
        for e in range(s.rates.starts[i], s.state_ends[i]):
            count = _touch(lu, k, s.rates.columns[e], count, abs(lu.row[s.rates.columns[e]]))
        for step in range(k):
            if lu.marks[lu.pivots[step]] == k:
                lu.marks[lu.pivots[step]] = -1
                lu.indices[end], lu.entries[end] = step, _eliminate(lu, step)
                for e in range(lu.middles[step], lu.starts[step + 1]):
                    count = _touch(lu, k, lu.indices[e], count, abs(lu.entries[end] * lu.entries[e]))
                end += 1
        pivot = _choose_pivot(job, lu, k, count)
        if pivot < 0:
            return fail(job.work, Status.SINGULAR, s.partners[i])
        lu.middles[k], lu.pivots[k], lu.inverse_pivots[k] = end, pivot, 1 / lu.row[pivot]
        for e in range(count):
            column = lu.touched[e]
            if lu.marks[column] == k and column != pivot:
                lu.indices[end], lu.entries[end] = column, lu.row[column]
                end += 1
            lu.row[column] = 0.0
        lu.starts[k + 1] = end
    return SOLVED


@kernel
def _touch(lu: Factors, step: int, column: int, count: int, term: float) -> int:
    if lu.marks[column] == step:
        lu.largest_terms[column] = max(lu.largest_terms[column], term)
        return count
    lu.marks[column], lu.touched[count], lu.largest_terms[column] = step, column, term
    return count + 1


@kernel
def _choose_pivot(job: Job, lu: Factors, step: int, count: int) -> int:
    """The row's own state, which was touched first, unless another is far larger; -1 if all is rounding error."""
    best, best_size = -1, 0.0
    for e in range(count):
        column = lu.touched[e]
        if lu.marks[column] == step and abs(lu.row[column]) > 4 * EPSILON * lu.largest_terms[column]:
            size = abs(lu.row[column]) * job.work.tolerance[column * job.work.width] / (_CHOOSE if e == 0 else 1.0)
            if size > best_size:
                best, best_size = column, size
    return best


@kernel
def solve_vector(job: Job, lu: Factors, vector: Reals) -> None:
    """Solves in place."""
    indices, entries, forward, n = lu.indices, lu.entries, lu.forward, job.system.n
    for k in range(n):
        value = vector[job.system.elimination_order[k]]
        for e in range(lu.starts[k], lu.middles[k]):
            value -= entries[e] * forward[indices[e]]
        forward[k] = value
    for k in range(n - 1, -1, -1):
        value = forward[k]
        for e in range(lu.middles[k], lu.starts[k + 1]):
            value -= entries[e] * vector[indices[e]]
        vector[lu.pivots[k]] = value * lu.inverse_pivots[k]


@kernel
def solve_block(job: Job, lu: Factors, block: Reals) -> None:
    """Solves in place, for every column."""
    width, c = job.work.width, 0
    while c < width:
        panel = panel_width(width - c)
        if panel == LANES:
            _solve_panel(splat(0.0), job, lu, block + c, panel)
        elif panel == 2 * LANES:
            _solve_panel(zeros_8(), job, lu, block + c, panel)
        else:
            _solve_panel(zeros_12(), job, lu, block + c, panel)
        c += panel


@inlined
def _solve_panel(like: Lanes, job: Job, lu: Factors, block: Reals, panel: int) -> None:
    indices, entries, forward, n, width = lu.indices, lu.entries, lu.forward, job.system.n, job.work.width
    for k in range(n):
        value = load_like(like, block, job.system.elimination_order[k] * width)
        for e in range(lu.starts[k], lu.middles[k]):
            value -= entries[e] * load_like(like, forward, indices[e] * panel)
        store(forward, k * panel, value)
    for k in range(n - 1, -1, -1):
        value = load_like(like, forward, k * panel)
        for e in range(lu.middles[k], lu.starts[k + 1]):
            value -= entries[e] * load_like(like, block, indices[e] * width)
        store(block, lu.pivots[k] * width, value * lu.inverse_pivots[k])
