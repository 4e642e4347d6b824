"""A graph of arithmetic in which equal subexpressions are one node.

A node is its index, and is made after its operands, so that increasing order is evaluation order and no
walk needs recursion. Beside the arithmetic and the elementary functions there are three operations:

    choose(g, a, b)   a if g > 0, b if g <= 0, NaN if g is NaN
    if_nan(x, a, b)   a if x is NaN, else b
    chain(a, b)       a*b, but 0 if b is 0, even where a is infinite
"""

import math
import operator
from collections.abc import Callable, Iterable
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np

from plantfit_service.model.effort import BATCH, paced, spend

Node = int
ZERO, ONE = 0, 1
BRANCHES = ("choose", "if_nan")
_LARGEST_EXPANDED_POWER = 16


class Kind(IntFlag):
    """The kinds of variable, in the order in which the solver stores them."""

    STATE = 1
    TIME = 2
    PARAMETER = 4
    INPUT = 8
    SLOPE = 16  # of an input that ramps
    MODE = 32  # +1 or -1: the side of a switch that the solver holds until it has located a crossing
    SLACK = 64  # how far integration error may have moved the time (index 0) or a state (index + 1)
    CONSTANT = 128  # a subexpression that is computed once per segment


MOVING = int(Kind.STATE | Kind.TIME | Kind.SLACK)


class Variable(NamedTuple):
    kind: Kind
    number: int


_FOLDERS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "chain": lambda a, b: a * b if b else b,
    "neg": operator.neg,
}


class Graph:
    def __init__(self) -> None:
        self.operations: list[str] = []
        self.operands: list[tuple[Node, ...]] = []
        self.kinds: list[int] = []  # of the variables that each node depends on
        self.numbers: dict[Node, float] = {}
        self.variables: dict[Node, Variable] = {}
        self._known: dict[Any, Node] = {}
        self.number(0.0)
        self.number(1.0)

    def number(self, value: float) -> Node:
        node = self._intern("number", (), float(value), 0)
        self.numbers[node] = float(value) + 0.0
        return node

    def variable(self, kind: Kind, number: int = 0) -> Node:
        node = self._intern("variable", (), (kind, number), int(kind))
        self.variables[node] = Variable(kind, number)
        return node

    def apply(self, operation: str, *operands: Node) -> Node:
        """The node of an operation, with numbers folded and neutral elements dropped."""
        numbers = self.numbers
        if operation in BRANCHES:
            test, first, second = operands
            if first == second and (operation == "if_nan" or first == ZERO):
                return first
            if test in numbers and operation == "choose" and not math.isnan(numbers[test]):
                return first if numbers[test] > 0 else second
        elif operands[0] in numbers and operands[-1] in numbers:
            with np.errstate(all="ignore"):
                fold = _FOLDERS.get(operation) or getattr(np, operation)
                return self.number(fold(*(np.float64(numbers[node]) for node in operands)))
        elif (simpler := self._simplify(operation, operands[0], operands[-1])) is not None:
            return simpler
        if operation in ("+", "*") and operands[0] > operands[1]:
            operands = operands[::-1]
        kinds = 0
        for node in operands:
            kinds |= self.kinds[node]
        return self._intern(operation, operands, (operation, operands), kinds)

    def magnitude(self, node: Node) -> Node:
        negated = self.apply("neg", node)
        return self.apply("choose", negated, negated, node)

    def below(self, roots: Iterable[Node], *, through_tests: bool = True) -> list[Node]:
        """The roots and all that they are computed from, in evaluation order."""
        seen = set(roots)
        waiting = list(seen)
        while waiting:
            node = waiting.pop()
            skipped = not through_tests and self.operations[node] in BRANCHES
            for operand in self.operands[node][skipped:]:
                if operand not in seen:
                    seen.add(operand)
                    waiting.append(operand)
        return sorted(seen)

    def rewrite(self, roots: Iterable[Node], rule: Callable[[Node, list[Node]], Node | None]) -> dict[Node, Node]:
        """A copy of each node below the roots. `rule(node, copied operands)` may give a replacement."""
        copies: dict[Node, Node] = {}
        for node in paced(self.below(roots)):
            operands = [copies[operand] for operand in self.operands[node]]
            copy = rule(node, operands)
            if copy is None:
                unchanged = tuple(operands) == self.operands[node]
                copy = node if unchanged else self.apply(self.operations[node], *operands)
            copies[node] = copy
        return copies

    def _simplify(self, operation: str, a: Node, b: Node) -> Node | None:
        if operation in ("*", "chain"):
            if ZERO in (a, b):
                return ZERO
            if a == ONE or b == ONE:
                return b if a == ONE else a
            return self.apply("*", a, b) if operation == "chain" and b in self.numbers else None
        if operation in ("+", "-") and ZERO in (a, b):
            return a if b == ZERO else b if operation == "+" else self.apply("neg", b)
        if operation == "/" and b == ONE:
            return a
        if operation == "neg" and self.operations[a] == "neg":
            return self.operands[a][0]
        if operation == "^" and b in self.numbers:
            return self._expand_power(a, self.numbers[b])
        return None

    def _expand_power(self, base: Node, exponent: float) -> Node | None:
        if abs(exponent) == 0.5 or (exponent.is_integer() and abs(exponent) <= _LARGEST_EXPANDED_POWER):
            if exponent < 0:
                return self.apply("/", ONE, self.apply("^", base, self.number(-exponent)))
            if exponent <= 1:
                return ONE if exponent == 0 else base if exponent == 1 else self.apply("sqrt", base)
            half = self.apply("^", base, self.number(exponent // 2))
            return self.apply("*", self.apply("*", half, half), base if exponent % 2 else ONE)
        return None

    def _intern(self, operation: str, operands: tuple[Node, ...], key: Any, kinds: int) -> Node:
        node = self._known.setdefault(key, len(self.operations))
        if node == len(self.operations):
            self.operations.append(operation)
            self.operands.append(operands)
            self.kinds.append(kinds)
            if node % BATCH == BATCH - 1:
                spend(BATCH)
        return node
