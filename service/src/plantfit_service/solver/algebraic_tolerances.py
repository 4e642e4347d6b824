"""Tolerances of algebraic states: as low as their equations can tell apart, but not below rounding error.

A state such as a hydrogen-ion concentration, which ranges over many orders of magnitude and governs its
equations in all of them, is thereby followed in relative terms, and stays on its root.
"""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.native.memory import call_model
from plantfit_service.solver.evaluation import take_states
from plantfit_service.solver.factorisation import solve_vector
from plantfit_service.solver.structs import Factors, Job
from plantfit_service.solver.tolerances import FLOOR, NOISE, floor_of

_FAR = 1e3  # times the rounding error of its own equation: a tolerance that none can reach
_BENT = 0.1  # the relative change of a slope, when the state doubles, that makes its size matter


@kernel
def adopt_small_sizes(job: Job) -> None:
    """At the consistent start: a small algebraic state has its own size if the equations bend on that scale."""
    s, w = job.system, job.work
    take_states(job)
    for j in range(s.n):
        if s.algebraic[j] and 0 < abs(w.variables[j]) < FLOOR * w.assumed_size[j] and _bends(job, j):
            w.assumed_size[j] = abs(w.variables[j])


@kernel
def _bends(job: Job, j: int) -> bool:
    s, w = job.system, job.work
    w.variables[j] *= 2
    call_model(s.rates.code, w.variables, w.values, w.other_partials)
    w.variables[j] /= 2
    for i in range(s.n):
        for k in range(s.rates.starts[i], s.state_ends[i] if s.algebraic[i] else 0):
            if s.rates.columns[k] == j and abs(w.other_partials[k] - w.partials[k]) > _BENT * abs(w.partials[k]):
                return True
    return False


@kernel
def tighten_algebraic(job: Job, lu: Factors) -> None:
    """Follows `update_tolerances`. `lu` is a recent factorisation, through which rounding errors spread."""
    s, w = job.system, job.work
    if not s.algebraic_count:
        return
    for i in range(s.n):
        w.vector[i] = w.tolerance[i * w.width]
    for i in range(s.n):
        if s.algebraic[i]:
            _tighten_by_equation(job, i)
    is_near_noise = False
    for i in range(s.n):
        w.vector[i] = NOISE * w.peak_terms[i]
        is_near_noise |= w.tolerance[s.partners[i] * w.width] * w.own_slopes[i] < _FAR * w.vector[i]
    if not is_near_noise:
        return
    solve_vector(job, lu, w.vector)
    for i in range(s.n):
        if s.algebraic[i] and not job.atol[i] and w.tolerance[i * w.width] < abs(w.vector[i]) < math.inf:
            _allow_noise(job, i, abs(w.vector[i]))


@kernel
def _allow_noise(job: Job, i: int, noise: float) -> None:
    """The sensitivities of a state carry as much rounding error, in relative terms, as it does."""
    w = job.work
    excess = max(1.0, noise / (job.rtol * abs(w.variables[i]) + floor_of(job, i)))
    w.tolerance[i * w.width] = noise
    for c in range(1, w.width):
        w.tolerance[i * w.width + c] *= excess


@kernel
def _tighten_by_equation(job: Job, i: int) -> None:
    """The equation's own state may err by what the other variables' errors do to it, once it has fallen far.
    Any other algebraic state in it may err by what keeps its own state within tolerance."""
    s, w, own = job.system, job.work, job.system.partners[i]
    slope, others, terms = 0.0, 0.0, 0.0
    for k in range(s.rates.starts[i], s.rates.starts[i + 1]):
        j, partial = s.rates.columns[k], abs(w.partials[k])
        terms += partial * abs(w.variables[j]) if j < s.n else 0.0
        if j == own:
            slope = partial
        else:
            others += partial * (w.vector[j] if j < s.n else job.rtol * FLOOR * abs(w.variables[j]))
    w.peak_terms[i], w.own_slopes[i] = max(w.peak_terms[i], terms), slope
    if abs(w.variables[own]) < FLOOR * w.peak[own * w.width]:
        _limit(job, own, (others + NOISE * w.peak_terms[i]) / slope)
    for k in range(s.rates.starts[i], s.state_ends[i]):
        if s.algebraic[s.rates.columns[k]]:
            _limit(job, s.rates.columns[k], slope * w.vector[own] / abs(w.partials[k]))


@kernel
def _limit(job: Job, i: int, limit: float) -> None:
    w = job.work
    if 0 < limit < w.tolerance[i * w.width] and not job.atol[i]:
        w.tolerance[i * w.width] = max(limit, job.rtol * abs(w.variables[i]))
