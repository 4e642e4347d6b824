"""From graph nodes to machine code, through LLVM's text form.

Every function is `void f(double *variables, double *values, double *partials)`.
"""

import functools
import struct
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import llvmlite.binding as llvm

from plantfit_service.model.effort import paced, spend
from plantfit_service.model.graph import Graph, Node
from plantfit_service.model.parser import ELEMENTARY

Store = tuple[str, int, Node]  # "values" or "partials", the index there, and what to store

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_CALLS = {**{name: name for name in ELEMENTARY}, "sqrt": "llvm.sqrt.f64", "^": "pow"}
_DECLARATIONS = "\n".join(
    f"declare double @{name}({'double, ' * (name == 'pow')}double) nounwind willreturn memory(none)"
    for name in _CALLS.values()
)
_ARRAYS = "ptr noalias %variables, ptr noalias %values, ptr noalias %partials"
_PART_ARRAYS = f"{_ARRAYS}, ptr noalias %carried"
_NAN = "0x7FF8000000000000"
# LLVM's time grows faster than a function's length. It cannot be interrupted, and llvmlite lets one thread use it
# at a time. So a long function is cut into parts of this many steps, which are compiled one by one.
_PART_STEPS = 600
_MOST_ON_STACK = 8192  # doubles
_BYTES_PER_LINE = 10
_SETUP_LOCK = threading.Lock()

_Step = Node | Store  # computes a node from its operands, or stores one


class Library:
    """Owns the machine code of some functions, which lives exactly as long as this object. `size` is in bytes."""

    def __init__(self, graph: Graph, slots: Mapping[Node, int], functions: Mapping[str, Sequence[Store]]) -> None:
        with _SETUP_LOCK:
            target, cpu, features = _host()
        machine = target.create_target_machine(cpu=cpu, features=features, opt=1, jit=True)
        bodies, objects = ["declare ptr @malloc(i64)", "declare void @free(ptr)"], []
        for name, stores in functions.items():
            parts = _cut(_steps(graph, stores))
            if len(parts) == 1:
                bodies.append(_define(name, _ARRAYS, _Part(graph, slots, {}, parts[0]).lines))
            elif parts:
                carried = _carried(graph, parts)
                for k, steps in enumerate(parts):
                    lines = _Part(graph, slots, carried, steps).lines
                    objects.append(_object_code(machine, _define(f"{name}.{k}", _PART_ARRAYS, lines)))
                bodies.append(_caller(name, len(parts), len(carried)))
        self.size = sum(map(len, objects)) + _BYTES_PER_LINE * sum(body.count("\n") for body in bodies)
        context = llvm.create_context()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly("\n".join([_DECLARATIONS, *bodies]), context), machine)
        # Left to itself, the garbage collector may free the context before the engine, which crashes.
        weakref.finalize(self, _close, engine, context).atexit = False
        for code in objects:
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        self.addresses = {name: engine.get_function_address(name) if functions[name] else 0 for name in functions}


def _object_code(machine: Any, definition: str) -> bytes:
    with llvm.create_context() as context, llvm.parse_assembly(f"{_DECLARATIONS}\n{definition}", context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        return bytes(machine.emit_object(module))


def _close(*resources: Any) -> None:
    for resource in resources:
        resource.close()


@functools.cache
def _host() -> tuple[Any, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_default_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _steps(graph: Graph, stores: Sequence[Store]) -> Iterator[_Step]:
    """Each store, after those of its operations that no earlier one needed. Numbers and variables take no step."""
    operands, done = graph.operands, set()
    for store in stores:
        waiting = [store[2]]
        while waiting:
            if missing := [each for each in operands[waiting[-1]] if operands[each] and each not in done]:
                waiting += missing[::-1]
            elif operands[ready := waiting.pop()] and ready not in done:
                done.add(ready)
                yield ready
        yield store


def _cut(steps: Iterator[_Step]) -> list[list[_Step]]:
    listed = list(paced(steps))
    return [listed[first : first + _PART_STEPS] for first in range(0, len(listed), _PART_STEPS)]


def _carried(graph: Graph, parts: list[list[_Step]]) -> dict[Node, int]:
    """The nodes that one part computes for a later one, each with its index in the array that carries them."""
    carried: dict[Node, int] = {}
    for steps in parts:
        spend(0)
        own = set(steps)
        for step in steps:
            for node in step[2:] if isinstance(step, tuple) else graph.operands[step]:
                if graph.operands[node] and node not in own:
                    carried.setdefault(node, len(carried))
    return carried


def _caller(name: str, parts: int, carried: int) -> str:
    """The function that calls its parts in turn."""
    calls = [f"call void @{name}.{k}({_PART_ARRAYS})" for k in range(parts)]
    if carried <= _MOST_ON_STACK:
        lines = [f"%carried = alloca double, i64 {carried + 1}", *calls]
    else:
        lines = [f"%carried = call ptr @malloc(i64 {8 * carried})", *calls, "call void @free(ptr %carried)"]
    declarations = [f"declare void @{name}.{k}(ptr, ptr, ptr, ptr) nounwind" for k in range(parts)]
    return "\n".join([*declarations, _define(name, _ARRAYS, lines)])


def _define(name: str, arrays: str, lines: list[str]) -> str:
    spend(len(lines))
    return "\n".join([f"define void @{name}({arrays}) nounwind {{", *lines, "ret void", "}"])


class _Part:
    """Straight-line code."""

    def __init__(
        self, graph: Graph, slots: Mapping[Node, int], carried: Mapping[Node, int], steps: list[_Step]
    ) -> None:
        self.graph, self.slots, self.carried = graph, slots, carried
        self.lines: list[str] = []
        self.names: dict[Node, str] = {}
        for step in steps:
            if isinstance(step, tuple):
                self._store(*step)
            else:
                self.names[step] = self._emit(step)
                if step in carried:
                    self._store("carried", carried[step], step)

    def _store(self, array: str, index: int, node: Node) -> None:
        self.lines.append(f"store double {self._name(node)}, ptr {self._element(array, index)}")

    def _name(self, node: Node) -> str:
        """That of a node which this part has computed, or else can fetch."""
        if node not in self.names:
            if node in self.graph.numbers:
                self.names[node] = "0x" + struct.pack(">d", self.graph.numbers[node]).hex().upper()
            else:
                place = ("carried", self.carried[node]) if node in self.carried else ("variables", self.slots[node])
                self.names[node] = self._value(f"load double, ptr {self._element(*place)}")
        return self.names[node]

    def _emit(self, node: Node) -> str:
        operation = self.graph.operations[node]
        a, *others = map(self._name, self.graph.operands[node])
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
