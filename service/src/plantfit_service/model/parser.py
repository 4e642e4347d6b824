"""Expression text to postfix order, by the shunting-yard method: no recursion and no `eval`."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from plantfit_service.errors import InputError, suggestion
from plantfit_service.model.effort import paced

ELEMENTARY = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
COMPARISONS = ("<", "<=", ">", ">=")
NAME = re.compile(r"[^\W\d]\w*")
NUMBER = re.compile(r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")

_ARGUMENTS: dict[str, int | None] = {**dict.fromkeys(ELEMENTARY, 1), "abs": 1, "if": 3, "min": None, "max": None}
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER.pattern})|(?P<call>{NAME.pattern})\s*\(|(?P<name>{NAME.pattern})"
    r"|(?P<symbol>\*\*|<=|>=|==|!=|[-+*/^(),<>=])|(?P<other>\S)"
)
_PRECEDENCE = {**dict.fromkeys((*COMPARISONS, "="), 1), "+": 2, "-": 2, "*": 3, "/": 3, "neg": 4, "^": 5}


class Form(Enum):
    """What a whole text must be."""

    VALUE = "value"
    EQUATION = "equation"  # `left = right`, or a value that must be zero
    CONDITION = "condition"


class Term(NamedTuple):
    """One item in postfix order: a "number", a "name", or an "operation" on the last `operands` values."""

    kind: str
    text: str
    column: int
    operands: int = 0


@dataclass(frozen=True)
class Expression:
    field: str
    terms: tuple[Term, ...]

    @property
    def names(self) -> Iterator[Term]:
        return (term for term in self.terms if term.kind == "name")


def parse(text: str, field: str, form: Form = Form.VALUE) -> Expression:
    terms = _Parser(field).parse(text)
    _check_comparisons(terms, field, form)
    return Expression(field, tuple(terms))


def as_number(text: str) -> float | None:
    """The value of a text that is just a finite number, perhaps signed."""
    text = text.strip()
    if NUMBER.fullmatch(text[1:] if text.startswith(("-", "+")) else text) and math.isfinite(value := float(text)):
        return value
    return None


class _Parser:
    def __init__(self, field: str) -> None:
        self.field = field
        self.output: list[Term] = []
        self.waiting: list[Term] = []  # operations, and open brackets of kind "bracket" or "call"

    def parse(self, text: str) -> list[Term]:
        wants_value = True
        for match in paced(_TOKEN.finditer(text)):
            kind = match.lastgroup or ""
            token = Term(kind, "^" if match[0] == "**" else match[kind], match.start() + 1)
            if kind == "other" or token.text in ("==", "!="):
                hint = "" if kind == "other" else "; compare with <, <=, > or >=, and write equations with ="
                raise InputError(self.field, f"{token.text!r} has no meaning in an expression{hint}", token.column)
            wants_value = self._take_value(token) if wants_value else self._take_operator(token)
        if wants_value:
            cause = "the expression ends where a value should follow" if text.strip() else "the expression is empty"
            raise InputError(self.field, cause, len(text.rstrip()) + 1)
        self._flush(0)
        if self.waiting:
            raise InputError(self.field, "this bracket is never closed", self.waiting[-1].column)
        return self.output

    def _take_value(self, token: Term) -> bool:
        if token.kind in ("number", "name"):
            self.output.append(token)
            return False
        if token.kind == "call":
            if token.text not in _ARGUMENTS:
                hint = "; did you mean 'log'?" if token.text == "ln" else suggestion(token.text, _ARGUMENTS)
                raise InputError(self.field, f"unknown function {token.text!r}{hint}", token.column)
            self.waiting.append(token._replace(operands=1))
        elif token.text == "(":
            self.waiting.append(token._replace(kind="bracket"))
        elif token.text == "-":
            self.waiting.append(Term("operation", "neg", token.column, 1))
        elif token.text != "+":
            raise InputError(self.field, f"expected a value, found {token.text!r}", token.column)
        return True

    def _take_operator(self, token: Term) -> bool:
        if token.kind != "symbol" or token.text == "(":
            raise InputError(self.field, f"expected an operator, such as *, before {token.text!r}", token.column)
        if token.text == ")":
            self._close(token)
            return False
        if token.text == ",":
            self._flush(0)
            if not self.waiting or self.waiting[-1].kind != "call":
                cause = "a comma may only separate a function's arguments; write decimals with a point"
                raise InputError(self.field, cause, token.column)
            self.waiting[-1] = self.waiting[-1]._replace(operands=self.waiting[-1].operands + 1)
        else:
            self._flush(_PRECEDENCE[token.text] + (token.text == "^"))
            self.waiting.append(Term("operation", token.text, token.column, 2))
        return True

    def _close(self, token: Term) -> None:
        self._flush(0)
        if not self.waiting:
            raise InputError(self.field, "this bracket was never opened", token.column)
        opened = self.waiting.pop()
        if opened.kind == "call":
            wanted = _ARGUMENTS[opened.text]
            if opened.operands < 2 if wanted is None else opened.operands != wanted:
                count = {None: "2 or more arguments", 1: "1 argument"}.get(wanted, f"{wanted} arguments")
                raise InputError(self.field, f"{opened.text} takes {count}, not {opened.operands}", opened.column)
            self.output.append(opened._replace(kind="operation"))

    def _flush(self, precedence: int) -> None:
        waiting = self.waiting
        while waiting and waiting[-1].kind == "operation" and _PRECEDENCE[waiting[-1].text] >= precedence:
            self.output.append(waiting.pop())


def _check_comparisons(terms: list[Term], field: str, form: Form) -> None:
    """Comparisons stand first in an `if`, or are a whole condition; `=` is a whole equation."""
    stack: list[Term] = []
    for term in terms:
        operands = [stack.pop() for _ in range(term.operands)]
        if term.kind == "operation" and term.text == "if" and operands.pop().text not in COMPARISONS:
            raise InputError(field, "the first argument of if must be a comparison, such as x < 1", term.column)
        for operand in operands:
            _require_value(operand, field)
        stack.append(term)
    last = stack[0]
    if form is Form.CONDITION:
        if last.text not in COMPARISONS:
            raise InputError(field, "expected a comparison, such as x > 1", last.column)
    elif form is Form.VALUE or last.text != "=":
        _require_value(last, field)


def _require_value(term: Term, field: str) -> None:
    if term.text in COMPARISONS:
        raise InputError(field, "a comparison is not a value; write if(a < b, x, y)", term.column)
    if term.text == "=":
        raise InputError(field, "= may only stand once, between the two sides of an equation", term.column)
