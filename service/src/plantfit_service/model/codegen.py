"""From graph nodes to machine code, through LLVM's text form.

Every function is `void f(double *variables, double *values, double *partials)`.
"""

import functools
import struct
import threading
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import llvmlite.binding as llvm

from plantfit_service.model.graph import Graph, Node
from plantfit_service.model.parser import ELEMENTARY

Store = tuple[str, int, Node]  # "values" or "partials", the index there, and what to store

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_CALLS = {**{name: name for name in ELEMENTARY}, "sqrt": "llvm.sqrt.f64", "^": "pow"}
_SIGNATURE = "(ptr noalias %variables, ptr noalias %values, ptr noalias %partials)"
_NAN = "0x7FF8000000000000"
# LLVM's time grows faster than a function's length, so long ones are cut into parts of about this many lines.
_PART_LINES = 1500
_SETUP_LOCK = threading.Lock()


class Library:
    """Owns the machine code of some functions, which lives exactly as long as this object."""

    def __init__(self, graph: Graph, slots: Mapping[Node, int], functions: Mapping[str, Sequence[Store]]) -> None:
        declarations = [
            f"declare double @{name}({'double, ' * (name == 'pow')}double) nounwind willreturn memory(none)"
            for name in _CALLS.values()
        ]
        bodies = [_function(graph, slots, name, stores) for name, stores in functions.items() if stores]
        with _SETUP_LOCK:
            target, cpu, features = _host()
        context = llvm.create_context()
        module = llvm.parse_assembly("\n".join(declarations + bodies), context)
        machine = target.create_target_machine(cpu=cpu, features=features, opt=1, jit=True)
        engine = llvm.create_mcjit_compiler(module, machine)
        # Left to itself, the garbage collector may free the context before the engine, which crashes.
        weakref.finalize(self, _close, engine, context).atexit = False
        engine.finalize_object()
        self.addresses = {name: engine.get_function_address(name) if functions[name] else 0 for name in functions}


def _close(*resources: Any) -> None:
    for resource in resources:
        resource.close()


@functools.cache
def _host() -> tuple[Any, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_default_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _function(graph: Graph, slots: Mapping[Node, int], name: str, stores: Sequence[Store]) -> str:
    parts = [_Part(graph, slots)]
    for store in stores:
        if parts[-1].is_full():
            parts.append(_Part(graph, slots, parts[-1]))
        parts[-1].store(*store)
    if len(parts) == 1:
        return _define(name, parts[0].lines)
    definitions = [_define(f"{name}.{k}", part.lines) for k, part in enumerate(parts)]
    calls = [f"call void @{name}.{k}(ptr %variables, ptr %values, ptr %partials)" for k in range(len(parts))]
    return "\n".join([*definitions, _define(name, calls)])


def _define(name: str, lines: list[str]) -> str:
    return "\n".join([f"define void @{name}{_SIGNATURE} nounwind {{", *lines, "ret void", "}"])


class _Part:
    """Straight-line code. It computes again what it shares with earlier parts."""

    def __init__(self, graph: Graph, slots: Mapping[Node, int], previous: "_Part | None" = None) -> None:
        self.graph, self.slots = graph, slots
        self.lines: list[str] = []
        self.names: dict[Node, str] = {}
        self.earlier: set[Node] = set()
        self.repeated = 0
        if previous:
            self.earlier = previous.earlier
            self.earlier.update(previous.names)

    def is_full(self) -> bool:
        """Long enough, and mostly new work, so that repeats can at most double the code."""
        return len(self.lines) > _PART_LINES and 2 * self.repeated < len(self.names)

    def store(self, array: str, index: int, node: Node) -> None:
        waiting = [node]
        while waiting:
            if missing := [each for each in self.graph.operands[waiting[-1]] if each not in self.names]:
                waiting += missing[::-1]
            elif (ready := waiting.pop()) not in self.names:
                self.repeated += ready in self.earlier
                self.names[ready] = self._emit(ready)
        self.lines.append(f"store double {self.names[node]}, ptr {self._element(array, index)}")

    def _emit(self, node: Node) -> str:
        operation = self.graph.operations[node]
        if operation == "number":
            return "0x" + struct.pack(">d", self.graph.numbers[node]).hex().upper()
        if operation == "variable":
            return self._value(f"load double, ptr {self._element('variables', self.slots[node])}")
        a, *others = (self.names[operand] for operand in self.graph.operands[node])
        match operation:
            case "neg":
                return self._value(f"fneg double {a}")
            case "choose":
                return self._select(
                    f"ogt double {a}, 0.0", others[0], self._select(f"ole double {a}, 0.0", others[1], _NAN)
                )
            case "if_nan":
                return self._select(f"uno double {a}, 0.0", *others)
            case "chain":
                return self._select(f"oeq double {others[0]}, 0.0", "0.0", self._value(f"fmul double {a}, {others[0]}"))
            case "+" | "-" | "*" | "/":
                return self._value(f"{_ARITHMETIC[operation]} double {a}, {others[0]}")
        return self._value(f"call double @{_CALLS[operation]}({', '.join(f'double {x}' for x in (a, *others))})")

    def _select(self, comparison: str, chosen: str, otherwise: str) -> str:
        return self._value(f"select i1 {self._value(f'fcmp {comparison}')}, double {chosen}, double {otherwise}")

    def _element(self, array: str, index: int) -> str:
        return self._value(f"getelementptr double, ptr %{array}, i64 {index}")

    def _value(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name
