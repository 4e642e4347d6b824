"""The branches of a model: corners, which smoothing rounds, and jumps, which it can only follow at known times."""

from dataclasses import replace

from plantfit_service.model.derivatives import gradients
from plantfit_service.model.equations import Equations, rate_field
from plantfit_service.model.graph import ZERO, Graph, Kind, Node


def find_switches(equations: Equations) -> dict[Node, str]:
    """The test of each `if` that can change in the course of a run, with the field of a rate that holds it."""
    graph, found = equations.graph, {}
    for rate, name, algebraic in zip(equations.rates, equations.state_names, equations.algebraic, strict=True):
        for node in graph.below([rate]):
            if graph.operations[node] == "choose" and not _bend(graph, *graph.operands[node]):
                test = graph.operands[node][0]
                if graph.kinds[test] & (Kind.STATE | Kind.TIME | Kind.INPUT):
                    found[test] = rate_field(name, algebraic)
    return found


def round_corners(equations: Equations) -> Equations:
    """Replaces the corner of each min, max and abs of states by a parabola, since Newton's method sticks in a corner.

    The parabola spans what the test g changes by when each state moves by its slack: w = sum |dg/dx| slack.
    Beyond it, and wherever the slacks are 0, the model is as it was.
    """
    graph, apply = equations.graph, equations.graph.apply

    def rounded(node: Node, operands: list[Node]) -> Node | None:
        if graph.operations[node] != "choose" or not graph.kinds[operands[0]] & Kind.STATE:
            return None
        if not (bend := _bend(graph, *graph.operands[node])):
            return None
        test, width = operands[0], ZERO
        for variable, partial in gradients(graph, [graph.operands[node][0]])[0].items():
            kind, number = graph.variables[variable]
            if kind is Kind.STATE:
                width = apply("+", width, apply("chain", graph.magnitude(partial), graph.variable(Kind.SLACK, number)))
        depth = apply("-", width, apply("choose", test, test, apply("neg", test)))
        bulge = apply("*", graph.number(bend / 4), apply("/", apply("*", depth, depth), width))
        return apply("+", apply("choose", *operands), apply("choose", depth, bulge, ZERO))

    copies = graph.rewrite([*equations.rates, *equations.outputs], rounded)
    rates, outputs = (tuple(copies[node] for node in nodes) for nodes in (equations.rates, equations.outputs))
    return replace(equations, rates=rates, outputs=outputs)


def _bend(graph: Graph, test: Node, a: Node, b: Node) -> int:
    """(a - b) / test for the branches of max, min and abs, which meet where the test is zero; else 0."""
    if test == graph.apply("-", a, b):
        return 1
    if test == graph.apply("-", b, a):
        return -1
    return 2 if test == a == graph.apply("neg", b) else 0
