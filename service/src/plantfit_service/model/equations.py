"""A model as nodes of one graph: the form that every transformation takes and gives."""

from collections.abc import Mapping
from dataclasses import field, replace

from plantfit_service.frozen import frozen
from plantfit_service.model.graph import Graph, Node

Assignment = Mapping[int, Node]  # the new value of each state that changes


@frozen()
class Trigger:
    """A function whose change of sign the solver locates. Its mode is +1 while it is positive, else -1.

    At a crossing the solver assigns `enter`, then `action` if the new mode is `fires_on`, then `leave`.
    """

    gauge: Node
    place: str  # the field that holds it
    timed: bool = False  # the gauge is t minus a time known in advance
    fires_on: int = 0
    action: Assignment = field(default_factory=dict)
    enter: Assignment = field(default_factory=dict)
    leave: Assignment = field(default_factory=dict)


@frozen()
class Equations:
    """dx/dt = rate for each differential state, and 0 = rate for each algebraic one."""

    graph: Graph
    parameter_count: int
    input_count: int
    state_names: tuple[str, ...]
    algebraic: tuple[bool, ...]
    rates: tuple[Node, ...]
    outputs: tuple[Node, ...]
    initials: tuple[Node, ...]
    triggers: tuple[Trigger, ...]

    @property
    def assignments(self) -> list[Assignment]:
        """Three for each trigger, in the order in which they happen."""
        return [each for trigger in self.triggers for each in (trigger.enter, trigger.action, trigger.leave)]

    @property
    def dynamic_roots(self) -> list[Node]:
        """All that is evaluated after the start."""
        assigned = [node for assignment in self.assignments for node in assignment.values()]
        return [*self.rates, *self.outputs, *(trigger.gauge for trigger in self.triggers), *assigned]

    def replaced(self, copies: Mapping[Node, Node]) -> "Equations":
        """With each of the dynamic roots replaced by its copy."""

        def copy(assignment: Assignment) -> Assignment:
            return {state: copies[node] for state, node in assignment.items()}

        triggers = tuple(
            replace(
                each, gauge=copies[each.gauge], action=copy(each.action), enter=copy(each.enter), leave=copy(each.leave)
            )
            for each in self.triggers
        )
        rates, outputs = (tuple(copies[node] for node in nodes) for nodes in (self.rates, self.outputs))
        return replace(self, rates=rates, outputs=outputs, triggers=triggers)


def rate_field(name: str, algebraic: bool) -> str:
    return f"states.{name}.{'equation' if algebraic else 'rate'}"
