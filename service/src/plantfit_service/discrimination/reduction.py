"""Which parameters can be fixed at given values without a significantly worse fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from plantfit_service.discrimination.borrowing import starting_from
from plantfit_service.discrimination.fitting import Failure, Fitted, adds_nothing, attempt, beats, better, nested_test
from plantfit_service.discrimination.options import DiscriminateOptions
from plantfit_service.discrimination.statistics import NO_RESTRICTION, NestedTest
from plantfit_service.errors import InputError, suggestion
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.variants import fixing
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Parameter
from plantfit_service.parallel import Map
from plantfit_service.stop import Stop

_ROUNDING = 1e-12


@frozen(eq=False)
class Trial:
    """The model with some parameters fixed, tested against the whole."""

    fixed: Mapping[str, float]
    outcome: Fitted | Failure
    test: NestedTest | Failure

    @property
    def p_value(self) -> float:
        return self.test.p_value if isinstance(self.test, NestedTest) else 0.0

    @property
    def tested(self) -> bool:
        return isinstance(self.test, NestedTest)

    @property
    def passed(self) -> bool:
        return isinstance(self.test, NestedTest) and not self.test.rejected


@frozen(eq=False)
class Reduction:
    trials: Mapping[str, Trial]  # each parameter alone
    reduced: Trial | None  # as many together as pass
    improvement: Fitted | None  # a restricted fit that beats the whole, which so has missed its optimum


def check_targets(problems: Mapping[str, Problem], options: DiscriminateOptions) -> None:
    known = {parameter.name: None for problem in problems.values() for parameter in _free(problem)}
    for name in options.reduce:
        if name not in known:
            raise InputError(f"discriminate.reduce.{name}", f"no candidate estimates it{suggestion(name, known)}")
    for candidate, problem in problems.items():
        for parameter in _free(problem):
            if parameter.name in options.reduce and (
                cause := _out_of_bounds(parameter, options.reduce[parameter.name])
            ):
                raise InputError(f"discriminate.reduce.{parameter.name}", f"{cause} in {candidate!r}")


def targets_of(problem: Problem, options: DiscriminateOptions) -> dict[str, float]:
    """The values to try in this candidate, in the order of its parameters."""
    names = [each.name for each in _free(problem) if options.reduce_all or each.name in options.reduce]
    return {name: options.reduce.get(name, 0.0) for name in names}


def on_bound(problem: Problem, values: Mapping[str, float]) -> list[str]:
    """The parameters whose given value is a bound. A log scale ends at zero."""
    return [each.name for each in _free(problem) if values.get(each.name) in (_lowest(each), each.upper)]


def reduce(
    problem: Problem, whole: Fitted, targets: Mapping[str, float], significance: float, stop: Stop, spread: Map
) -> Reduction:
    """Backward elimination: each round fixes the parameter that is missed least, while the set passes its test."""
    task = partial(_try, stop, problem, whole, significance)
    alone = dict(zip(targets, spread(task, [{name: value} for name, value in targets.items()]), strict=True))
    tried, latest, reduced = list(alone.values()), alone, None
    while passed := {name: trial for name, trial in latest.items() if trial.passed}:
        reduced = passed.pop(max(passed, key=lambda name: passed[name].p_value))
        larger_sets = [{**reduced.fixed, name: targets[name]} for name in passed]
        latest = dict(zip(passed, spread(task, larger_sets), strict=True))
        tried += latest.values()
    fits = [trial.outcome for trial in tried if isinstance(trial.outcome, Fitted) and beats(trial.outcome, whole)]
    return Reduction(alone, reduced, min(fits, key=lambda each: each.deviance, default=None))


def _try(stop: Stop, problem: Problem, whole: Fitted, significance: float, fixed: Mapping[str, float]) -> Trial:
    restricted = _restrict(problem, whole, fixed)
    if isinstance(restricted, Failure):
        return Trial(fixed, restricted, restricted)
    outcome = attempt(stop, starting_from(restricted, whole.fit))
    test = _judge(outcome, whole, significance)
    if isinstance(test, Failure) or test.rejected:
        # A rejection may come from a poor local minimum, so the user's own start gets its chance.
        outcome = better(outcome, attempt(stop, restricted))
        test = _judge(outcome, whole, significance)
    return Trial(fixed, outcome, test)


def _restrict(problem: Problem, whole: Fitted, fixed: Mapping[str, float]) -> Problem | Failure:
    """A constraint on nothing but fixed parameters has no place in a fit, so it is checked here."""
    for parameter in _free(problem):
        if parameter.name in fixed and (cause := _out_of_bounds(parameter, fixed[parameter.name])):
            return Failure(cause)
    if not (constraints := problem.constraints):
        return fixing(problem, fixed)
    unknowns = problem.unknowns
    given = np.array([fixed.get(name, np.nan) for name in unknowns.plain_names])
    normals = constraints(whole.fit.minimum.point)[1]
    values = constraints(unknowns.to_point(np.where(np.isnan(given), whole.fit.values, given)))[0]
    kept: dict[str, None] = {}
    for (expression, _), value, normal, equality in zip(
        constraints.listed, values, normals, constraints.equalities, strict=True
    ):
        if normal[np.isnan(given)].any() or not normal.any():
            kept[expression] = None
        elif not (abs(value) if equality else value) <= _ROUNDING:
            return Failure(f"that breaks the constraint {expression!r}")
    return fixing(problem, fixed).with_options(constraints=tuple(kept))


def _judge(outcome: Fitted | Failure, whole: Fitted, significance: float) -> NestedTest | Failure:
    if isinstance(outcome, Failure):
        return outcome
    if adds_nothing(whole, outcome):
        return NO_RESTRICTION
    test = nested_test(replace(outcome, rank=min(outcome.rank, whole.rank - 1)), whole, significance)
    # With no parameter left that has an effect there is nothing to converge, and the misfit is final.
    if isinstance(test, NestedTest) and test.rejected and not outcome.converged and outcome.rank:
        return Failure(f"the fit is worse, but did not converge: {outcome.fit.minimum.message}")
    return test


def _free(problem: Problem) -> list[Parameter]:
    return [parameter for parameter in problem.model.spec.parameters if not parameter.fixed]


def _lowest(parameter: Parameter) -> float:
    return max(parameter.lower, 0.0) if parameter.log else parameter.lower


def _out_of_bounds(parameter: Parameter, value: float) -> str:
    inside = _lowest(parameter) <= value <= parameter.upper
    return "" if inside else f"{value:g} lies outside the bounds [{_lowest(parameter):g}, {parameter.upper:g}]"
