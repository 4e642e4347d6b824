"""The model over a row of nodes: each interval solved from its own node, with its derivatives by the variables."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plantfit_service.model.spec import Floats, Indices, Input
from plantfit_service.native.compiler import compiled, kernel
from plantfit_service.native.memory import Reals, call_entry
from plantfit_service.solver.columns import By, ByInitial, ByParameter
from plantfit_service.solver.driver import SOLVE
from plantfit_service.solver.evaluation import resolution
from plantfit_service.solver.solver import Solver
from plantfit_service.solver.structs import Job, job_at
from plantfit_service.stop import Stop
from plantfit_service.tracking.options import Plant
from plantfit_service.tracking.variables import Variables


class Layout(NamedTuple):
    differential: Indices
    algebraic: Indices
    tracked: Indices
    logarithmic: NDArray[np.bool_]
    times: Floats  # [node]
    inputs: Floats  # [node, input], for a model without states
    has_timed_events: bool


class Shots(NamedTuple):
    ends: Floats  # [node, variable]: where the solution from the node before arrives
    transitions: Floats  # [node, variable, variable]: its derivatives by that node's variables
    values: Floats  # [node, name]
    slopes: Floats  # [node, name, variable]


class Shooter:
    """Holds for one set of times and inputs. Given fewer points than times, it takes them for the last nodes."""

    def __init__(self, plant: Plant, variables: Variables, solver: Solver, times: Floats, inputs: list[Input]) -> None:
        spec, self.stop, self.final = plant.model.spec, solver.stop, solver.stop.final
        experiment = replace(plant.experiment, start=times.item(0), inputs=tuple(inputs), steady_inputs=None)
        wrt: list[By] = [
            *map(ByInitial, variables.differential.tolist()),
            *map(ByParameter, variables.tracked.tolist()),
        ]
        # The job has room for the two ends of an interval, and the kernel aims it at each in turn.
        ends = np.array([times[0], math.inf])
        self._run = solver.prepare(experiment, spec.measurable, ends, wrt, allow_undefined=True)
        self._run.set_initial(np.zeros(len(spec.states)))
        self._run.job.array("parameters")[:] = experiment.parameter_values(spec)
        rows = np.zeros((len(times), 0 if spec.states else len(inputs)))
        for column in range(rows.shape[1]):
            rows[:, column] = inputs[column].at(times)
        timed = any(event.at for event in spec.events)
        self._layout = Layout(
            variables.differential, variables.algebraic, variables.tracked, variables.logarithmic, times, rows, timed
        )

    def shoot(self, points: Floats, guesses: Floats) -> Shots:
        """From every node. Raises SolveError or StoppedError."""
        return self._shoot(points, guesses, 0, self.stop, follows=False)

    def follow(self, points: Floats, guesses: Floats, first: int, *, stoppable: bool = False) -> Shots:
        """From one node on, overwriting the later points and guesses with the solution. Earlier rows are zero.

        Unless it is `stoppable`, it may use the time that a call keeps for answering.
        """
        return self._shoot(points, guesses, first, self.stop if stoppable else self.final, follows=True)

    def _shoot(self, points: Floats, guesses: Floats, first: int, stop: Stop, *, follows: bool) -> Shots:
        job, (nodes, n) = self._run.job, points.shape
        names, job.stop = job.name_count, stop.address
        shots = Shots(
            np.zeros((nodes, n)), np.zeros((nodes, n, n)), np.zeros((nodes, names)), np.zeros((nodes, names, n))
        )
        layout = self._layout
        if nodes < len(layout.times):
            layout = layout._replace(times=layout.times[-nodes:], inputs=layout.inputs[-nodes:])
        if status := shoot_nodes(SOLVE.address, job.address, layout, points, guesses, first, follows, shots):
            raise self._run.error(status)
        return shots


@compiled
def shoot_nodes(
    code: int, address: int, layout: Layout, points: Floats, guesses: Floats, first: int, follows: bool, shots: Shots
) -> int:
    job, differential = job_at(address), len(layout.differential)
    for k in range(first, len(points)):
        _aim(job, layout, k, points[k], guesses[k])
        status = call_entry(code, address)
        if status:
            return status
        for name in range(job.name_count):
            shots.values[k, name] = _read(job, layout, job.results + name * job.width, shots.slopes[k, name])
        if k + 1 == len(points):
            break
        end = job.results + job.name_count * job.width
        for i in range(points.shape[1]):
            if i < differential:
                row = end + layout.differential[i] * job.width
                shots.ends[k + 1, i] = _read(job, layout, row, shots.transitions[k + 1, i])
            else:
                shots.ends[k + 1, i], shots.transitions[k + 1, i, i] = points[k, i], 1.0
            if follows:
                points[k + 1, i] = shots.ends[k + 1, i]
        for i in range(len(layout.algebraic) if follows else 0):
            guesses[k + 1, i] = end[layout.algebraic[i] * job.width]
    return 0


@kernel
def _aim(job: Job, layout: Layout, k: int, point: Floats, guess: Floats) -> None:
    """Makes the job the interval that starts at node k; at the last node, the node alone."""
    start = layout.times[k]
    if layout.has_timed_events:
        # A node is the state after the events at its time, so the interval starts just beyond their reach.
        start += 2.25 * resolution(start) + 1e-300
    job.start = job.times[0] = start
    job.sample_count = 2 if job.system.n and k + 1 < len(layout.times) else 1
    if job.sample_count == 2:
        job.times[1] = layout.times[k + 1]
    for i in range(len(layout.differential)):
        job.initial_values[layout.differential[i]] = point[i]
    for i in range(len(layout.algebraic)):
        job.initial_values[layout.algebraic[i]] = guess[i]
    for j in range(len(layout.tracked)):
        i = len(layout.differential) + j
        job.parameters[layout.tracked[j]] = math.exp(point[i]) if layout.logarithmic[i] else point[i]
    for i in range(layout.inputs.shape[1]):
        job.knot_values[i] = layout.inputs[k, i]


@kernel
def _read(job: Job, layout: Layout, row: Reals, slopes: Floats) -> float:
    """The value in a row of results. Its derivatives go into `slopes`, on the search scale."""
    for i in range(len(slopes)):
        slopes[i] = row[1 + i]
        if layout.logarithmic[i]:
            slopes[i] *= job.parameters[layout.tracked[i - len(layout.differential)]]
    return row[0]
