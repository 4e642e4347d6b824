"""Rewrites that let an integrator treat a model as smooth between the points that it locates."""

from dataclasses import replace

from plantfit_service.model.derivatives import gradients
from plantfit_service.model.equations import Equations, Trigger, rate_field
from plantfit_service.model.graph import MOVING, ZERO, Graph, Kind, Node

_ROUNDING = 1e-14


def hold_switches(equations: Equations) -> Equations:
    """Makes a trigger of each test that can change during a run, and lets its mode choose the branch.

    A step may then pass the switch smoothly, and the solver finds the crossing afterwards. Where the held
    branch has no value, or the mode is NaN, the test itself chooses.
    """
    graph = equations.graph
    places = dict(zip(equations.rates, map(rate_field, equations.state_names, equations.algebraic), strict=True))
    places.update((trigger.gauge, trigger.place) for trigger in equations.triggers if not trigger.timed)
    roots = list(places)
    for node in reversed(graph.below(roots)):
        for operand in graph.operands[node]:
            places.setdefault(operand, places[node])
    switches: dict[Node, tuple[Node, Trigger]] = {}

    def hold(node: Node, operands: list[Node]) -> Node | None:
        if graph.operations[node] != "choose" or not graph.kinds[operands[0]] & (MOVING | Kind.INPUT):
            return None
        test, *branches = operands
        if test not in switches:
            mode = graph.variable(Kind.MODE, len(equations.triggers) + len(switches))
            switches[test] = (mode, Trigger(test, places[node]))
        mode = switches[test][0]
        held = graph.apply("+", graph.apply("choose", mode, *branches), test)
        return graph.apply("choose", graph.apply("if_nan", held, test, mode), *branches)

    copies = graph.rewrite(roots, hold)
    events = [each if each.timed else replace(each, gauge=copies[each.gauge]) for each in equations.triggers]
    triggers = (*events, *(trigger for _, trigger in switches.values()))
    return replace(equations, rates=tuple(copies[rate] for rate in equations.rates), triggers=triggers)


def forgive_rounding(equations: Equations) -> Equations:
    """Counts the base of a root or a power as 0 where only integration error can have made it negative.

    A tank that runs dry thus stays dry, while a base that is truly negative still gives NaN.
    A difference that is mere rounding error counts as 0 too, since its root would not be small.
    """
    graph = equations.graph

    def forgive(node: Node, operands: list[Node]) -> Node | None:
        operation = graph.operations[node]
        if operation not in ("sqrt", "^") or not graph.kinds[operands[0]] & MOVING:
            return None
        base, *exponent = operands
        if exponent and graph.numbers.get(exponent[0], 0.5).is_integer():
            return None
        slack, rounding = _uncertainty(graph, base)
        too_low = graph.apply("-", graph.apply("neg", base), slack)
        floored = graph.apply(
            "choose", graph.apply("-", base, rounding), base, graph.apply("choose", too_low, base, ZERO)
        )
        return graph.apply(operation, floored, *exponent)

    return equations.replaced(graph.rewrite(equations.dynamic_roots, forgive)) if equations.rates else equations


def _uncertainty(graph: Graph, node: Node) -> tuple[Node, Node]:
    """How far integration error can move a node, and how far the rounding of the states can."""
    slack = terms = ZERO
    for variable, partial in sorted(gradients(graph, [node])[0].items()):
        (kind, number), slope = graph.variables[variable], graph.magnitude(partial)
        if kind in (Kind.TIME, Kind.STATE):
            stray = graph.variable(Kind.SLACK, number + 1 if kind is Kind.STATE else 0)
            slack = graph.apply("+", slack, graph.apply("chain", slope, stray))
        if kind is Kind.STATE:
            terms = graph.apply("+", terms, graph.apply("chain", slope, graph.magnitude(variable)))
    return slack, graph.apply("*", terms, graph.number(_ROUNDING))
