"""What a search remembers between two evaluations."""

from enum import IntEnum

from plantfit_service.estimation.optimiser.system import System
from plantfit_service.native.memory import Ints, Reals, Struct

MEMORY = 12  # the most quasi-Newton updates that are kept


class Outcome(IntEnum):
    RUNNING = 0
    CONVERGED = 1  # the Gauss-Newton step would change the residuals by less than their error
    AT_NOISE = 2  # converged too: steps no longer help, and promise less than the error of the cost
    STALLED = 3
    FLAT = 4  # no unknown has any effect here
    ITERATION_LIMIT = 5
    STOPPED = 6
    BAD_START = 7
    INFEASIBLE = 8  # no point was found that meets the constraints
    IN_VALLEY = 9  # converged too: many steps have gained a small share of the noise's variance, and little is promised
    CRAWLING = 10  # much is promised, and many steps have delivered next to none of it
    BLURRED = 11  # the last digits of the unknowns change the residuals beyond recognition


class Phase(IntEnum):
    """Why the system's point is being evaluated."""

    START = 0
    STEP = 1
    REFINE = 2  # the best point again, more accurately


class Point(Struct):
    """An evaluated point, with its Jacobian compressed."""

    position: Reals
    triangle: Reals
    norms: Reals  # of the Jacobian's columns
    gradient: Reals  # J'r
    cost: float
    length: float  # |r|
    magnitude: float
    accuracy: float
    error: float  # of r, as a norm
    gain: float  # |J d|^2 for the Gauss-Newton step d: the fall in cost that is left


class Search(Struct):
    system: System
    best: Point
    trial: Point
    predictions: Reals  # the system's, at the best point

    # Set by the caller.
    lower: Reals
    upper: Reals
    logarithmic: Ints
    held: Ints
    finest: float  # the best accuracy that the system may be asked for
    coarsest: float  # that of the start, and the least that an optimum may have
    loosest: float  # the accuracy that a step may use while it promises much
    max_iterations: int
    stop: int  # Stop.address
    evaluate_code: int  # an Entry that fills the system and returns 0, or anything else if it cannot
    evaluate_argument: int
    advance_code: int
    pausing: int  # whether to return to Python after each iteration

    phase: int
    outcome: int
    status: int  # of the last evaluation
    iterations: int
    evaluations: int
    failed_evaluations: int
    idle: int  # steps in a row that were too small to judge, and did not help
    trusted: int  # whether the last step went as predicted
    initial_cost: float
    initial_length: float
    lowest_gain: float
    radius: float  # of the trust region, in units of `sizes`
    step_length: float
    predicted: float  # the fall in cost that the step promises
    window_end: int  # the iteration at which the pace is next judged
    window_cost: float  # when the window opened, as is the next
    window_gain: float
    window_fall: float  # over the last window
    doubtful: int  # at the end: see `watch`
    secant_count: int
    secant_trusted: int

    origin: Reals  # the start
    first_effects: Reals  # of each unknown there
    least_sizes: Reals
    sizes: Reals  # the change of each unknown that counts as large
    step: Reals
    last_step: Reals
    bend: Reals  # J'q, as in `bend`
    residuals: Reals  # at the best point
    pinned: Ints  # unknowns whose step is given, not solved for
    factor: Reals  # the damped triangle
    scratch: Reals
    secant_vectors: Reals  # [update, unknown], v as in `secant`
    secant_answers: Reals  # [update, unknown], the Hessian before that update, solved for v
    secant_divisors: Reals
    secant_pivots: Reals
