"""Error tolerances that follow each state's own size.

    state:        rtol (|y| + FLOOR size)
    sensitivity:  rtol (max(|s|, SHARE peak |s|) + FLOOR size effect)

`size` is the state's largest magnitude so far, and `effect` the relative change of the states per unit of
the parameter. Neither is known for what starts at zero, so both are first assumed. If an assumption proves to
have let through too large an error, it is corrected and the solve repeated.
"""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.native.lanes import LANES, larger, largest, load, magnitude, splat, store, total, with_first
from plantfit_service.native.memory import Reals
from plantfit_service.solver.structs import BY_INITIAL, BY_INPUT, BY_PARAMETER, EPSILON, Job

FLOOR = 1e-2
_SHARE = 0.1
_SLACK = 10.0  # tolerances by which a state may stray before a root of it counts as undefined
_EXCESS = 10.0  # tolerances of local error that make a solve worth repeating
_NOISE = 100 * EPSILON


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
def _floor(job: Job, i: int) -> float:
    w = job.work
    return job.atol[i] or job.rtol * FLOOR * max(w.assumed_size[i], w.peak[i * w.width])


@kernel
def update_tolerances(job: Job, block: Reals) -> None:
    """Sets the tolerances for a step that starts from `block`."""
    s, w, width, rtol = job.system, job.work, job.work.width, job.rtol
    slacks = w.variables + s.slacks_at + 1
    for i in range(s.n):
        floor = _floor(job, i)
        for c in range(0, width, LANES):
            e = i * width + c
            size = magnitude(load(block, e))
            peak = larger(size, load(w.peak, e))
            share = with_first(splat(_SHARE), 0.0) if c == 0 else splat(_SHARE)
            store(w.peak, e, peak)
            store(w.tolerance, e, rtol * larger(size, share * peak) + floor * load(w.assumed_effect, c))
        slacks[i] = max(slacks[i], _SLACK * w.tolerance[i * width])


@kernel
def tighten_algebraic(job: Job) -> None:
    """Keeps an algebraic state's error from moving any other algebraic state beyond its tolerance.

    A state such as a hydrogen-ion concentration, which falls by many orders of magnitude and still
    governs others, is thereby followed in relative terms.
    """
    s, w, width = job.system, job.work, job.work.width
    if s.algebraic_count < 2:
        return
    for i in range(s.n):
        w.vector[i] = w.tolerance[i * width]
    for i in range(s.n):
        if not s.algebraic[i]:
            continue
        allowed = 0.0
        for k in range(s.rates.starts[i], s.state_ends[i]):
            if s.rates.columns[k] == s.partners[i]:
                allowed = abs(w.partials[k]) * w.vector[s.partners[i]]
        for k in range(s.rates.starts[i], s.state_ends[i]):
            j = s.rates.columns[k]
            if s.algebraic[j] and not job.atol[j] and 0 < allowed < abs(w.partials[k]) * w.tolerance[j * width]:
                w.tolerance[j * width] = max(allowed / abs(w.partials[k]), job.rtol * abs(w.variables[j]))


@kernel
def error_norm(job: Job, error: Reals) -> float:
    """The root mean square of a block's worst column, in tolerances; infinite if any entry is not finite."""
    w, rtol, worst, check = job.work, job.rtol, splat(0.0), splat(0.0)
    for c in range(0, w.width, LANES):
        squares = splat(0.0)
        for e in range(c, w.size, w.width):
            ratio = load(error, e) / larger(rtol * magnitude(load(w.point, e)), load(w.tolerance, e))
            squares += ratio * ratio
        worst, check = larger(squares, worst), check + squares
    return math.sqrt(largest(worst) / job.system.n) if math.isfinite(total(check)) else math.inf


@kernel
def worst_state(job: Job, error: Reals) -> int:
    w, worst = job.work, 0
    for e in range(w.size):
        if not abs(error[e]) / w.tolerance[e] <= abs(error[worst]) / w.tolerance[worst]:
            worst = e
    return worst // w.width


@kernel
def note_error(job: Job) -> None:
    """Remembers the local error of a step that was accepted."""
    w = job.work
    for e in range(0, w.size, LANES):
        store(w.worst_error, e, larger(magnitude(load(w.error, e)), load(w.worst_error, e)))


@kernel
def correct_assumptions(job: Job) -> bool:
    """Lowers each assumed size or effect that let too large an error through. Says whether there was one."""
    w, width, corrected = job.work, job.work.width, False
    for i in range(job.system.n):
        if not job.atol[i] and w.worst_error[i * width] > _EXCESS * job.rtol * w.peak[i * width]:
            size = max(w.peak[i * width], _noise(job, i) / (job.rtol * FLOOR))
            if 0 < size < w.assumed_size[i] / _EXCESS:
                w.assumed_size[i], corrected = size, True
    for c in range(1, job.column_count):
        effect = _NOISE / (job.rtol * FLOOR * _unit(job, c))
        for i in range(job.system.n):
            effect = max(effect, w.peak[i * width + c] / max(w.assumed_size[i], w.peak[i * width]))
        for i in range(job.system.n if effect < w.assumed_effect[c] / _EXCESS else 0):
            allowed = job.rtol * w.peak[i * width + c] + _floor(job, i) * effect
            if w.worst_error[i * width + c] > _EXCESS * allowed:
                w.assumed_effect[c], corrected = effect, True
    return corrected


@kernel
def _noise(job: Job, i: int) -> float:
    """How far rounding errors in its rate or equation can move a state."""
    s, w = job.system, job.work
    terms, damping = 0.0, 0.0
    for k in range(s.rates.starts[i], s.rates.starts[i + 1]):
        j = s.rates.columns[k]
        terms += abs(w.partials[k]) * (w.peak[j * w.width] if j < s.n else abs(w.variables[j]))
        if j == i:
            damping = abs(w.partials[k])
    if not s.algebraic[i]:
        damping = max(damping, 1 / (job.times[job.sample_count - 1] - job.start))
    return _NOISE * terms / damping if math.isfinite(terms / damping) else 0.0
