"""Finds a plan: the discrete and the continuous search take turns, from several conditions."""

import contextlib
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from plantfit_service.design import grids
from plantfit_service.design.exchange import Exchange
from plantfit_service.design.goals.goal import Goal
from plantfit_service.design.knowledge import Knowledge
from plantfit_service.design.plan import Plan
from plantfit_service.design.refinement import Refinement
from plantfit_service.design.sampler import TOLERANCE, Sampler, are_defined
from plantfit_service.design.space import Space
from plantfit_service.design.survey import trial_shares
from plantfit_service.errors import InputError, SolveError, StoppedError
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats
from plantfit_service.parallel import Map
from plantfit_service.progress import Progress, Report
from plantfit_service.stop import Stop
from plantfit_service.work import Work

_PROBES = 96  # samples for each run
_FIRST_ITERATIONS, _ITERATIONS, _MOST_ROUNDS = 25, 100, 6
_WORTHWHILE, _NEGLIGIBLE = 1e-4, 1e-6


@frozen(eq=False)
class Task:
    space: Space
    knowledge: Knowledge
    goal: Goal
    stop: Stop


class Found(NamedTuple):
    plan: Plan
    value: float  # -inf unless the plan is known to keep the limits
    work: Work


def find_plan(task: Task, spread: Map, report: Report) -> Found:
    """Raises StoppedError if a stop comes before there is any plan."""
    sampler, rng = Sampler(task.space, task.knowledge, task.stop), np.random.default_rng(task.space.options.seed)
    if not len(task.space.conditions):
        best = Found(_exchanged(task, sampler, task.space.grid.take([]), rng, effort=1.0), -np.inf, Work())
    else:
        report(Progress("trying conditions", 0, 2))
        starts = _promising_shares(task, sampler)
        tried = spread(partial(_try_start, task), list(enumerate(starts)))
        found = [each for each in tried if each]
        if task.stop.requested and all(np.isinf(each.value) for each in found):
            hasty = replace(task.space.grid.take([]), shares=starts[0])
            return Found(_exchanged(task, Sampler(task.space, task.knowledge), hasty, rng, 0.0), -np.inf, Work())
        report(Progress("trying conditions", 1, 2))
        found += filter(None, spread(partial(_try_start, task), _variations(task.space, _best_of(found), rng)))
        best = _best_of(found)
    best = _polish(task, sampler, best, rng, report)
    with contextlib.suppress(StoppedError):
        best = best._replace(plan=_merged(task.goal, sampler, best.plan))
    return best._replace(work=best.work + sampler.work)


def _best_of(found: list[Found]) -> Found:
    return max(found, key=lambda each: each.value)._replace(work=sum((each.work for each in found), Work()))


def _variations(space: Space, best: Found, rng: np.random.Generator) -> list[tuple[int, Floats]]:
    """Further starts: the best conditions with two neighbours levelled. Rival profiles differ in where a burst is."""
    size, count = len(space.conditions), space.options.starts
    starts: list[tuple[int, Floats]] = []
    for first in rng.permutation(size - 1)[:count] if size > 2 and np.isfinite(best.value) else ():
        shares, run = best.plan.shares.copy(), rng.choice(best.plan.runs)
        shares[run, first : first + 2] = shares[run, first : first + 2].mean()
        starts.append((count + len(starts), shares))
    return starts


def _merged(goal: Goal, sampler: Sampler, plan: Plan) -> Plan:
    """Samples of one kind that lie apart for no gain become replicates."""
    distinct, positions = plan.distinct()
    rows = sampler.rows_for(goal, distinct)
    least = goal.value(goal.gram(rows[positions])) - _NEGLIGIBLE
    offsets = distinct.points - sampler.space.box[0, distinct.runs]
    for one in range(0 if sampler.space.options.spacing else len(distinct)):
        same = (distinct.runs == distinct.runs[one]) & (distinct.assays == distinct.assays[one])
        for other in np.flatnonzero(same & np.isclose(offsets, offsets[one], rtol=0.02, atol=0).all(axis=1)):
            trial = np.where(positions == one, other, positions)
            if other != one and other in positions and goal.value(goal.gram(rows[trial])) > least:
                positions = trial
    return distinct.take(positions)


def _polish(task: Task, sampler: Sampler, best: Found, rng: np.random.Generator, report: Report) -> Found:
    """Refines and exchanges in turn, until an exchange gains nothing."""
    plan = best.plan
    for done in range(_MOST_ROUNDS):
        report(Progress("refining", done))
        refined, value = Refinement(sampler, task.goal, plan).improve(_ITERATIONS)
        if value > best.value:
            best = best._replace(plan=refined, value=value)
        if np.isinf(best.value) and not task.stop.requested:
            raise _broken_limit(sampler, refined)
        try:
            plan = _exchanged(task, sampler, best.plan, rng, effort=0.5 if len(task.space.conditions) else 0.0)
            if task.goal.value(task.goal.gram(sampler.rows_for(task.goal, plan))) < best.value + _WORTHWHILE:
                break
        except StoppedError:
            break
    return best


def _promising_shares(task: Task, sampler: Sampler) -> list[Floats]:
    """The trial conditions under which samples from all over the grid do best, and the run as it stands.

    Those that keep the limits come first, and then those that miss them least.
    """
    grid, ranked = task.space.grid, []
    probe = grid.take(np.random.default_rng(0).permutation(len(grid))[: _PROBES * len(task.space.runs)])
    trials = trial_shares(task.space)
    for position, shares in enumerate(trials):
        plan = replace(probe, shares=shares)
        with contextlib.suppress(SolveError, StoppedError):
            excess = max(-sampler.slack(plan).min(initial=0) - TOLERANCE, 0)
            rows = sampler.rows_for(task.goal, plan) * np.sqrt(task.space.samples / len(plan))
            rows = rows[are_defined(rows)]
            ranked.append((excess, -float(task.goal.screen(task.goal.gram(rows))), position))
        if task.stop.requested:
            break
    if not ranked:
        task.stop.check()
        raise InputError("design.draws", "under no conditions can the model be solved at every draw")
    order = [position for *_, position in sorted(ranked)]
    order = [order[0], *[0] * (0 in order), *order[1:]]
    return [trials[position] for position in list(dict.fromkeys(order))[: task.space.options.starts]]


def _try_start(task: Task, start: tuple[int, Floats]) -> Found | None:
    """A short search from one set of conditions; None if a stop came first."""
    position, shares = start
    sampler = Sampler(task.space, task.knowledge, task.stop)
    rng = np.random.default_rng([task.space.options.seed, position])
    found = None
    with contextlib.suppress(StoppedError):
        task.stop.check()
        plan = replace(task.space.grid.take([]), shares=shares)
        for _ in range(2):
            plan = _exchanged(task, sampler, plan, rng, effort=0.0)
            plan, value = Refinement(sampler, task.goal, plan).improve(_FIRST_ITERATIONS)
            if found is None or value > found.value:
                found = Found(plan, value, Work())
            if np.isinf(value):
                break
    return found and found._replace(work=sampler.work)


def _exchanged(task: Task, sampler: Sampler, plan: Plan, rng: np.random.Generator, effort: float) -> Plan:
    """The best plan under this one's conditions, among its own samples and those of the grid."""
    space = task.space
    candidates = plan.joined(space.grid)
    rows = sampler.rows_for(task.goal, candidates)
    usable = are_defined(rows)
    if not space.has_states:
        usable &= (sampler.slack(candidates) >= -TOLERANCE).all(axis=1)
    if not usable.any():
        raise InputError("design.bounds" if space.options.bounds else "design.window", "leave no sample to take")
    start = list(range(int(usable[: len(plan)].sum())))
    candidates, rows = candidates.take(np.flatnonzero(usable)), rows[usable]
    exchange = Exchange(space, task.goal, candidates, rows, task.stop)
    choice = exchange.search(start, rng, effort)
    if choice.filled:
        choice = exchange.search(_tightly_packed(space, candidates), rng, effort)
    return candidates.take(choice.chosen)


def _tightly_packed(space: Space, candidates: Plan) -> list[int]:
    """A start for when the spacing leaves so little room that taking the best samples first wastes it."""
    chosen, times = [], candidates.points[:, 0]
    for run in range(len(space.runs)):
        own = np.flatnonzero(candidates.runs == run)
        chosen += [int(own[times[own] == time][0]) for time in grids.packed(times[own], space.options.spacing)]
    if len(chosen) < space.samples:
        cause = f"leaves room for {len(chosen)} samples, not {space.samples}; sample names `together`, or add runs"
        raise InputError("design.spacing", cause)
    return chosen[: space.samples]


def _broken_limit(sampler: Sampler, plan: Plan) -> InputError:
    excesses = {
        (run.name, limit.name): -float(slack)
        for position, run in enumerate(sampler.space.runs)
        if (own := np.flatnonzero(plan.runs == position)).size
        for limit, slack in zip(sampler.space.options.bounds, sampler.slack(plan.take(own)).min(axis=0), strict=True)
    }
    run, name = max(excesses, key=excesses.__getitem__)
    cause = f"experiment {run!r} passes this bound by {excesses[run, name]:.1%}"
    return InputError(f"design.bounds.{name}", f"{cause}, and no conditions were found under which it does not")
