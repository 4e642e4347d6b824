"""How a solve ends."""

from enum import IntEnum


class Status(IntEnum):
    """With a failure, `Workspace.culprit` is the state, output, trigger or assignment at fault."""

    SOLVED = 0
    STOPPED = 1
    RATE_NOT_FINITE = 2
    SLOPE_NOT_FINITE = 3
    INITIAL_NOT_FINITE = 4
    OUTPUT_NOT_FINITE = 5
    EVENT_NOT_FINITE = 6
    STEP_TOO_SMALL = 7
    TOO_MANY_STEPS = 8
    NEGATIVE = 9
    SINGULAR = 10
    INCONSISTENT = 11
    CHATTERING = 12
    NO_STEADY_STATE = 13
    ABANDONED = 14  # the misfit passed the job's ceiling


SOLVED = 0
