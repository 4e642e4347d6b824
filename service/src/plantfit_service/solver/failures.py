"""The words for each way in which a solve can fail."""

from collections.abc import Sequence

from plantfit_service.model.equations import rate_field
from plantfit_service.model.machine_code import MachineCode
from plantfit_service.solver.status import Status

_UNDEFINED = "look for a division by zero, an overflow, or a root or logarithm of a negative number"
_BY_STATE = {
    Status.RATE_NOT_FINITE: "{field} is not finite; " + _UNDEFINED,
    Status.SLOPE_NOT_FINITE: "the derivative of {field} is not finite; start the parameters in it away from 0",
    Status.INITIAL_NOT_FINITE: "the initial value of {state}, or its derivative, is not finite; " + _UNDEFINED,
    Status.STEP_TOO_SMALL: "{state} changes too fast for any step: the solution may blow up, or cease to exist, here",
    Status.TOO_MANY_STEPS: "{state} needed more than max_steps steps to reach a sample; raise that, or give it an atol",
    Status.NEGATIVE: "{state} is declared positive, but the model takes it below zero",
    Status.SINGULAR: "the equations do not determine {state} here, so the model is not of index 1",
    Status.INCONSISTENT: "no solution of {field} was found; check that it has one, or give {state} a better guess",
    Status.NO_STEADY_STATE: "{state} does not come to rest under the steady inputs",
}
_BY_TRIGGER = {
    Status.EVENT_NOT_FINITE: "what {place} assigns, or its derivative, is not finite; " + _UNDEFINED,
    Status.CHATTERING: "the switch in {place} chatters: it flips without end; give it a dead band, or smooth it",
}


def cause_of(status: Status, culprit: int, code: MachineCode, names: Sequence[str]) -> str:
    if status is Status.OUTPUT_NOT_FINITE:
        return f"outputs.{names[culprit]}, or its derivative, is not finite; {_UNDEFINED}"
    if status in _BY_TRIGGER:
        return _BY_TRIGGER[status].format(place=code.triggers[culprit].place)
    state = code.state_names[culprit]
    return _BY_STATE[status].format(state=state, field=rate_field(state, code.algebraic[culprit]))
