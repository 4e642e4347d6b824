"""The service's only memory: a bounded cache of compiled models, keyed by their structure."""

import threading
import time
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, wait

from plantfit_service.frozen import frozen
from plantfit_service.model.builder import build
from plantfit_service.model.checks import check_values
from plantfit_service.model.effort import spend
from plantfit_service.model.equations import Equations
from plantfit_service.model.lifting import lift
from plantfit_service.model.machine_code import MachineCode
from plantfit_service.model.smoothness import forgive_rounding, hold_switches
from plantfit_service.model.spec import Experiment, Model
from plantfit_service.model.structure import Structure, initial_fields

# What a place in the cache stands for. Large models take several, so that its memory is bounded too.
_BYTES_PER_PLACE = 2**20
_POLL_SECONDS = 0.02


class Program:
    """All that is compiled for one structure."""

    def __init__(self, structure: Structure, fields: Mapping[str, str]) -> None:
        self.structure, self._fields = structure, fields
        self.initial_rows = {text: row for row, text in enumerate(structure.initials)}
        equations, self.unused = self._equations()
        self.code = MachineCode(equations)
        self._lifted: MachineCode | None = None
        self._lock = threading.Lock()

    @property
    def lifted(self) -> MachineCode:
        """The code for second-order sensitivities, compiled when first asked for."""
        while not self._lock.acquire(timeout=_POLL_SECONDS):
            spend(0)
        try:
            if self._lifted is None:
                self._lifted = MachineCode(lift(self._equations()[0]))
            return self._lifted
        finally:
            self._lock.release()

    @property
    def size(self) -> int:
        """The bytes of its machine code and tables, roughly."""
        return self.code.size + (self._lifted.size if self._lifted else 0)

    def _equations(self) -> tuple[Equations, tuple[str, ...]]:
        equations, unused = build(self.structure, self._fields)
        return forgive_rounding(hold_switches(equations)), unused


@frozen()
class CompiledModel:
    """One request's model, with its code. `dataclasses.replace` may give it a spec with other values."""

    spec: Model
    program: Program
    compilations: int = 0

    @property
    def unused(self) -> tuple[str, ...]:
        return self.program.unused


class ModelCache:
    """Drops the least recently used model. A call that still runs keeps its code alive."""

    def __init__(self, capacity: int = 256) -> None:
        self.capacity = capacity
        self.hits = self.misses = 0
        self.compile_seconds = 0.0
        self._ready: OrderedDict[Structure, Program] = OrderedDict()
        self._pending: dict[Structure, Future[Program | None]] = {}
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._ready)

    def get(self, model: Model, experiments: Sequence[Experiment]) -> CompiledModel:
        """Checks a model and its experiments, and compiles the model unless that is done or under way."""
        check_values(model, experiments)
        structure = Structure.of(model, experiments)
        while True:
            with self._lock:
                if program := self._ready.get(structure):
                    self._ready.move_to_end(structure)
                    self.hits += 1
                    return CompiledModel(model, program)
                if not (pending := self._pending.get(structure)):
                    self._pending[structure] = Future()
                    self.misses += 1
                    break
            while not wait([pending], _POLL_SECONDS).done:
                spend(0)
            # After a failure each waiter tries for itself, so that its error names its own fields.
            if program := pending.result():
                with self._lock:
                    self.hits += 1
                return CompiledModel(model, program)
        return CompiledModel(model, self._compile(structure, initial_fields(model, experiments)), compilations=1)

    def _compile(self, structure: Structure, fields: Mapping[str, str]) -> Program:
        program, began = None, time.perf_counter()
        try:
            program = Program(structure, fields)
            return program
        finally:
            with self._lock:
                self.compile_seconds += time.perf_counter() - began
                self._pending.pop(structure).set_result(program)
                if program:
                    self._ready[structure] = program
                # Freeing code waits for LLVM's lock, so it must happen after ours is released.
                evicted = self._evict()
            evicted.clear()

    def _evict(self) -> list[Program]:
        """The newest model stays, however large."""
        evicted, size = [], sum(program.size for program in self._ready.values())
        while len(self._ready) > self.capacity or (len(self._ready) > 1 and size > self.capacity * _BYTES_PER_PLACE):
            evicted.append(self._ready.popitem(last=False)[1])
            size -= evicted[-1].size
        return evicted
