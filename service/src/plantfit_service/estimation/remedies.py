"""What a fit tries by itself when its search stalls, or ends where a parameter has run away or lost its effect."""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import partial

import numpy as np

from plantfit_service.errors import InputError, SolveError, StoppedError
from plantfit_service.estimation.multistart import draw_starts, search_from, unit_spreads, variance_at
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.optimiser.minimiser import MAX_ITERATIONS, Minimum
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.optimiser.watch import FAINT, FAR
from plantfit_service.estimation.problem import Method
from plantfit_service.estimation.record import Attempt
from plantfit_service.estimation.route import Route
from plantfit_service.estimation.size import shooting_memory
from plantfit_service.parallel import Map
from plantfit_service.progress import Report
from plantfit_service.work import Work

_PATH_STAGES, _STAGE_ITERATIONS = 7, 25
_SCATTERS, _STARTS_EACH, _START_ITERATIONS = (10.0, 100.0, 1e4), 4, 100
_SECOND_OPINION = 5e7  # numbers computed, about a second's worth, after which a converged result stands
_SPARE_MEMORY = 2**24  # bytes that a remedy may take without having reserved them
_TIE = 0.1  # in variances


class Trouble(IntEnum):
    NONE = 0
    DRIFTED = 1  # a parameter has moved far, to where the data hardly fix it
    LOST = 2  # the search stopped short, or a parameter has no effect, or has run away


def diagnose(objective: Objective, minimum: Minimum) -> tuple[Trouble, str]:
    """The trouble, and its description for people."""
    problem, unknowns = objective.problem, objective.problem.unknowns
    chosen_limit = minimum.outcome is Outcome.ITERATION_LIMIT and problem.options.max_iterations != MAX_ITERATIONS
    if minimum.outcome is Outcome.STOPPED or chosen_limit or (minimum.converged and not minimum.doubtful):
        return Trouble.NONE, ""
    if not minimum.converged:
        return Trouble.LOST, "stopped short of an optimum"
    deviation = math.sqrt(variance_at(objective, minimum))
    sizes = np.where(unknowns.logarithmic, 1.0, np.maximum(np.abs(minimum.point), 0.1 * unknowns.sizes))
    with np.errstate(all="ignore"):
        growth = np.where(unknowns.start == 0, 0.0, np.log(sizes / unknowns.sizes))
    travel = np.where(unknowns.logarithmic, np.abs(minimum.point - objective.start), growth)
    used = np.array([name not in problem.model.unused for name in unknowns.plain_names], bool)
    used &= objective.minimiser.lower < objective.minimiser.upper
    effects = minimum.norms() * sizes
    # The size of a start of 0 is a guess, so only an effect of exactly nothing tells.
    faint = used & (effects <= FAINT * deviation * (unknowns.start != 0))
    adrift = used & (travel > FAR) & (deviation * unit_spreads(minimum) > sizes)
    if minimum.normals is not None:
        faint &= ~minimum.normals.any(axis=0)
    if minimum.outcome is Outcome.CONVERGED:
        adrift &= travel > 2 * FAR  # an exact redundancy lets parameters move far, and does no harm
    if not (faint | adrift).any():
        return Trouble.NONE, ""
    names = ", ".join(unknowns.names[j] for j in np.flatnonzero(faint | adrift))
    trouble = Trouble.LOST if (faint | (adrift & (travel > 3 * FAR))).any() else Trouble.DRIFTED
    return trouble, f"ended where the data say next to nothing of {names}"


class Remedies:
    """Each remedy begins at the user's start. They end with the first that leaves no trouble, or at the deadline."""

    def __init__(self, route: Route, minimum: Minimum, report: Report | None, spread: Map) -> None:
        self._objective, self._report, self._spread = route.objective, report, spread
        self.route, self.minimum, self.work = route, minimum, Work()
        self._attempts, self._chosen = [Attempt("the first search", minimum.cost, minimum.converged)], 0

    @property
    def attempts(self) -> tuple[Attempt, ...]:
        return tuple(each._replace(chosen=k == self._chosen) for k, each in enumerate(self._attempts))

    def apply(self) -> None:
        problem, start = self._objective.problem, self._objective.start
        remedies: dict[str, Callable[[Route], Minimum]] = {"regularisation path": self._regularise}
        has_rates = not all(state.algebraic for state in problem.model.spec.states)
        if has_rates and problem.options.method is Method.SINGLE_SHOOTING and _is_small(self._objective):
            remedies["multiple shooting"] = lambda route: route.by_segments(start)
        random = np.random.default_rng(problem.options.seed)
        for scatter in _SCATTERS:
            remedies[f"{_STARTS_EACH} starts within a factor of {scatter:g}"] = partial(self._scatter, scatter, random)
        for name, remedy in remedies.items():
            if self._objective.solver.stop.requested:
                return
            self._attempt(name, remedy)
            if diagnose(self._objective, self.minimum)[0] < Trouble.LOST:
                return
            if self.minimum.converged and self._effort() > _SECOND_OPINION:
                return

    def _effort(self) -> float:
        """Counted, not timed, so that the result is the same on every machine."""
        problem = self._objective.problem
        rows = self.work.steps * len(problem.model.spec.states) + self.work.evaluations * len(problem.measurements)
        return rows * (1 + len(problem.unknowns.of_experiment(0)))

    def _attempt(self, name: str, remedy: Callable[[Route], Minimum]) -> None:
        route = Route(self._objective, self._report, name)
        try:
            minimum = remedy(route)
        except (SolveError, InputError, StoppedError):
            self._attempts.append(Attempt(name, math.inf, False))
            return
        finally:
            self.work += route.work
        if self._is_better(minimum):
            self.route, self.minimum, self._chosen = route, minimum, len(self._attempts)
            route.is_direct = False
        self._attempts.append(Attempt(name, minimum.cost, minimum.converged))

    def _is_better(self, minimum: Minimum) -> bool:
        """Between two that fit alike, the one that is not lost."""
        if abs(minimum.cost - self.minimum.cost) > _TIE * variance_at(self._objective, minimum):
            return minimum.cost < self.minimum.cost
        new, old = (
            (not each.converged, diagnose(self._objective, each)[0] is Trouble.LOST) for each in (minimum, self.minimum)
        )
        return minimum.converged and new < old

    def _regularise(self, route: Route) -> Minimum:
        """A penalty holds the parameters near their start, and is released as the residuals fall."""
        problem, point = self._objective.problem, self._objective.start
        floor = max(problem.options.regularisation[-1:], default=0.0)
        count, weight = len(problem.measurements), math.inf
        length = self._objective.evaluate(point).cost if problem.minimises_squares else count
        for _ in range(_PATH_STAGES):
            weight = min(weight / 10, 0.01 * length)
            if weight <= max(floor, 0.01 * length / count):
                break
            variant = route.variant(problem.with_options(regularisation=(weight,)))
            minimum = route.search(variant, point, _STAGE_ITERATIONS)
            point, length = minimum.point, minimum.cost if problem.minimises_squares else count
        return route.finish(point)

    def _scatter(self, scatter: float, random: np.random.Generator, route: Route) -> Minimum:
        problem = self._objective.problem
        task = partial(
            search_from, problem, self._objective.solver.stop, min(_START_ITERATIONS, problem.options.max_iterations)
        )
        endings = self._spread(task, draw_starts(problem.unknowns, _STARTS_EACH, scatter, random))
        self.work = sum((ending.work for ending in endings), self.work)
        return route.finish(min(endings, key=lambda ending: ending.cost).point)


def _is_small(objective: Objective) -> bool:
    """Whether the sensitivities by every state, which multiple shooting adds, are affordable."""
    problem = objective.problem
    return (
        len(problem.model.spec.states) <= 10 * (1 + len(problem.unknowns.of_experiment(0)))
        and shooting_memory(problem) < _SPARE_MEMORY
    )
