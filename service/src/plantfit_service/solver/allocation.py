"""The native structs of a compiled model, made once, and a pool of workspaces for it."""

import itertools
import threading
import weakref
from collections.abc import Iterable

import numpy as np

from plantfit_service.model.graph import Kind
from plantfit_service.model.machine_code import MachineCode
from plantfit_service.solver.structs import HISTORY, Factors, Function, System, Workspace
from plantfit_service.solver.tableaus import DORMAND_PRINCE, ESDIRK34

_POOLED_WORKSPACES = 4
_LARGEST_POOLED = 20_000  # entries of a block or of the factors; a larger workspace costs little beside its solve


class Pool:
    """Holds addresses of machine code, but not the code: it is dropped when the code is."""

    def __init__(self, code: MachineCode) -> None:
        self.system = _system(code)
        self._partials = {name: len(function.columns) for name, function in code.functions.items()}
        self._most_rows = max(len(function.starts) for function in code.functions.values())
        self._idle: list[Workspace] = []
        initials, first = code.functions["initials"], code.offsets[Kind.PARAMETER]
        dynamic = np.concatenate([each.columns for name, each in code.functions.items() if name != "initials"])
        self._start_only = set(range(code.counts[Kind.PARAMETER])) - set((np.unique(dynamic) - first).tolist())
        self._in_initials = [set((row - first).tolist()) for row in np.split(initials.columns, initials.starts[1:-1])]

    def idle_parameters(self, initial_rows: Iterable[int]) -> set[int]:
        """The parameters that have no effect on a run with these initial values."""
        if not self._start_only:
            return self._start_only
        return self._start_only.difference(*(self._in_initials[row] for row in initial_rows if row >= 0))

    def borrow(self, width: int) -> Workspace:
        with _LOCK:
            for workspace in self._idle:
                if workspace.width == width:
                    self._idle.remove(workspace)
                    return workspace
        return self._workspace(width)

    def give_back(self, workspace: Workspace) -> None:
        """Takes no lock, because the garbage collector may call it from anywhere."""
        workspace.steps = workspace.rejected_steps = workspace.switches = 0
        workspace.rate_evaluations = workspace.factorisations = 0
        if len(self._idle) < _POOLED_WORKSPACES and max(workspace.size, self.system.n**2) <= _LARGEST_POOLED:
            self._idle.append(workspace)

    def _workspace(self, width: int) -> Workspace:
        system = self.system
        n, variables, size = system.n, system.variable_count, system.n * width
        blocks = ("state", "previous", "base", "error", "residual", "tolerance", "peak", "worst_error")
        vectors = ("vector", "newton_step", "newton_origin", "newton_anchor", "newton_offset", "assumed_size")
        per_trigger = ("fired", "left", "middle", "right", "probe", "band", "before")
        return Workspace(
            width=width,
            size=size,
            variables=variables,
            point=variables * width,
            motion=variables,
            partials=self._partials["rates"],
            constant_partials=self._partials["constants"],
            other_partials=max(self._partials.values()),
            values=self._most_rows,
            rows=self._most_rows * width,
            iteration=_factors(n, width),
            constraint=_factors(n if system.algebraic_count else 0, width),
            knots=system.input_count,
            nodes=HISTORY + 1,
            history=HISTORY * size,
            assumed_effect=width,
            delay=width,
            output_peak=system.outputs.rows,
            **dict.fromkeys(blocks, size),
            **dict.fromkeys((*vectors, "depth", "needed_depth", "growth", "was_lifted", "peak_terms", "own_slopes"), n),
            **dict.fromkeys(per_trigger, system.triggers.rows),
        )


_LOCK = threading.Lock()
_POOLS: weakref.WeakKeyDictionary[MachineCode, Pool] = weakref.WeakKeyDictionary()


def pool_of(code: MachineCode) -> Pool:
    with _LOCK:
        if (pool := _POOLS.get(code)) is None:
            pool = _POOLS[code] = Pool(code)
        return pool


def _factors(n: int, width: int) -> Factors:
    """With room for dense factors. Pages that sparse ones never touch cost no memory."""
    vectors = ("middles", "pivots", "inverse_pivots", "row", "largest_terms", "marks", "touched")
    room = {"indices": np.empty(n * n, np.int64), "entries": np.empty(n * n)}
    return Factors(starts=n + 1, forward=n * width, **room, **dict.fromkeys(vectors, n))


def _system(code: MachineCode) -> System:
    n, rates = code.counts[Kind.STATE], code.functions["rates"]
    by_states = np.concatenate(([0], np.cumsum(rates.columns < n)))
    functions = {
        name: Function(
            rows=len(f.starts) - 1, code=f.address, values_code=f.values_address, starts=f.starts, columns=f.columns
        )
        for name, f in code.functions.items()
    }
    diagonals = np.full(n, -1)
    own = np.flatnonzero(rates.columns == np.repeat(np.arange(n), np.diff(rates.starts)))
    diagonals[rates.columns[own]] = own
    lists = {
        "diagonals": diagonals,
        "algebraic": code.algebraic,
        "partners": code.partners,
        "elimination_order": code.elimination_order,
        "state_ends": rates.starts[:-1] + np.diff(by_states[rates.starts]),
        "timed": [trigger.timed for trigger in code.triggers],
        "fires_on": [trigger.fires_on for trigger in code.triggers],
        "assignment_starts": list(itertools.accumulate(map(len, code.assigned_states), initial=0)),
        "assigned_states": list(itertools.chain(*code.assigned_states)),
    }
    return System(
        n=n,
        algebraic_count=sum(code.algebraic),
        is_autonomous=int(n not in rates.columns),
        has_moving_triggers=int(any(trigger.moving and not trigger.timed for trigger in code.triggers)),
        variable_count=sum(code.counts.values()),
        parameter_count=code.counts[Kind.PARAMETER],
        input_count=code.counts[Kind.INPUT],
        parameters_at=code.offsets[Kind.PARAMETER],
        inputs_at=code.offsets[Kind.INPUT],
        slopes_at=code.offsets[Kind.SLOPE],
        modes_at=code.offsets[Kind.MODE],
        slacks_at=code.offsets[Kind.SLACK],
        constants_at=code.offsets[Kind.CONSTANT],
        explicit=DORMAND_PRINCE,
        esdirk=ESDIRK34,
        **functions,
        **{name: np.array(entries, np.int64) for name, entries in lists.items()},
    )
