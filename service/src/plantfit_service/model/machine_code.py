"""A model's functions and their sparse Jacobians, compiled, with the layout of the variables that they read."""

import itertools
from collections.abc import Sequence

import numpy as np

from plantfit_service.frozen import frozen
from plantfit_service.model.codegen import Library, Store
from plantfit_service.model.derivatives import gradients
from plantfit_service.model.equations import Equations
from plantfit_service.model.graph import MOVING, Graph, Kind, Node
from plantfit_service.model.sparsity import elimination_order, pair_equations
from plantfit_service.model.spec import Indices


@frozen(eq=False)
class CompiledFunction:
    """Row i has partial derivatives by the variables `columns[starts[i]:starts[i + 1]]`, in increasing order."""

    address: int  # computes values and partials
    values_address: int  # computes at least the values
    starts: Indices
    columns: Indices


@frozen()
class TriggerInfo:
    place: str
    timed: bool
    moving: bool  # by the time or the states, rather than by inputs alone
    fires_on: int


class MachineCode:
    """Whoever holds an address of this code must hold this object too."""

    def __init__(self, equations: Equations) -> None:
        graph = equations.graph
        self.state_names, self.algebraic = equations.state_names, equations.algebraic
        self.triggers = tuple(
            TriggerInfo(each.place, each.timed, bool(graph.kinds[each.gauge] & MOVING), each.fires_on)
            for each in equations.triggers
        )
        self.assigned_states = [list(assignment) for assignment in equations.assignments]
        equations, constants = _hoist_constants(equations)
        self.counts = {
            Kind.STATE: len(equations.rates),
            Kind.TIME: 1,
            Kind.PARAMETER: equations.parameter_count,
            Kind.INPUT: equations.input_count,
            Kind.SLOPE: equations.input_count,
            Kind.MODE: len(equations.triggers),
            Kind.SLACK: len(equations.rates) + 1,
            Kind.CONSTANT: len(constants),
        }
        self.offsets = dict(zip(self.counts, itertools.accumulate(self.counts.values(), initial=0), strict=False))
        slots = {node: self.offsets[kind] + number for node, (kind, number) in graph.variables.items()}
        roots = {
            "constants": constants,
            "initials": equations.initials,
            "rates": equations.rates,
            "outputs": equations.outputs,
            "triggers": [trigger.gauge for trigger in equations.triggers],
            "assignments": [node for assignment in equations.assignments for node in assignment.values()],
        }
        partials = {
            name: [sorted((slots[variable], node) for variable, node in row.items()) for row in gradients(graph, nodes)]
            for name, nodes in roots.items()
        }
        pattern = [{slot for slot, _ in row if slot < len(equations.rates)} for row in partials["rates"]]
        self.partners = pair_equations(equations, pattern)
        self.elimination_order = elimination_order(pattern, self.partners)

        stores = {name: _stores(roots[name], partials[name]) for name in roots}
        stores |= {f"{name}.values": [s for s in stores[name] if s[0] == "values"] for name in ("rates", "triggers")}
        self._library = Library(graph, slots, stores)
        self.size = self._library.size + 8 * sum(len(row) for rows in partials.values() for row in rows)
        addresses = self._library.addresses
        self.functions = {
            name: CompiledFunction(
                addresses[name],
                addresses.get(f"{name}.values", addresses[name]),
                np.array([0, *itertools.accumulate(map(len, rows))], np.int64),
                np.array([slot for row in rows for slot, _ in row], np.int64),
            )
            for name, rows in partials.items()
        }


def _stores(roots: Sequence[Node], partials: list[list[tuple[int, Node]]]) -> list[Store]:
    """Row by row, so that what a row's value and partials share is still in registers."""
    stores: list[Store] = []
    index = itertools.count()
    for i, (root, row) in enumerate(zip(roots, partials, strict=True)):
        stores += [("values", i, root), *(("partials", next(index), node) for _, node in row)]
    return stores


def _hoist_constants(equations: Equations) -> tuple[Equations, list[Node]]:
    """Replaces the largest subexpressions that depend on neither time nor states by variables of their own."""
    graph, roots = equations.graph, equations.dynamic_roots
    moving = [node for node in graph.below(roots) if graph.kinds[node] & MOVING]
    needed = {*roots, *(operand for node in moving for operand in graph.operands[node])}
    constants = sorted(node for node in needed if _is_still(graph, node))
    variables = {node: graph.variable(Kind.CONSTANT, k) for k, node in enumerate(constants)}

    def hoist(node: Node, _: list[Node]) -> Node | None:
        return variables.get(node, None if graph.kinds[node] & MOVING else node)

    return equations.replaced(graph.rewrite(roots, hoist)), constants


def _is_still(graph: Graph, node: Node) -> bool:
    return bool(graph.operands[node]) and not graph.kinds[node] & MOVING
