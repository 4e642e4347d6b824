"""From a model's text to its equations: names resolved, definitions ordered, mistakes located."""

import functools
import graphlib
import math
from collections.abc import Mapping

from plantfit_service.errors import InputError, suggestion
from plantfit_service.model.effort import paced
from plantfit_service.model.equations import Equations, Trigger, rate_field
from plantfit_service.model.graph import Graph, Kind, Node
from plantfit_service.model.parser import COMPARISONS, NAME, Expression, Form, Term, parse
from plantfit_service.model.spec import Event
from plantfit_service.model.structure import Structure


def build(structure: Structure, initial_fields: Mapping[str, str]) -> tuple[Equations, tuple[str, ...]]:
    """The equations, and the parameters, inputs and definitions that nothing in them uses."""
    _check_names(structure)
    scope = Scope(structure)
    rates = tuple(
        scope.read(state.expression, rate_field(state.name, algebraic), Form.EQUATION if algebraic else Form.VALUE)
        for state, algebraic in zip(structure.states, structure.algebraic, strict=True)
    )
    equations = Equations(
        scope.graph,
        len(structure.parameters),
        len(structure.inputs),
        tuple(state.name for state in structure.states),
        structure.algebraic,
        rates,
        tuple(scope.nodes[output.name] for output in structure.outputs),
        tuple(scope.read(text, initial_fields[text], without=Kind.STATE) for text in structure.initials),
        tuple(trigger for event in structure.events for trigger in _triggers(scope, structure, event)),
    )
    declared = (*structure.parameters, *structure.inputs, *(each.name for each in structure.definitions))
    return equations, tuple(name for name in declared if name not in scope.used)


class Scope:
    """The node that each name of a model stands for."""

    def __init__(self, structure: Structure) -> None:
        self.graph = graph = Graph()
        self.used: set[str] = set()
        self.nodes = {"t": graph.variable(Kind.TIME), "pi": graph.number(math.pi)}
        states = [state.name for state in structure.states]
        for kind, names in (
            (Kind.PARAMETER, structure.parameters),
            (Kind.INPUT, structure.inputs),
            (Kind.STATE, states),
        ):
            self.nodes.update((name, graph.variable(kind, number)) for number, name in enumerate(names))
        self._named = {
            each.name: parse(each.expression, f"{table}.{each.name}")
            for table, entries in (("definitions", structure.definitions), ("outputs", structure.outputs))
            for each in entries
        }
        for name in _in_order_of_use(self._named):
            self.nodes[name] = self.evaluate(self._named[name])

    def read(self, text: str, field: str, form: Form = Form.VALUE, without: int = 0) -> Node:
        """The node of a text, which may depend on no variable of the kinds `without`."""
        expression = parse(text, field, form)
        node = self.evaluate(expression)
        for term in expression.names:
            if kinds := self.graph.kinds[self.nodes[term.text]] & without:
                what = "a state" if kinds & Kind.STATE else "the time"
                cause = f"{term.text!r} is or depends on {what}, but only parameters and inputs may be used here"
                raise InputError(field, cause, term.column)
        return node

    def evaluate(self, expression: Expression) -> Node:
        """The node of an expression. That of a comparison is positive where the strict one would hold,
        or, for <= and >=, where the comparison fails."""
        stack: list[tuple[Node, Term]] = []
        for term in paced(expression.terms):
            if term.kind == "number":
                node = self.graph.number(float(term.text))
            elif term.kind == "name":
                node = self._look_up(term, expression.field)
            else:
                operands = stack[-term.operands :]
                del stack[-term.operands :]
                node = self._operate(term.text, [each for each, _ in operands], operands[0][1].text)
            if not math.isfinite(self.graph.numbers.get(node, 0.0)):
                raise InputError(expression.field, f"{term.text!r} gives no finite number here", term.column)
            stack.append((node, term))
        return stack[0][0]

    def _look_up(self, term: Term, field: str) -> Node:
        if term.text not in self.nodes:
            hint = suggestion(term.text, dict.fromkeys([*self.nodes, *self._named]))
            raise InputError(field, f"unknown name {term.text!r}{hint}", term.column)
        self.used.add(term.text)
        return self.nodes[term.text]

    def _operate(self, operation: str, operands: list[Node], first_operation: str) -> Node:
        apply = self.graph.apply
        if operation in (*COMPARISONS, "="):
            return apply("-", *(operands[::-1] if operation in ("<", ">=") else operands))
        if operation == "if":
            test, *branches = operands
            return apply("choose", test, *(branches[::-1] if "=" in first_operation else branches))
        if operation == "max":
            return functools.reduce(lambda a, b: apply("choose", apply("-", a, b), a, b), operands)
        if operation == "min":
            return functools.reduce(lambda a, b: apply("choose", apply("-", a, b), b, a), operands)
        return self.graph.magnitude(operands[0]) if operation == "abs" else apply(operation, *operands)


def _check_names(structure: Structure) -> None:
    tables = {"parameters": structure.parameters, "inputs": structure.inputs}
    for table in ("definitions", "states", "outputs", "events"):
        tables[table] = tuple(each.name for each in getattr(structure, table))
    first_use: dict[str, str] = {}
    for table, names in tables.items():
        for name in names:
            if not NAME.fullmatch(name):
                cause = f"{name!r} is no valid name: use letters, digits and _, and start with a letter"
                raise InputError(table, cause)
            if name == "t":
                raise InputError(f"{table}.t", "'t' is the time; choose another name")
            key = f"event {name}" if table == "events" else name  # expressions never name an event
            if key in first_use:
                raise InputError(f"{table}.{name}", f"the name {name!r} is already used in {first_use[key]}")
            first_use[key] = table
    if not structure.states and not structure.outputs:
        raise InputError("states", "the model has neither states nor outputs")


def _in_order_of_use(named: Mapping[str, Expression]) -> list[str]:
    needs = {name: [term.text for term in each.names if term.text in named] for name, each in named.items()}
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        column = next(term.column for term in named[cycle[0]].names if term.text == cycle[1])
        cause = f"{' -> '.join(cycle)} is a cycle; make one of them an algebraic state"
        raise InputError(named[cycle[0]].field, cause, column) from None


def _triggers(scope: Scope, structure: Structure, event: Event) -> list[Trigger]:
    field = f"events.{event.name}"
    if bool(event.at) == bool(event.when):
        raise InputError(field, "needs exactly one of `at` (times) and `when` (a comparison)")
    if not event.assignments:
        raise InputError(f"{field}.set", "needs the new value of at least one state")
    differential = {state.name: i for i, state in enumerate(structure.states) if not structure.algebraic[i]}
    action = {}
    for each in event.assignments:
        if each.name not in differential:
            cause = f"{each.name!r} is not a differential state{suggestion(each.name, differential)}"
            raise InputError(f"{field}.set", cause)
        action[differential[each.name]] = scope.read(each.expression, f"{field}.set.{each.name}")
    if event.when:
        condition = parse(event.when, f"{field}.when", Form.CONDITION)
        fires_on = -1 if "=" in condition.terms[-1].text else 1
        return [Trigger(scope.evaluate(condition), field, False, fires_on, action)]
    times = [scope.read(text, f"{field}.at", without=Kind.STATE | Kind.TIME) for text in event.at]
    return [Trigger(scope.graph.apply("-", scope.nodes["t"], time), field, True, 1, action) for time in times]
