"""Constraints on the parameters, as functions c(point) that must be zero, or not above it."""

import operator
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from plantfit_service.errors import InputError, suggestion
from plantfit_service.estimation.unknowns import Unknowns
from plantfit_service.model.builder import Scope
from plantfit_service.model.cache import CompiledModel
from plantfit_service.model.derivatives import gradients
from plantfit_service.model.graph import Kind, Node
from plantfit_service.model.parser import NAME, Form, parse
from plantfit_service.model.spec import Experiment, Floats
from plantfit_service.solver.schedule import inputs_of

_LABEL = re.compile(rf"{NAME.pattern}\[[^\]]*\]")
_EQUALS = re.compile(r"(?<![<>])=")
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "chain": lambda a, b: a * b if b else b,
    "choose": lambda test, a, b: a if test > 0 else b if test <= 0 else test,
}


class Constraint(NamedTuple):
    expression: str
    experiment: str  # empty if it is the same in all


class Constraints:
    """One that uses an input or a per-experiment parameter holds in each experiment. `S0[warm]` names just one.

    They are a few operations each, so they are interpreted: a request with new constraints compiles nothing.
    """

    def __init__(
        self, texts: Sequence[str], model: CompiledModel, experiments: Sequence[Experiment], unknowns: Unknowns
    ) -> None:
        self._unknowns = unknowns
        self.listed: list[Constraint] = []
        if not texts:
            self.equalities = np.zeros(0, bool)
            return
        reader = _Reader(model, experiments, unknowns)
        roots, equalities = [], []
        for position, text in enumerate(texts, start=1):
            is_equality, nodes = reader.read(text, f"fit.constraints.{position}")
            self.listed += [Constraint(text, name if len(nodes) > 1 else "") for name in nodes.values()]
            roots += list(nodes)
            equalities += [is_equality] * len(nodes)
        self.equalities = np.array(equalities, bool)
        graph = reader.scope.graph
        unknown_of = {node: j for j, node in enumerate(reader.unknowns)}
        self._roots, self._variables = roots, reader.unknowns
        self._partials = [
            (row, unknown_of[variable], node)
            for row, gradient in enumerate(gradients(graph, roots))
            for variable, node in gradient.items()
        ]
        needed = graph.below([*roots, *(node for _, _, node in self._partials)])
        self._numbers = {node: np.float64(graph.numbers[node]) for node in needed if node in graph.numbers}
        self._steps = [(node, graph.operations[node], graph.operands[node]) for node in needed if graph.operands[node]]

    def __len__(self) -> int:
        return len(self.listed)

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        """c [constraint] and its Jacobian [constraint, unknown] on the search scale; NaN where undefined."""
        with np.errstate(all="ignore"):
            values = np.where(self._unknowns.logarithmic, np.exp(point), point)
            known = self._numbers | dict(zip(self._variables, values, strict=True))
            for node, operation, operands in self._steps:
                function = _OPERATIONS.get(operation) or getattr(np, operation)
                known[node] = function(*(known[operand] for operand in operands))
            jacobian = np.zeros((len(self), len(point)))
            for row, column, node in self._partials:
                jacobian[row, column] = known[node]
            return np.array([known[root] for root in self._roots]), jacobian * self._unknowns.slopes(values)


class _Reader:
    """Reads a constraint in the model's scope, and rewrites it over the unknowns for each experiment."""

    def __init__(self, model: CompiledModel, experiments: Sequence[Experiment], unknowns: Unknowns) -> None:
        self.scope, self._spec, self._experiments = Scope(model.program.structure), model.spec, experiments
        self._layout = unknowns
        self.unknowns = [self.scope.graph.variable(Kind.CONSTANT, j) for j in range(len(unknowns))]

    def read(self, text: str, field: str) -> tuple[bool, dict[Node, str]]:
        """Whether it is an equality, and its distinct forms, each with the first experiment that has it."""
        graph, is_equality = self.scope.graph, bool(_EQUALS.search(text))
        plain = _LABEL.sub(lambda match: self._alias(match, field), text)
        expression = parse(plain, field, Form.EQUATION if is_equality else Form.CONDITION)
        node = self.scope.evaluate(expression)
        for term in expression.names:
            if graph.kinds[self.scope.nodes[term.text]] & (Kind.STATE | Kind.TIME):
                cause = f"{term.text!r} changes with time, but a constraint may use only parameters and constant inputs"
                raise InputError(field, cause, term.column)
        if "=" not in expression.terms[-1].text:
            node = graph.apply("neg", node)
        forms: dict[Node, str] = {}
        for index, experiment in enumerate(self._experiments):
            forms.setdefault(self._in_experiment(node, index, field), experiment.name)
        if not all(graph.kinds[form] for form in forms):
            raise InputError(field, "depends on no parameter that the fit may move")
        return is_equality, forms

    def _alias(self, match: re.Match[str], field: str) -> str:
        """A name for a label such as S0[warm], padded so that errors keep their columns."""
        label, names = match[0], self._layout.names
        if label not in names:
            raise InputError(field, f"{label!r} is not estimated{suggestion(label, names)}", match.start() + 1)
        alias = f"_{names.index(label)}"
        while self.scope.nodes.setdefault(alias, node := self.unknowns[names.index(label)]) != node:
            alias += "_"
        return alias.ljust(len(label))

    def _in_experiment(self, root: Node, index: int, field: str) -> Node:
        graph, experiment = self.scope.graph, self._experiments[index]
        free = {self._layout.parameter[j]: self.unknowns[j] for j in self._layout.of_experiment(index)}

        def substitute(node: Node, _: list[Node]) -> Node | None:
            kind, number = graph.variables.get(node, (None, 0))
            if kind is Kind.PARAMETER:
                return free.get(number) or graph.number(experiment.parameter_values(self._spec)[number])
            if kind is not Kind.INPUT:
                return None
            series = inputs_of(self._spec, experiment)[number]
            if np.ptp(series.values):
                raise InputError(field, f"the input {series.name!r} is not constant in experiment {experiment.name!r}")
            return graph.number(series.values[0])

        return graph.rewrite([root], substitute)[root]
