"""Exact derivatives on the graph.

sympy differentiates each elementary function once, and the chain rule joins the pieces node by node, so
the cost is linear in the size of the model and no user's text ever reaches sympy.
"""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from plantfit_service.model.effort import paced, spend
from plantfit_service.model.graph import BRANCHES, ONE, ZERO, Graph, Kind, Node

_FINITE_SLOPE = ("exp", "sin", "cos", "atan", "sinh", "cosh", "tanh")
_NOT_DIFFERENTIATED = Kind.MODE | Kind.SLACK
_FEW_ENTRIES = 8  # so few are paid for with their node


def gradients(graph: Graph, roots: Sequence[Node]) -> list[dict[Node, Node]]:
    """For each root, its partial derivative by each variable that it depends on."""
    nodes = graph.below(roots, through_tests=False)
    uses = Counter(operand for node in nodes for operand in graph.operands[node])
    uses.update(roots)
    found: dict[Node, dict[Node, Node]] = {}
    for node in paced(nodes):
        operands = _differentiated(graph, node)
        if not operands:
            found[node] = {node: ONE} if graph.kinds[node] & ~int(_NOT_DIFFERENTIATED) else {}
            continue
        first, last = found[operands[0]], found[operands[-1]]
        operation, changed, result = graph.operations[node], first.keys() | last.keys(), {}
        if operation in ("+", "-") and uses[operands[0]] == 1:
            changed, result = set(last), first  # in place, which keeps a long sum linear
        if len(changed) > _FEW_ENTRIES:
            spend(len(changed))
        for variable in changed:
            result[variable] = _tangent(graph, node, first.get(variable, ZERO), last.get(variable, ZERO))
        found[node] = result
    spend(sum(len(found[root]) for root in roots))
    return [{variable: partial for variable, partial in found[root].items() if partial != ZERO} for root in roots]


def tangents(graph: Graph, roots: Sequence[Node], seeds: Mapping[Node, Node]) -> list[Node]:
    """The rate of change of each root when each variable in `seeds` changes at the rate given there."""
    found: dict[Node, Node] = {}
    for node in paced(graph.below(roots, through_tests=False)):
        operands = _differentiated(graph, node)
        found[node] = (
            _tangent(graph, node, found[operands[0]], found[operands[-1]]) if operands else seeds.get(node, ZERO)
        )
    return [found[root] for root in roots]


def _differentiated(graph: Graph, node: Node) -> tuple[Node, ...]:
    return graph.operands[node][graph.operations[node] in BRANCHES :]


def _tangent(graph: Graph, node: Node, da: Node, db: Node) -> Node:
    """The change of a node, given those of its first and last differentiated operands."""
    if da == ZERO and db == ZERO:
        return ZERO
    apply, operation = graph.apply, graph.operations[node]
    a, b = graph.operands[node][0], graph.operands[node][-1]
    match operation:
        case "+" | "-":
            return apply(operation, da, db)
        case "neg":
            return apply("neg", da)
        case "*" | "chain":
            return apply("+", apply(operation, da, b), apply(operation, a, db))
        case "/":
            # Through chain, so that 1/(1 + exp(x)) keeps its slope of 0 where the exponential overflows.
            return apply("*", apply("-", da, apply("chain", db, node)), apply("/", ONE, b))
        case "^":
            by_base = apply("chain", apply("^", a, apply("-", b, ONE)), b)
            by_exponent = apply("chain", apply("log", a), node)
            return apply("+", apply("chain", by_base, da), apply("chain", by_exponent, db))
        case "choose" | "if_nan":
            return apply(operation, a, da, db)
    slope = _from_sympy(graph, _slope(operation), a)
    if operation == "exp":
        return apply("chain", da, slope)  # exp(-E/T) is flat at T = 0
    return apply("*" if operation in _FINITE_SLOPE else "chain", slope, da)


@functools.cache
def _slope(function: str) -> Any:
    import sympy

    x = sympy.Symbol("x")
    return sympy.diff(sympy.log(x, 10) if function == "log10" else getattr(sympy, function)(x), x)


def _from_sympy(graph: Graph, expression: Any, argument: Node) -> Node:
    if expression.is_Symbol:
        return argument
    if not expression.free_symbols:
        return graph.number(float(expression))
    operands = [_from_sympy(graph, each, argument) for each in expression.args]
    name = type(expression).__name__
    if operation := {"Add": "+", "Mul": "*", "Pow": "^"}.get(name):
        return functools.reduce(functools.partial(graph.apply, operation), operands)
    return graph.apply(name, *operands)
