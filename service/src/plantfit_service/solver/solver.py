"""The solver as Python sees it: prepare an experiment once, then solve it at any parameter values."""

from collections.abc import Sequence
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from plantfit_service.errors import InputError, SolveError, StoppedError
from plantfit_service.model.cache import CompiledModel
from plantfit_service.model.spec import Experiment, Floats, Indices
from plantfit_service.solver import schedule
from plantfit_service.solver.allocation import pool_of
from plantfit_service.solver.columns import By
from plantfit_service.solver.driver import SOLVE
from plantfit_service.solver.failures import cause_of
from plantfit_service.solver.options import DEFAULT_RTOL, Integrator, SolverOptions
from plantfit_service.solver.status import Status
from plantfit_service.solver.structs import Job, Workspace
from plantfit_service.stop import Stop
from plantfit_service.work import Work

_TIGHTEST_RTOL, _LOOSEST_RTOL = 1e-14, 0.1
_COUNTERS = attrgetter("steps", "rejected_steps", "rate_evaluations", "factorisations", "switches")


class Solution(NamedTuple):
    values: Floats  # [time, name]
    sensitivities: Floats  # [time, name, wrt]


class Solver:
    """Solves the experiments of one model. Its runs share scratch memory, so each thread needs its own.

    With `lifted`, it solves the model's lifted form instead, for `second_order.py`.
    """

    def __init__(
        self,
        model: CompiledModel,
        options: SolverOptions | None = None,
        stop: Stop | None = None,
        *,
        lifted: bool = False,
    ) -> None:
        self._workspaces: dict[int, Workspace] = {}
        self.model, self.options, self.stop = model, options or SolverOptions(), stop or Stop()
        self.code = model.program.lifted if lifted else model.program.code
        self._pool = pool_of(self.code)
        _check_options(model, self.options)
        spec, n = model.spec, len(self.code.state_names)
        extra = [0] * (n - len(spec.states))
        self._atol = [state.atol or self.options.atol or 0 for state in spec.states] + extra
        self._positive = [state.positive for state in spec.states] + extra
        self._rows = {state.name: i + lifted * len(spec.states) for i, state in enumerate(spec.states)}
        self._rows |= {output.name: n + k + lifted * len(spec.outputs) for k, output in enumerate(spec.outputs)}

    def __del__(self) -> None:
        for workspace in self._workspaces.values():
            self._pool.give_back(workspace)

    def prepare(
        self,
        experiment: Experiment,
        names: Sequence[str],
        times: Floats | None = None,
        wrt: Sequence[By] = (),
        *,
        allow_undefined: bool = False,
    ) -> "Run":
        """`times` may come in any order; None stands for the rows of the experiment's data.

        With `allow_undefined`, an output that is not finite is returned as it is, rather than being an error.
        """
        spec, system = self.model.spec, self._pool.system
        asked = np.ascontiguousarray(experiment.times if times is None else times, float)
        field = f"experiments.{experiment.name}.data" if times is None else "times"
        samples, sample_of = schedule.sample_times(spec, experiment, asked, field)
        inputs = schedule.input_fields(spec, experiment, None if times is None else asked, wrt)
        initials = schedule.initial_fields(self.model, experiment, system.n)
        idle = self._pool.idle_parameters(initials["initial_rows"])
        columns = schedule.column_fields(wrt, inputs["knot_starts"], idle)
        rows, width = [self._rows[name] for name in names], len(columns["column_kinds"])
        if width not in self._workspaces:
            self._workspaces[width] = self._pool.borrow(width)
        job = Job(
            system=system,
            work=self._workspaces[width],
            stop=self.stop.address,
            integrator=self.options.integrator,
            rtol=self.options.rtol or DEFAULT_RTOL,
            max_steps=self.options.max_steps,
            atol=self._atol,
            positive=self._positive,
            parameters=experiment.parameter_list(spec) + [0.0] * (system.parameter_count - len(spec.parameters)),
            start=experiment.start,
            starts_steady=experiment.steady_inputs is not None,
            sample_count=len(samples),
            times=samples,
            name_count=len(rows),
            names=rows,
            wants_outputs=max(rows, default=-1) >= system.n,
            allows_undefined=allow_undefined,
            results=len(samples) * len(rows) * columns["width"],
            **initials,
            **inputs,
            **columns,
        )
        return Run(self, job, experiment.name, names, asked, sample_of, len(wrt))

    @property
    def work(self) -> Work:
        """The totals over all solves so far."""
        return self.work_with(0, 0, 0)

    def work_with(self, iterations: int, evaluations: int, failed_evaluations: int) -> Work:
        """The same, with the counts of a search."""
        totals = map(sum, zip(*map(_COUNTERS, self._workspaces.values()), strict=True))
        return Work(0, iterations, evaluations, failed_evaluations, *totals)


class Run:
    """One prepared experiment. A solve depends on its arguments alone, never on earlier solves.

    A kernel may also write `job.parameters`, call SOLVE with `job.address`, and read `job.results`.
    """

    def __init__(
        self,
        solver: Solver,
        job: Job,
        experiment: str,
        names: Sequence[str],
        times: Floats,
        sample_of: Indices,
        derivatives: int,
    ) -> None:
        self.solver, self.job, self.experiment, self.names = solver, job, experiment, names
        self.times, self.sample_of = times, sample_of
        self._derivatives = derivatives

    @cached_property
    def _results(self) -> Floats:
        job = self.job
        return job.array("results").reshape(job.sample_count, job.name_count, job.width)[:, :, : 1 + self._derivatives]

    def solve(self, parameters: Floats) -> Solution:
        self.job.array("parameters")[:] = parameters
        if status := SOLVE.call(self.job.address):
            raise self.error(status)
        results = self._results[self.sample_of]
        return Solution(results[:, :, 0], results[:, :, 1:])

    def set_initial(self, states: Floats) -> None:
        """Starts later solves from these numbers, one per state; those of algebraic states are guesses."""
        self.job.array("initial_rows")[:] = -1
        self.job.array("initial_values")[:] = states

    def error(self, status: int) -> Exception:
        """What to raise for the status of the solver's latest solve."""
        if status == Status.STOPPED:
            return StoppedError()
        work = self.job.work
        cause = cause_of(Status(status), work.culprit, self.solver.code, self.names)
        if work.is_settling and status != Status.NO_STEADY_STATE:
            cause = f"on the way to the steady state, {cause}"
        return SolveError(self.experiment, work.failure_time, cause)


def _check_options(model: CompiledModel, options: SolverOptions) -> None:
    if options.rtol is not None and not _TIGHTEST_RTOL <= options.rtol <= _LOOSEST_RTOL:
        raise InputError(
            "solver.rtol", f"must lie between {_TIGHTEST_RTOL:g} and {_LOOSEST_RTOL:g}, not {options.rtol:g}"
        )
    if options.atol is not None and not options.atol > 0:
        raise InputError("solver.atol", f"must be positive, not {options.atol:g}")
    if options.max_steps < 1:
        raise InputError("solver.max_steps", "must be at least 1")
    if options.integrator is Integrator.EXPLICIT and any(model.program.code.algebraic):
        raise InputError("solver.integrator", "the explicit method cannot solve for algebraic states; choose another")
