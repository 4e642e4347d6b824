"""All that a design may choose from, and the rules that a plan must keep."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from plantfit_service.design import grids
from plantfit_service.design.assays import Assay, lay_out_assays
from plantfit_service.design.conditions import Conditions, lay_out_conditions, lay_out_settings
from plantfit_service.design.options import DesignOptions, Range
from plantfit_service.design.plan import Plan
from plantfit_service.design.runs import Run, can_set, lay_out_runs, position_of
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Experiment, Floats, Indices

MOST_SAMPLES = 2000


@frozen(eq=False)
class Space:
    """`problems` are the model's and any rival's, with the new runs among their experiments."""

    problems: tuple[Problem, ...]
    options: DesignOptions
    runs: tuple[Run, ...]
    assays: tuple[Assay, ...]
    conditions: Conditions
    settings: tuple[Range, ...]

    @property
    def has_states(self) -> bool:
        return bool(self.problems[0].model.spec.states)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for assay in self.assays for name in assay.names))

    @cached_property
    def members(self) -> Indices:
        """[assay, place]: the positions in `names` of what each assay measures, padded with -1."""
        members = np.full((len(self.assays), max(len(assay.names) for assay in self.assays)), -1)
        for row, assay in zip(members, self.assays, strict=True):
            row[: len(assay.names)] = [self.names.index(name) for name in assay.names]
        return members

    @cached_property
    def costs(self) -> Floats:
        return np.array([assay.cost for assay in self.assays])

    @cached_property
    def samples(self) -> int:
        """How many to take; under a budget, the most."""
        options = self.options
        if options.budget is None:
            return options.samples or min(len(self.problems[0].unknowns) + len(self.problems) - 1, MOST_SAMPLES)
        affordable = options.budget / grids.SLACK / self.costs.min()
        if affordable < 1:
            raise InputError("design.budget", f"buys nothing: the cheapest sample costs {self.costs.min():g}")
        if (most := min(affordable, options.samples or math.inf)) >= MOST_SAMPLES + 1:
            raise InputError("design.budget", f"buys more than {MOST_SAMPLES} samples, the most that a plan may have")
        return int(most)

    @cached_property
    def box(self) -> Floats:
        """[lower or upper, run, axis]."""
        box = np.array([[run.window, *((each.lower, each.upper) for each in self.settings)] for run in self.runs])
        box[:, 1:][np.array([[not name for name in names] for names in self.setting_names], bool)] = 0
        return box.transpose(2, 0, 1)

    @cached_property
    def setting_names(self) -> list[list[str]]:
        """[run, setting]: the input's name; or "" if the run's data hold it at a value of the experiment."""
        return [
            [
                each.name * any(can_set(self.experiment(run, model), each.name) for model in range(len(self.problems)))
                for each in self.settings
            ]
            for run in range(len(self.runs))
        ]

    def experiment(self, run: int, model: int = 0) -> Experiment:
        """As the problem has it, before any conditions are chosen."""
        return self.problems[model].experiments[position_of(self.problems[model], self.runs[run].name)]

    @cached_property
    def movable(self) -> Floats:
        """[run, axis]: the width over which a sample may move off the grid; 0 where it may not."""
        widths = (self.box[1] - self.box[0]) * (not self.options.replicate)
        widths[:, 0] *= not self.options.times
        return np.asarray(widths)

    @cached_property
    def grid(self) -> Plan:
        """Every candidate sample."""
        parts = [self._candidates(position) for position in range(len(self.runs))]
        runs = np.repeat(np.arange(len(parts)), [len(assays) for _, assays in parts])
        if not len(runs):
            if self.options.replicate:
                raise InputError("design.replicate", "no measurement of these names lies in the window and these runs")
            raise InputError("design.times", "none lies in the window")
        points, assays = (np.concatenate(each) for each in zip(*parts, strict=True))
        return Plan(runs, assays, points, np.zeros((len(self.runs), len(self.conditions))))

    def changes(self, run: int) -> Floats:
        """The times at which an input of the run changes."""
        steps = [time for each in self.conditions.inputs for time in each.times]
        return np.concatenate((steps, grids.input_changes(self.problems[0].model.spec, self.experiment(run))))

    def _candidates(self, run: int) -> tuple[Floats, Indices]:
        problem, options, (first, last) = self.problems[0], self.options, self.runs[run].window
        if options.replicate:
            settings = [each.name for each in self.settings]
            points, assays = grids.measured_points(problem.model.spec, self.experiment(run), settings, self.assays)
        else:
            extras = [*self.changes(run), *([options.prediction.time] if options.prediction else [])]
            if options.spacing and (steps := (last - first) / options.spacing / grids.SLACK) < MOST_SAMPLES:
                extras += np.minimum(first + options.spacing * np.arange(int(steps) + 1), last).tolist()
            times = np.unique(options.times) if options.times else None
            lower, upper = self.box[:, run]
            points = grids.grid(lower, upper, times, np.array(extras), np.random.default_rng(options.seed))
            assays = np.tile(np.arange(len(self.assays)), len(points))
            points = np.repeat(points, len(self.assays), axis=0)
        inside = (points[:, 0] >= first) & (points[:, 0] <= last)
        return points[inside], assays[inside]


def lay_out_space(problems: Sequence[Problem], options: DesignOptions) -> Space:
    """Checks the options against the models, and fills in their defaults."""
    settings = lay_out_settings(problems, options)
    mixed = len({bool(problem.model.spec.states) for problem in problems}) > 1
    if mixed and (settings or options.inputs or options.initial):
        raise InputError("design.inputs", "inputs can be chosen only if both models have states, or neither has")
    runs, extended = lay_out_runs(problems, options)
    if not any(len(problem.unknowns) for problem in extended) and len(problems) == 1:
        raise InputError("parameters", "a design needs a parameter that is not fixed")
    conditions = lay_out_conditions(extended, runs, options)
    return Space(extended, options, runs, lay_out_assays(problems, options), conditions, settings)
