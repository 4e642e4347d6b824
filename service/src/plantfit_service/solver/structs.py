"""The memory that the solver's kernels work on.

A "block" is a matrix of states x `width`. Column 0 holds the states, the next columns their sensitivities,
and the rest is padding to a whole number of vector lanes.
"""

import sys

from plantfit_service.native.memory import Ints, Reals, Struct, caster

EPSILON = sys.float_info.epsilon
MAX_ORDER = 5
HISTORY = MAX_ORDER + 3  # blocks: divided differences for BDF, stage slopes for Runge-Kutta

BY_PARAMETER, BY_INITIAL, BY_INPUT, BY_TIME = 1, 2, 3, 4
AUTO, BDF, ESDIRK, EXPLICIT = 0, 1, 2, 3


class Function(Struct):
    """A compiled function, and the pattern of its partial derivatives in compressed rows."""

    unchanging = ("rows", "code", "values_code")

    rows: int
    code: int
    values_code: int
    starts: Ints
    columns: Ints


class Tableau(Struct):
    """A Runge-Kutta pair whose last stage is the result."""

    unchanging = ("stages",)

    stages: int
    nodes: Reals
    matrix: Reals  # stages x stages
    error: Reals
    dense: Reals


class System(Struct):
    """A compiled model. The variables start with the n states and the time; `*_at` say where the others start."""

    unchanging = ("n", "algebraic_count", "slacks_at")

    n: int
    algebraic_count: int
    is_autonomous: int
    has_moving_triggers: int
    variable_count: int
    parameter_count: int
    input_count: int
    parameters_at: int
    inputs_at: int
    slopes_at: int
    modes_at: int
    slacks_at: int
    constants_at: int
    algebraic: Ints
    partners: Ints  # the state that each row determines
    elimination_order: Ints
    state_ends: Ints  # where the partials by states end in each row of the rates
    diagonals: Ints  # where each row's partial by its own state is, or -1
    constants: Function
    initials: Function
    rates: Function
    outputs: Function
    triggers: Function
    assignments: Function
    timed: Ints
    fires_on: Ints
    assignment_starts: Ints  # three assignments for each trigger: enter, action, leave
    assigned_states: Ints
    explicit: Tableau
    esdirk: Tableau


class Factors(Struct):
    """A sparse LU factorisation. Step k has its L entries from starts[k], and its U entries from middles[k]."""

    has_pattern: int
    gamma: float
    starts: Ints
    middles: Ints
    pivots: Ints  # the column eliminated in each step
    inverse_pivots: Reals
    indices: Ints  # steps in L, columns in U
    entries: Reals
    row: Reals  # scratch, as are the rest
    largest_terms: Reals
    marks: Ints
    touched: Ints
    forward: Reals


class Workspace(Struct):
    """All that changes during a solve. Nothing in it carries over from one solve to the next."""

    unchanging = ("width", "size")

    width: int
    size: int  # of a block

    variables: Reals
    point: Reals  # variables x width: the block being evaluated, then the other variables' derivatives
    motion: Reals  # the time derivative of each variable
    partials: Reals  # of the rates
    constant_partials: Reals
    other_partials: Reals
    values: Reals  # of the function last called
    rows: Reals  # the same with sensitivities
    iteration: Factors
    constraint: Factors

    now: float  # the time of the last restart, from which steps are counted
    segment_end: float
    is_settling: int  # the clock stands still, on the way to a steady state
    is_ramping: int
    is_scanning: int  # for crossings
    knots: Ints  # of each input, the last that has been reached
    next_sample: int

    method: int
    time: float  # since `now`, as are the next two
    previous_time: float
    duration: float
    step: float
    longest_step: float
    method_steps: int  # since the method started
    steps_since_sample: int
    stalls: int  # since the last sample
    votes: int  # successive steps that speak for another method
    stiffness: float  # the step times the fastest rate of decay
    order: int
    dense_order: int
    order_steps: int
    steps_at_order: int
    known_differences: int
    is_starting: int
    nodes: Reals
    state: Reals  # block, as are the next ones
    previous: Reals
    base: Reals
    error: Reals
    residual: Reals
    history: Reals  # HISTORY blocks
    vector: Reals  # n entries, as are the next ones
    newton_step: Reals
    newton_origin: Reals
    newton_anchor: Reals
    newton_offset: Reals

    tolerance: Reals  # block, as are the next two
    peak: Reals
    worst_error: Reals
    assumed_size: Reals  # of each state
    assumed_effect: Reals  # of each column: the relative change of the states per unit
    depth: Reals  # of each state, as are the next five: a factor on its floor
    needed_depth: Reals
    growth: Reals
    was_lifted: Reals
    peak_terms: Reals
    own_slopes: Reals
    output_peak: Reals
    has_sizes: int

    stride: float
    quick_switches: int
    fired: Ints  # one entry per trigger, as have the next ones
    left: Reals
    middle: Reals
    right: Reals
    probe: Reals
    band: Reals
    before: Reals
    delay: Reals  # of each column: the derivative of a switch's time

    failure: int
    culprit: int
    failure_time: float
    steps: int
    rejected_steps: int
    rate_evaluations: int
    factorisations: int
    switches: int


class Job(Struct):
    """One experiment, ready to be solved at any parameter values."""

    system: System
    work: Workspace
    stop: int
    integrator: int
    rtol: float
    max_steps: int
    atol: Reals  # of each state; 0 to follow its size
    positive: Ints

    parameters: Reals
    start: float
    initial_rows: Ints  # of each state, its row of System.initials, or -1 to take initial_values
    initial_values: Reals
    starts_steady: int
    steady_inputs: Reals  # NaN to take the value at the start
    knot_starts: Ints  # where each input's knots start in the next three
    knot_times: Reals
    knot_values: Reals  # without states: samples x inputs
    knot_columns: Ints  # the column of the derivative by each knot's value, or 0
    linear: Ints

    width: int  # of the results
    column_count: int  # that are integrated, with column 0
    skips_columns: int
    column_places: Ints  # in the results
    column_kinds: Ints
    column_indices: Ints
    time_column: int
    sample_count: int
    times: Reals
    name_count: int
    names: Ints  # a state, or n + an output
    wants_outputs: int
    allows_undefined: int
    results: Reals  # samples x names x width

    ceiling: float  # if positive, the solve is abandoned once `misfit` is above it
    targets_at: int  # the address of a (target, weight) for each sample and name; read only under a ceiling
    misfit: float  # the sum of (weight (value - target))^2 so far


job_at = caster(Job)
