"""The optimiser as Python sees it: over a compiled residual function, or over any Python one."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from plantfit_service.estimation.optimiser.factor import Arrow, as_arrow, as_dense
from plantfit_service.estimation.optimiser.loop import ADVANCE, ERROR_SAFETY, LEAST_OFFSET, RUN
from plantfit_service.estimation.optimiser.state import MEMORY, Outcome, Phase, Point, Search
from plantfit_service.estimation.optimiser.system import ROUNDING, System
from plantfit_service.estimation.optimiser.triangle import CHUNK
from plantfit_service.estimation.optimiser.watch import WINDOW
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats
from plantfit_service.native.memory import Blueprint
from plantfit_service.stop import Stop

MAX_ITERATIONS = 1000
EXACT = (ROUNDING, ROUNDING)
_CONVERGED = (Outcome.CONVERGED, Outcome.AT_NOISE, Outcome.IN_VALLEY)


@frozen(eq=False)
class Iteration:
    """What a progress callback is told after each accepted step."""

    number: int
    cost: float
    point: Floats


Progress = Callable[[Iteration], None]


@frozen(eq=False)
class Minimum:
    """The best point of a search. After Outcome.BAD_START only the outcome and the counters mean anything."""

    outcome: Outcome
    message: str
    point: Floats
    cost: float
    initial_cost: float
    root: Floats | Arrow  # R with R'R = J'J, held unknowns included
    predictions: Floats
    accuracy: float  # relative, of the predictions and the Jacobian
    error: float  # the norm of the residuals' error
    iterations: int
    evaluations: int
    failed_evaluations: int
    doubtful: bool = True  # False if a quick test has found no unknown that ran away or lost its effect
    multipliers: Floats | None = None  # [constraint], y with gradient + A'y = 0
    normals: Floats | None = None  # [active constraint, unknown], their rows of A

    @functools.cached_property
    def factor(self) -> Floats:
        """R [unknown, unknown]. Of an Arrow, this costs the square of the unknowns."""
        return self.root.dense() if isinstance(self.root, Arrow) else self.root

    def norms(self) -> Floats:
        """Of the Jacobian's columns."""
        return self.root.norms() if isinstance(self.root, Arrow) else np.linalg.norm(self.root, axis=0)

    @property
    def converged(self) -> bool:
        return self.outcome in _CONVERGED


class Minimiser:
    """Searches over one System, any number of times, from one thread. No search depends on an earlier one.

    `accuracy` is the coarsest and the finest that the residual function may be asked for. `logarithmic`
    marks the unknowns that are logarithms, for which a change of 1 is large whatever their value. Far from
    the optimum, a step may ask for an accuracy of only `loosest`.
    """

    def __init__(
        self,
        system: System,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        logarithmic: ArrayLike = False,
        accuracy: tuple[float, float] = EXACT,
        stop: Stop | None = None,
        loosest: float = 0.0,
    ) -> None:
        self.system, self.accuracy, self._stop = system, accuracy, stop or Stop()
        point, search = _blueprints(system.unknowns, system.entries, system.prediction_count, system.rows)
        self.search = search.build(
            system=system,
            best=point.build(),
            trial=point.build(),
            stop=self._stop.address,
            coarsest=accuracy[0],
            loosest=loosest,
        )
        self.lower, self.upper = self.search.array("lower"), self.search.array("upper")
        self.lower[:], self.upper[:] = lower, upper
        self.search.array("logarithmic")[:] = logarithmic

    def run_compiled(
        self,
        code: int,
        argument: int,
        start: ArrayLike,
        held: Sequence[int] = (),
        max_iterations: int = MAX_ITERATIONS,
        progress: Progress | None = None,
    ) -> Minimum:
        """Minimises without the GIL. The Entry at `code` fills the system, and returns 0 if it could."""
        search = self._begin(start, held, max_iterations)
        search.evaluate_code, search.evaluate_argument, search.pausing = code, argument, progress is not None
        reported = 0
        while search.outcome == Outcome.RUNNING:
            RUN.call(search.address)
            reported = self._report(progress, reported)
        return self._minimum()

    def run(
        self,
        evaluate: Callable[[System], bool],
        start: ArrayLike,
        held: Sequence[int] = (),
        max_iterations: int = MAX_ITERATIONS,
        progress: Progress | None = None,
    ) -> Minimum:
        """The same from Python: `evaluate` fills the system at its point, and returns whether it could."""
        search = self._begin(start, held, max_iterations)
        reported = 0
        while search.outcome == Outcome.RUNNING:
            search.status = not evaluate(self.system)
            ADVANCE.call(search.address)
            reported = self._report(progress, reported)
        return self._minimum()

    def _begin(self, start: ArrayLike, held: Sequence[int], max_iterations: int) -> Search:
        search = self.search
        np.minimum(np.maximum(start, self.lower), self.upper, out=self.system.array("point"))
        search.array("held").fill(0)
        if len(held):
            search.array("held")[list(held)] = 1
        self.system.accuracy, search.finest = self.accuracy
        search.phase, search.outcome, search.max_iterations = Phase.START, Outcome.RUNNING, max_iterations
        search.iterations = search.evaluations = search.failed_evaluations = 0
        return search

    def _report(self, progress: Progress | None, reported: int) -> int:
        search = self.search
        if progress is not None and search.iterations > reported:
            progress(Iteration(search.iterations, search.best.cost, search.best.array("position").copy()))
        return search.iterations

    def _minimum(self) -> Minimum:
        search, best = self.search, self.search.best
        triangle = best.array("triangle")
        return Minimum(
            Outcome(search.outcome),
            _explain(search),
            best.array("position").copy(),
            best.cost,
            search.initial_cost,
            as_arrow(self.system, triangle) or as_dense(self.system, triangle),
            search.array("predictions").copy(),
            best.accuracy,
            best.error,
            search.iterations,
            search.evaluations,
            search.failed_evaluations,
            search.doubtful != 0,
        )


@functools.lru_cache(maxsize=64)
def _blueprints(count: int, entries: int, predictions: int, rows: int) -> tuple[Blueprint[Point], Blueprint[Search]]:
    vectors = "lower upper logarithmic held origin first_effects least_sizes sizes step last_step bend pinned"
    search = Blueprint(
        Search,
        predictions=predictions,
        advance_code=ADVANCE.address,
        residuals=rows,
        factor=entries,
        scratch=CHUNK * (count + 1),
        secant_vectors=MEMORY * count,
        secant_answers=MEMORY * count,
        secant_divisors=MEMORY,
        secant_pivots=MEMORY,
        **dict.fromkeys(vectors.split(), count),
    )
    return Blueprint(Point, position=count, triangle=entries, norms=count, gradient=count), search


def cost_noise(length: float, error: float) -> float:
    """How far a sum of squares may be off, where the residuals have the norm `length` and were asked for `error`."""
    return ERROR_SAFETY * (2 * length + error) * error


def _explain(search: Search) -> str:
    best = search.best
    left = f"the derivatives promise a further fall of {best.gain:.2g} in the criterion"
    noise = cost_noise(best.length, best.error)
    match search.outcome:
        case Outcome.CONVERGED:
            limit = max(best.error, LEAST_OFFSET * best.length)
            return f"another step would change the residuals by {math.sqrt(best.gain):.2g}, within {limit:.2g}"
        case Outcome.AT_NOISE:
            return f"no step lowers the criterion, and its slope is level within its error of {noise:.2g}"
        case Outcome.STALLED:
            cause = "the model cannot be solved further on" if search.status else "no step delivers it"
            return f"{left}, above its error of {noise:.2g}, but {cause}"
        case Outcome.IN_VALLEY:
            return f"the last {WINDOW} iterations followed a flat valley, and gained only {search.window_fall:.2g}"
        case Outcome.CRAWLING:
            return f"{left}, but the last {WINDOW} iterations delivered only {search.window_fall:.2g}"
        case Outcome.BLURRED:
            return f"at these values, rounding alone may change the residuals by {best.error:.2g}"
        case Outcome.FLAT:
            return "no parameter has a noticeable effect on the residuals at these values"
        case Outcome.ITERATION_LIMIT:
            return f"the limit of {search.max_iterations} iterations was reached; {left}"
        case Outcome.STOPPED:
            return f"time ran out after {search.iterations} iterations; {left}"
    return "the residuals or their derivatives cannot be computed at the start"
