"""The part of a model that decides its machine code, and so keys the cache. Values play no part in it."""

from collections.abc import Sequence
from dataclasses import dataclass

from plantfit_service.model.parser import as_number
from plantfit_service.model.spec import Definition, Event, Experiment, Model


@dataclass(frozen=True)
class Structure:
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
            tuple(parameter.name for parameter in model.parameters),
            tuple(each.name for each in model.inputs),
            model.definitions,
            tuple(Definition(state.name, state.expression) for state in model.states),
            tuple(state.algebraic for state in model.states),
            model.outputs,
            model.events,
            tuple(sorted(initial_fields(model, experiments))),
        )


def initial_fields(model: Model, experiments: Sequence[Experiment]) -> dict[str, str]:
    """Each initial value or guess that is more than a number, with the first field that holds it."""
    places = [(s.initial, f"states.{s.name}.{'guess' if s.algebraic else 'initial'}") for s in model.states]
    places += [(text, f"experiments.{e.name}.initial.{name}") for e in experiments for name, text in e.initial.items()]
    return {text: field for text, field in reversed(places) if as_number(text) is None}
