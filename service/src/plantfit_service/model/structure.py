"""The part of a model that decides its machine code, and so keys the cache. Values play no part in it."""

from collections.abc import Sequence
from typing import NamedTuple

from plantfit_service.model.parser import as_number
from plantfit_service.model.spec import Definition, Event, Experiment, Model


class Structure(NamedTuple):
    """Tuples throughout, so that each request hashes and compares it without running Python code."""

    parameters: tuple[str, ...]
    inputs: tuple[str, ...]
    definitions: tuple[Definition, ...]
    states: tuple[Definition, ...]
    algebraic: tuple[bool, ...]
    outputs: tuple[Definition, ...]
    events: tuple[Event, ...]
    initials: tuple[str, ...]  # the distinct initial values and guesses that are more than a number

    @staticmethod
    def of(model: Model, experiments: Sequence[Experiment]) -> "Structure":
        return Structure(
            tuple([parameter.name for parameter in model.parameters]),
            tuple([each.name for each in model.inputs]),
            model.definitions,
            tuple([Definition(state.name, state.expression) for state in model.states]),
            tuple([state.algebraic for state in model.states]),
            model.outputs,
            model.events,
            tuple(sorted(initial_fields(model, experiments))),
        )


def initial_fields(model: Model, experiments: Sequence[Experiment]) -> dict[str, str]:
    """Each initial value or guess that is more than a number, with the first field that holds it."""
    fields: dict[str, str] = {}
    for state in model.states:
        if as_number(state.initial) is None:
            fields.setdefault(state.initial, f"states.{state.name}.{'guess' if state.algebraic else 'initial'}")
    for experiment in experiments:
        for name, text in experiment.initial.items():
            if as_number(text) is None:
                fields.setdefault(text, f"experiments.{experiment.name}.initial.{name}")
    return fields
