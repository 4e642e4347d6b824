"""The model's equations and measurable names as one compiled function, with first and second derivatives."""

import itertools
import threading
import weakref
from collections.abc import Sequence

import numpy as np

from plantfit_service.estimation.smoothing.assembly import Pattern
from plantfit_service.estimation.smoothing.corners import find_switches, round_corners
from plantfit_service.model.builder import build
from plantfit_service.model.cache import Program
from plantfit_service.model.codegen import Library, Store
from plantfit_service.model.derivatives import gradients
from plantfit_service.model.graph import ZERO, Graph, Kind, Node

_COMPILED: "weakref.WeakKeyDictionary[Program, SmoothingCode]" = weakref.WeakKeyDictionary()
_LOCK = threading.Lock()


class SmoothingCode:
    """Whoever holds the pattern must hold this object too."""

    def __init__(self, program: Program) -> None:
        structure = program.structure
        equations, _ = build(structure, dict.fromkeys(structure.initials, "states"))
        self.switches, equations = find_switches(equations), round_corners(equations)
        graph, n = equations.graph, len(equations.rates)
        counts = {Kind.STATE: n, Kind.PARAMETER: equations.parameter_count, Kind.TIME: 1}
        counts |= {Kind.INPUT: equations.input_count, Kind.SLACK: n}
        offsets = dict(zip(counts, itertools.accumulate(counts.values(), initial=0), strict=False))
        rows = [*equations.rates, *(graph.variable(Kind.STATE, i) for i in range(n)), *equations.outputs]
        slots = {node: offsets[kind] + number for node, (kind, number) in graph.variables.items()}

        self.equations, self.rows = equations, len(rows)
        self.dynamic_parameters = _parameters_below(graph, rows)
        self.initial_parameters = [_parameters_below(graph, [node]) for node in equations.initials]
        self.bare_initials = [node in graph.variables for node in equations.initials]

        groups = _derivatives(graph, rows, slots, n, offsets[Kind.TIME])
        derivatives = [each for group in groups for each in group]
        stores: list[Store] = [("values", row, node) for row, node in enumerate(rows)]
        stores += [("partials", k, node) for k, (_, _, node) in enumerate(derivatives)]
        tests: list[Store] = [("values", k, test) for k, test in enumerate(self.switches)]
        self._library = Library(graph, slots, {"rows": stores, "tests": tests})
        self.pattern = self._pattern("rows", [not each for each in equations.algebraic], groups)
        self.test_pattern = self._pattern("tests", [], [[] for _ in range(3 * len(tests))])

    def _pattern(self, name: str, differential: list[bool], groups: list[list[tuple[int, int, Node]]]) -> Pattern:
        derivatives = [each for group in groups for each in group]
        return Pattern(
            code=self._library.addresses[name],
            n=len(self.equations.rates),
            parameter_count=self.equations.parameter_count,
            input_count=self.equations.input_count,
            differential=np.array(differential + [False] * (len(groups) // 3 - len(differential)), np.int64),
            starts=np.array([0, *itertools.accumulate(map(len, groups))], np.int64),
            first=np.array([first for first, _, _ in derivatives], np.int64),
            second=np.array([second for _, second, _ in derivatives], np.int64),
        )

    def parameters_of(self, node: Node) -> set[int]:
        return _parameters_below(self.equations.graph, [node])


def smoothing_code(program: Program) -> SmoothingCode:
    """Compiled at a model's first fit by smoothing, and kept for as long as the model is."""
    with _LOCK:
        if program not in _COMPILED:
            _COMPILED[program] = SmoothingCode(program)
        return _COMPILED[program]


def _derivatives(
    graph: Graph, rows: Sequence[Node], slots: dict[Node, int], n: int, end: int
) -> list[list[tuple[int, int, Node]]]:
    """Three lists of (variable, variable, derivative) for each row. Variables from `end` on are known."""

    def by_slot(nodes: Sequence[Node]) -> list[dict[int, Node]]:
        return [{slots[v]: node for v, node in row.items() if slots[v] < end} for row in gradients(graph, nodes)]

    partials = by_slot(rows)
    by_states = list({node for row in partials for slot, node in row.items() if slot < n})
    seconds = dict(zip(by_states, by_slot(by_states), strict=True))
    groups = []
    for index, row in enumerate(partials):
        states = {slot: node for slot, node in row.items() if slot < n}
        own = {index: ZERO} if index < n else {}  # the place of the derivative by the state's slope
        groups += [
            [(slot, 0, node) for slot, node in sorted((own | states).items())],
            [(slot, 0, node) for slot, node in row.items() if slot >= n],
            [(a, b, node) for a, partial in states.items() for b, node in seconds[partial].items() if b >= a],
        ]
    return groups


def _parameters_below(graph: Graph, roots: Sequence[Node]) -> set[int]:
    variables = (graph.variables[node] for node in graph.below(roots) if node in graph.variables)
    return {number for kind, number in variables if kind is Kind.PARAMETER}
