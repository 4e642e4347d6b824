"""The front door of design."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from plantfit_service.design.answer import curves, efficiency, list_samples, outlooks
from plantfit_service.design.cautions import plan_findings
from plantfit_service.design.goals.choice import USUAL_MARGIN, choose_goals, of_interest
from plantfit_service.design.goals.contrast import Contrast
from plantfit_service.design.goals.flatness import Flatness
from plantfit_service.design.goals.goal import Goal
from plantfit_service.design.knowledge import nominal_knowledge
from plantfit_service.design.plan import Plan
from plantfit_service.design.result import Design, Distinction
from plantfit_service.design.runs import position_of
from plantfit_service.design.sampler import TOLERANCE, Sampler, are_defined
from plantfit_service.design.search import Found, Task, find_plan
from plantfit_service.design.space import Space
from plantfit_service.design.survey import Reach, survey, uncertain_knowledge
from plantfit_service.errors import InputError, StoppedError
from plantfit_service.model.spec import Floats
from plantfit_service.parallel import Map
from plantfit_service.progress import Report, silent
from plantfit_service.stop import Stop

_LINEAR = 1e-9


def design(space: Space, stop: Stop, spread: Map, report: Report | None = None) -> Design:
    """The best plan found. After a stop that is the best so far, or StoppedError if there is none."""
    nominal = knowledge = nominal_knowledge(space, stop)
    reaches, grid = survey(space, nominal, stop)
    if space.options.draws:
        knowledge = uncertain_knowledge(space, nominal, grid, stop)
    goals = choose_goals(space, knowledge, reaches, stop)
    # These ignore the stop: what is left after one takes a few solves.
    sampler, at_nominal = Sampler(space, knowledge), Sampler(space, nominal)
    if isinstance(goals[0], Flatness):
        _require_bent(goals[0], sampler, grid)
    has_gaps = partial(_has_gaps, goals[0], sampler, at_nominal, reaches[0])
    plan, _, work = _first_regular(Task(space, knowledge, goals[0], stop), goals, has_gaps, spread, report or silent)
    if (sampler.slack(plan) < -TOLERANCE).any():
        raise StoppedError

    goal = goals[0].reported
    rows = sampler.rows_for(goal, plan)
    parameters, prediction = outlooks(at_nominal, reaches[0], plan)
    absent = _absent_unknowns(space, plan)
    result = Design(
        runs=tuple(sampler.experiment(plan, run) for run in np.unique(plan.runs) if space.runs[run].is_new),
        cost=float(space.costs[plan.assays].sum()),
        efficiency=efficiency(sampler, goal, plan, rows),
        parameters=tuple(each for position, each in enumerate(parameters) if position not in absent),
        prediction=prediction,
        distinction=_distinction(goal, goal.gram(rows), space) if isinstance(goal, Contrast) else None,
        curvatures=(_curvature(goal, goal.known), _curvature(goal, goal.gram(rows))) if goal.second_order else None,
        trajectories=tuple(curves(at_nominal, plan, model) for model in range(len(space.problems))),
        # Last, since ranking many samples may take all the time that is left.
        samples=list_samples(at_nominal, goal, plan, rows, stop.final),
        converged=not stop.requested,
        findings=knowledge.findings,
        work=work + sampler.work + at_nominal.work,
    )
    return replace(result, findings=(*result.findings, *plan_findings(space, reaches[0], knowledge.noise, result)))


def _first_regular(
    task: Task, goals: Sequence[Goal], has_gaps: Callable[[Plan], bool], spread: Map, report: Report
) -> Found:
    """The plan of the first goal that determines what was asked for; or else that of the last."""
    found = find_plan(task, spread, report)
    for goal in goals[1:]:
        if task.stop.requested or not has_gaps(found.plan):
            break
        with contextlib.suppress(StoppedError):
            later = find_plan(replace(task, goal=goal), spread, report)
            found = later._replace(work=later.work + found.work)
    return found


def _has_gaps(goal: Goal, sampler: Sampler, nominal: Sampler, reach: Reach, plan: Plan) -> bool:
    """Whether the plan leaves undetermined what the goal is about, although other plans would not."""
    parameters, prediction = outlooks(nominal, reach, plan)
    errors = np.array([each.error_planned for each in parameters])[
        of_interest(nominal.space) & ~reach.basis.undetermined
    ]
    unknown = math.isinf(prediction.error_planned) if prediction else bool(np.isinf(errors).any())
    return unknown or goal.is_singular(goal.gram(sampler.rows_for(goal, plan)))


def _require_bent(goal: Flatness, sampler: Sampler, grid: Plan) -> None:
    rows = sampler.rows_for(goal, grid)
    if math.exp(-goal.screen(goal.gram(rows[are_defined(rows)]))) < _LINEAR:
        raise InputError("design.criterion", "the model is linear in its parameters: every plan has no curvature")


def _absent_unknowns(space: Space, plan: Plan) -> set[int]:
    """Those of new runs that the plan does not use."""
    problem = space.problems[0]
    unused = [run.name for position, run in enumerate(space.runs) if run.is_new and position not in plan.runs]
    return {unknown for name in unused for unknown in problem.unknowns.own[position_of(problem, name)]}


def _distinction(goal: Contrast, gram: Floats, space: Space) -> Distinction:
    margin = USUAL_MARGIN if space.options.margin is None else space.options.margin
    model, rival = goal.lack_of_fit(gram).mean(axis=-1).tolist()
    return Distinction(model, rival, float(goal.separation(gram, margin)))


def _curvature(goal: Goal, gram: Floats) -> float:
    return math.inf if goal.is_singular(gram) else math.exp(-goal.value(gram))
