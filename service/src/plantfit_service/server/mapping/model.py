"""The Model message."""

import math

from plantfit.v1 import model_pb2
from plantfit_service.errors import InputError
from plantfit_service.model import spec
from plantfit_service.server.mapping.fields import read_bounds, read_choice, read_finite, read_floats, read_positive

_IS_LOG: dict[int, bool] = {
    model_pb2.SCALE_UNSPECIFIED: False,
    model_pb2.SCALE_LINEAR: False,
    model_pb2.SCALE_LOG: True,
}
_IS_LINEAR: dict[int, bool] = {
    model_pb2.INTERPOLATION_UNSPECIFIED: False,
    model_pb2.INTERPOLATION_HOLD: False,
    model_pb2.INTERPOLATION_LINEAR: True,
}


def read_model(message: model_pb2.Model) -> spec.Model:
    # Slicing makes a list at once. Iterating over a repeated field asks for each entry, and ends with an exception.
    states, outputs = message.states[:], message.outputs[:]
    if not states and not outputs:
        raise InputError("model", "needs at least one state or output")
    return spec.Model(
        tuple(map(_read_parameter, message.parameters[:])),
        tuple([read_input(entry, "inputs") for entry in message.inputs[:]]),
        tuple(map(_read_definition, message.definitions[:])),
        tuple(map(_read_state, states)),
        tuple(map(_read_definition, outputs)),
        tuple(map(_read_event, message.events[:])),
    )


def read_input(message: model_pb2.Input, table: str) -> spec.Input:
    """`table` is the field that holds the input: the model's inputs, or an experiment's."""
    field = f"{table}.{message.name}"
    linear = read_choice(message.interpolation, _IS_LINEAR, f"{field}.interpolation")
    if not message.times and len(message.values) == 1:
        return spec.Input.constant(message.name, read_finite(message.values[0], field))
    times, values = read_floats(message.times, f"{field}.times"), read_floats(message.values, f"{field}.values")
    if len(times) != len(values) or not len(values):
        raise InputError(
            field, f"needs one value, or one per time, but has {len(times)} times and {len(values)} values"
        )
    return spec.Input(message.name, times, values, linear)


def _read_parameter(message: model_pb2.Parameter) -> spec.Parameter:
    field, (lower, upper) = f"parameters.{message.name}", read_bounds(message)
    return spec.Parameter(
        name=message.name,
        value=read_finite(message.value, f"{field}.value"),
        lower=lower if lower == -math.inf else read_finite(lower, f"{field}.lower"),
        upper=upper if upper == math.inf else read_finite(upper, f"{field}.upper"),
        log=is_logarithmic(message.scale, field),
        fixed=message.fixed,
        per_experiment=message.per_experiment,
    )


def _read_definition(message: model_pb2.Definition) -> spec.Definition:
    return spec.Definition(message.name, message.expression)


def _read_state(message: model_pb2.State) -> spec.State:
    name, rate, equation, initial, guess = message.name, message.rate, message.equation, message.initial, message.guess
    if (not rate) == (not equation):
        raise InputError(f"states.{name}", "needs exactly one of `rate` (differential) and `equation` (algebraic)")
    if rate and guess:
        raise InputError(f"states.{name}.guess", "a state with a `rate` takes `initial`, not `guess`")
    if rate and not initial:
        raise InputError(f"states.{name}.initial", "a state with a `rate` needs an initial value")
    if equation and initial:
        raise InputError(f"states.{name}.initial", "a state with an `equation` takes `guess`, not `initial`")
    atol = read_positive(message.atol, f"states.{name}.atol") if message.HasField("atol") else None
    return spec.State(name, rate or equation, initial or guess or "0", not rate, atol, message.positive)


def _read_event(message: model_pb2.Event) -> spec.Event:
    assignments = tuple(spec.Definition(name, message.set[name]) for name in sorted(message.set))
    return spec.Event(message.name, assignments, tuple(message.at), message.when)


def is_logarithmic(scale: int, owner: str) -> bool:
    return read_choice(scale, _IS_LOG, f"{owner}.scale")
