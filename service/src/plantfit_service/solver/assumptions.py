"""What the tolerances assume, and the checks that have a solve repeated where an assumption fails.

They assume a size for each state that starts at zero, an effect for each parameter, and that a state far
below its size no longer matters. It does matter if it then multiplies itself, or if an output magnifies it.
"""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.native.lanes import LANES, larger, load, magnitude, store
from plantfit_service.solver.structs import BY_INITIAL, BY_INPUT, BY_PARAMETER, Job
from plantfit_service.solver.tolerances import FLOOR, NOISE, floor_of, size_of

_EXCESS = 10.0  # tolerances of local error that make a solve worth repeating
_SMALL = 1e-3  # of its size: a state whose tolerance is mostly its floor
_MOST_GROWTH = 3.0  # e-foldings while small
_GROWING_DEPTH, _MAGNIFIED_DEPTH = 1e-30, 1e-12  # factors on the floor
_LEAST_DEPTH = 1e-210


@kernel
def assume_sizes(job: Job) -> None:
    """A differential state has the size of its initial value; any other, the geometric mean of those."""
    s, w = job.system, job.work
    logarithms, count = 0.0, 0
    for i in range(s.n):
        w.assumed_size[i] = 0.0 if s.algebraic[i] else abs(w.point[i * w.width])
        if w.assumed_size[i] > 0:
            logarithms, count = logarithms + math.log(w.assumed_size[i]), count + 1
    typical = math.exp(logarithms / max(count, 1))
    for i in range(s.n):
        w.assumed_size[i] = w.assumed_size[i] or typical
        w.depth[i] = w.needed_depth[i] = 1.0
    for c in range(w.width):
        w.assumed_effect[c] = 1 / _unit(job, c)
    w.has_sizes = 1


@kernel
def _unit(job: Job, column: int) -> float:
    """The size of what a column differentiates by."""
    kind, index, size = job.column_kinds[column], job.column_indices[column], 0.0
    if kind == BY_PARAMETER:
        size = abs(job.parameters[index])
    elif kind == BY_INITIAL:
        size = job.work.assumed_size[index]
    elif kind == BY_INPUT:
        size = abs(job.knot_values[index])
    return size if size > 1e-150 else 1.0


@kernel
def note_step(job: Job, step: float) -> None:
    """Remembers the local error of a step that was accepted, and how much its small states multiplied themselves."""
    s, w = job.system, job.work
    for i in range(s.n):
        size = abs(w.state[i * w.width])
        # A state that was put back on zero stands for a trace of unknown size.
        is_small = size < _SMALL * w.depth[i] * size_of(w, i) and (size > 0 or w.was_lifted[i] > 0)
        if is_small and s.diagonals[i] >= 0 and not s.algebraic[i]:
            w.growth[i] = max(0.0, w.growth[i] + step * w.partials[s.diagonals[i]])
            if w.growth[i] > _MOST_GROWTH:
                w.needed_depth[i] = max(_GROWING_DEPTH * w.depth[i] ** 2, _LEAST_DEPTH)
    for e in range(0, w.size, LANES):
        store(w.worst_error, e, larger(magnitude(load(w.error, e)), load(w.worst_error, e)))


@kernel
def note_output(job: Job, row: int) -> None:
    """Looks for small states whose floor an output, such as a logarithm, magnifies. It has just been evaluated."""
    s, w = job.system, job.work
    w.output_peak[row] = max(w.output_peak[row], abs(w.values[row]))
    allowed = _EXCESS * job.rtol * w.output_peak[row] if math.isfinite(w.values[row]) else 0.0
    for k in range(s.outputs.starts[row], s.outputs.starts[row + 1]):
        i = s.outputs.columns[k]
        is_small = i < s.n and abs(w.variables[i]) < _SMALL * size_of(w, i) and w.worst_error[i * w.width] > 0
        if is_small and abs(w.other_partials[k]) * w.tolerance[i * w.width] > allowed:
            w.needed_depth[i] = min(w.needed_depth[i], _MAGNIFIED_DEPTH)


@kernel
def correct_assumptions(job: Job) -> bool:
    """Corrects each assumption that let too large an error through. Says whether there was one."""
    w, width, corrected = job.work, job.work.width, False
    for i in range(job.system.n):
        if not job.atol[i] and w.needed_depth[i] < w.depth[i]:
            w.depth[i], corrected = w.needed_depth[i], True
        if not job.atol[i] and w.worst_error[i * width] > _EXCESS * job.rtol * w.peak[i * width]:
            size = max(w.peak[i * width], _noise(job, i) / (job.rtol * FLOOR))
            if 0 < size < w.assumed_size[i] / _EXCESS:
                w.assumed_size[i], corrected = size, True
    for c in range(1, job.column_count):
        effect = NOISE / (job.rtol * FLOOR * _unit(job, c))
        for i in range(job.system.n):
            effect = max(effect, w.peak[i * width + c] / size_of(w, i))
        for i in range(job.system.n if effect < w.assumed_effect[c] / _EXCESS else 0):
            allowed = job.rtol * w.peak[i * width + c] + floor_of(job, i) * effect
            if w.worst_error[i * width + c] > _EXCESS * allowed:
                w.assumed_effect[c], corrected = effect, True
    return corrected


@kernel
def _noise(job: Job, i: int) -> float:
    """How far rounding errors in its rate or equation can move a state."""
    s, w = job.system, job.work
    terms, damping = 0.0, abs(w.partials[s.diagonals[i]]) if s.diagonals[i] >= 0 else 0.0
    for k in range(s.rates.starts[i], s.rates.starts[i + 1]):
        j = s.rates.columns[k]
        terms += abs(w.partials[k]) * (w.peak[j * w.width] if j < s.n else abs(w.variables[j]))
    if not s.algebraic[i]:
        damping = max(damping, 1 / (job.times[job.sample_count - 1] - job.start))
    return NOISE * terms / damping if math.isfinite(terms / damping) else 0.0
