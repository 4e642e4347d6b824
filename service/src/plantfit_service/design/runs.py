"""The runs in which samples may be taken: experiments of the problem, and new ones."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plantfit_service.design.options import WHOSE, DesignOptions
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.frozen import frozen
from plantfit_service.model.checks import require_known
from plantfit_service.model.parser import NAME
from plantfit_service.model.spec import Experiment
from plantfit_service.solver.schedule import inputs_of


@frozen()
class Run:
    name: str
    is_new: bool
    window: tuple[float, float]


def lay_out_runs(problems: Sequence[Problem], options: DesignOptions) -> tuple[tuple[Run, ...], tuple[Problem, ...]]:
    """The runs, and the problems with the new runs among their experiments."""
    problem = problems[0]
    model = problem.model.spec
    chooses_conditions = bool(model.states and (options.initial or options.inputs))
    count = options.runs
    if count is None:
        fit_in = all(can_set(each, setting.name) for each in problem.experiments for setting in options.inputs)
        count = int(chooses_conditions or not fit_in or bool(options.like) or not problem.experiments)
    if not count and (chooses_conditions or options.like or not problem.experiments):
        raise InputError("design.runs", "must be at least 1: these options describe a new run")
    taken = {experiment.name for each in problems for experiment in each.experiments}
    free_names = (name for number in itertools.count(1) if (name := f"new{number}") not in taken)
    new = tuple(itertools.islice(free_names, count))
    old = tuple(dict.fromkeys(options.sample_from or (() if new else (each.name for each in problem.experiments))))
    for each, whose in zip(problems, WHOSE, strict=False):
        known = [experiment.name for experiment in each.experiments]
        require_known(old, known, "design.sample_from", f"an experiment{whose}")
        require_known(filter(None, [options.like]), known, "design.like", f"an experiment{whose}")
    extended = tuple(
        replace(each, experiments=(*each.experiments, *(_new_run(each, name, options.like) for name in new)))
        for each in problems
    )
    runs = tuple(Run(name, name in new, _window(extended, name, options)) for name in (*old, *new))
    return runs, extended


def can_set(experiment: Experiment, name: str) -> bool:
    """Whether a further row of an experiment without states may have its own value of an input."""
    return not experiment.measurements or any(column.name == name for column in experiment.input_columns)


def position_of(problem: Problem, name: str) -> int:
    return [experiment.name for experiment in problem.experiments].index(name)


def _new_run(problem: Problem, name: str, like: str) -> Experiment:
    if not like:
        return Experiment(name)
    model, template = problem.model.spec, problem.experiments[position_of(problem, like)]
    inputs = template.inputs
    if model.states:
        own = {each.name for each in template.inputs} | {column.name for column in template.input_columns}
        inputs = tuple(each for each in inputs_of(model, template) if each.name in own)
    return Experiment(
        name, template.start, template.initial, inputs, template.parameters, steady_inputs=template.steady_inputs
    )


def _window(problems: Sequence[Problem], name: str, options: DesignOptions) -> tuple[float, float]:
    """As given; or else the span of the allowed times; or else that of the run's own data, or of all data."""
    problem = problems[0]
    model, experiment = problem.model.spec, problem.experiments[position_of(problem, name)]
    spans = (
        options.window or (),
        options.times,
        experiment.times,
        problem.experiments[position_of(problem, options.like)].times if options.like else (),
        np.concatenate([each.times for each in problem.experiments]),
    )
    given = bool(options.window or options.times)
    span = next((times for times in spans if len(times)), None)
    if not (given or options.replicate or options.spacing or any(map(_uses_time, problems))):
        return (0.0, 0.0)
    if span is None:
        raise InputError("design.window", "is needed where there are no data: give the first and last time to sample")
    first, last = float(min(span)), float(max(span))
    if not model.states:
        return first, last
    if last < experiment.start:
        field = "design.window" if options.window or not given else "design.times"
        raise InputError(field, f"ends at {last:g}, before the start of experiment {name!r} at {experiment.start:g}")
    return (max(first, experiment.start) if given else experiment.start), last


def _uses_time(problem: Problem) -> bool:
    model = problem.model.spec
    texts = (each.expression for each in (*model.definitions, *model.outputs))
    series = (*model.inputs, *(each for experiment in problem.experiments for each in experiment.inputs))
    varies = any(len(each.times) > 1 for each in series)
    return bool(model.states) or varies or any("t" in NAME.findall(text) for text in texts)
