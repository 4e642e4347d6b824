"""What a plan promises."""

import math
from collections.abc import Sequence

import numpy as np

from plantfit_service.design.basis import Basis, basis_of
from plantfit_service.design.even import evenly_spaced
from plantfit_service.design.goals.goal import Goal, outer
from plantfit_service.design.plan import Plan
from plantfit_service.design.prediction import predict
from plantfit_service.design.result import Outlook, Sample
from plantfit_service.design.sampler import Sampler, are_defined
from plantfit_service.design.survey import Reach
from plantfit_service.inference.forecast import Forecast, accuracy_of
from plantfit_service.model.spec import Floats, Indices
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.stop import Stop

_CURVE_POINTS = 201


def list_samples(nominal: Sampler, goal: Goal, plan: Plan, rows: Floats, stop: Stop) -> tuple[Sample, ...]:
    """By run and time. `rows` are the goal's."""
    space = nominal.space
    readings = nominal.rows(plan, lambda forecasts, sigmas: np.stack((forecasts[0].values, sigmas), axis=-1))[:, 0]
    priorities, gains = _priorities(goal, plan, rows, stop)
    samples = []
    for position in np.lexsort((priorities, plan.assays, *plan.points.T[::-1], plan.runs)):
        time, *settings = plan.points[position].tolist()
        inputs = {
            name: value for name, value in zip(space.setting_names[plan.runs[position]], settings, strict=True) if name
        }
        run, worth = space.runs[plan.runs[position]].name, (int(priorities[position]), float(gains[position]))
        for name, (expected, sigma) in zip(space.assays[plan.assays[position]].names, readings[position], strict=False):
            samples.append(Sample(run, time, name, inputs, float(expected), float(sigma), *worth))
    return tuple(samples)


def _priorities(goal: Goal, plan: Plan, rows: Floats, stop: Stop) -> tuple[Indices, Floats]:
    """The order in which sequential design would take the samples, from 1, and the factor that each gains then.

    Those that are left at a stop follow in the plan's order, with a gain of NaN.
    """
    priorities, gains = np.zeros(len(plan), np.int64), np.full(len(plan), math.nan)
    gram, kinds = goal.known, plan.distinct()[1]
    before = _merit(goal, gram)
    for priority in range(1, len(plan) + 1):
        waiting = np.flatnonzero(priorities == 0)
        if stop.requested:
            priorities[waiting] = np.arange(priority, len(plan) + 1)
            break
        waiting = waiting[np.unique(kinds[waiting], return_index=True)[1]]
        best = waiting[np.argmax(goal.additions(gram, rows[waiting]))]
        gram = gram + outer(rows[best])
        after = _merit(goal, gram)
        priorities[best], gains[best], before = priority, _ratio(after, before), after
    return priorities, gains


def efficiency(sampler: Sampler, goal: Goal, plan: Plan, rows: Floats) -> float:
    """The criterion of the plan over that of even spacing, whose samples count for nothing where undefined."""
    even = sampler.rows_for(goal, evenly_spaced(sampler.space, plan))
    even = even[are_defined(even)]
    after = _merit(goal, goal.gram(rows))
    return _ratio(after, _merit(goal, goal.gram(even))) if after > -math.inf else math.nan


def _merit(goal: Goal, gram: Floats) -> float:
    return -math.inf if goal.is_singular(gram) else float(goal.value(gram))


def _ratio(after: float, before: float) -> float:
    return math.inf if before == -math.inf else math.exp(min(after - before, 700))


def curves(nominal: Sampler, plan: Plan, model: int) -> tuple[Trajectory, ...]:
    """Over the window of each sampled run that has one course."""
    space, found = nominal.space, []
    names = tuple(dict.fromkeys((*space.names, *(limit.name for limit in space.options.bounds))))
    for run in sorted(set(plan.runs.tolist())):
        if not any(space.setting_names[run]):
            first, last = space.runs[run].window
            times = np.union1d(np.linspace(first, last, _CURVE_POINTS), plan.points[plan.runs == run, 0])
            points = np.column_stack((times, np.zeros((len(times), len(space.settings)))))
            values = nominal.values(plan, run, model, names, points)[0]
            found.append(Trajectory.of_values(space.runs[run].name, times, names, values))
    return tuple(found)


def outlooks(nominal: Sampler, reach: Reach, plan: Plan) -> tuple[tuple[Outlook, ...], Outlook | None]:
    """Of the unknowns, and of any prediction, at the request's parameter values."""
    space, known = nominal.space, nominal.knowledge.rows[0][0]
    problem = space.problems[0]
    unknowns = problem.unknowns
    added = nominal.independent(plan, nominal.rows(plan, _weighted_slopes))
    added = added.reshape(added.shape[0] * added.shape[2], len(unknowns))
    felt = reach.sizes * reach.basis.root.any(axis=1)
    bases = [basis_of(rows * felt, accuracy_of(problem)) for rows in (known, np.vstack((known, added)))]
    today, planned = (_errors(basis, reach) * unknowns.slopes(unknowns.start) for basis in bases)
    parameters = tuple(map(Outlook, unknowns.names, unknowns.start.tolist(), today.tolist(), planned.tolist()))
    if not (prediction := space.options.prediction):
        return parameters, None
    value, gradient, _ = predict(problem, prediction, unknowns.start[None], None)
    errors = (basis.error_of(gradient[0] * reach.sizes) for basis in bases)
    return parameters, Outlook(prediction.name, float(value[0]), *errors)


def _errors(basis: Basis, reach: Reach) -> Floats:
    return np.where(reach.basis.undetermined, np.inf, basis.errors * reach.sizes)


def _weighted_slopes(forecasts: Sequence[Forecast], sigmas: Floats) -> Floats:
    return np.asarray(forecasts[0].first / sigmas[..., None])
