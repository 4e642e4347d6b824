"""Quantities that are computed from the parameters. They are the outputs of a small model without states."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.frozen import frozen
from plantfit_service.inference.assessment.optimum import Optimum
from plantfit_service.inference.assessment.twin import differ
from plantfit_service.inference.propagation import propagation_of_fit
from plantfit_service.model import spec
from plantfit_service.model.builder import Scope
from plantfit_service.model.cache import CompiledModel, ModelCache
from plantfit_service.model.graph import Kind
from plantfit_service.model.parser import NAME, parse
from plantfit_service.model.spec import Floats
from plantfit_service.solver.columns import ByParameter
from plantfit_service.solver.schedule import inputs_of
from plantfit_service.solver.solver import Run, Solver

_OUTPUT = "derived_quantity_"


class Estimate(NamedTuple):
    name: str
    value: float
    standard_error: float
    lower: float
    upper: float


class _Group(NamedTuple):
    """The quantities that are computed in one experiment."""

    experiment: int
    inputs: spec.Experiment
    outputs: tuple[str, ...]
    labels: tuple[str, ...]


@frozen(eq=False)
class Quantities:
    """The unknowns, then the derived quantities."""

    problem: Problem
    model: CompiledModel | None = None
    groups: tuple[_Group, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.problem.unknowns.names, *(label for group in self.groups for label in group.labels))

    def at(self, points: Floats) -> Floats:
        """[point, quantity] in the user's units, for points on the search scale. NaN where one is undefined."""
        columns = [values := self.problem.unknowns.to_values(points)]
        for group in self.groups:
            run = self._prepare(group, ())
            results = [run.solve(self.problem.parameter_values(group.experiment, row)).values for row in values]
            columns.append(np.reshape(results, (len(values), len(group.labels))))
        return np.hstack(columns)

    def estimates(self, optimum: Optimum) -> list[Estimate]:
        """By the linearised model."""
        unknowns, uncertainty, values = self.problem.unknowns, optimum.uncertainty, optimum.fit.values
        columns = (values, uncertainty.standard_errors, uncertainty.lower, uncertainty.upper)
        estimates = [Estimate(*row) for row in zip(unknowns.names, *map(np.ndarray.tolist, columns), strict=True)]
        propagation = propagation_of_fit(optimum.fit, uncertainty)
        for group in self.groups:
            own = unknowns.of_experiment(group.experiment)
            run = self._prepare(group, [ByParameter(unknowns.parameter[j]) for j in own])
            results, gradients = run.solve(self.problem.parameter_values(group.experiment, values))
            errors = propagation.errors([unknowns.names[j] for j in own], gradients)
            if optimum.twin is not None:
                at_twin = run.solve(self.problem.parameter_values(group.experiment, optimum.twin)).values
                errors[differ(results, at_twin, errors)] = math.inf
            for label, value, error in zip(group.labels, results[0].tolist(), errors[0].tolist(), strict=True):
                error = error if math.isfinite(value) else math.nan
                reach = propagation.quantile * error
                estimates.append(Estimate(label, value, error, value - reach, value + reach))
        return estimates

    def _prepare(self, group: _Group, wrt: Sequence[ByParameter]) -> Run:
        assert self.model is not None
        return Solver(self.model).prepare(group.inputs, group.outputs, np.zeros(1), wrt, allow_undefined=True)


def compile_quantities(problem: Problem, derived: Sequence[spec.Definition], models: ModelCache) -> Quantities:
    """An input counts with its value at the experiment's start.

    A quantity that depends on an input or on a `per_experiment` parameter has a value in each of several experiments.
    """
    if not derived:
        return Quantities(problem)
    whole, scope = problem.model.spec, Scope(problem.model.program.structure)
    _check(derived, whole, scope)
    moving = Kind.STATE | Kind.TIME
    named = [
        each for each in whole.definitions + whole.outputs if not scope.graph.kinds[scope.nodes[each.name]] & moving
    ]
    prefix = _OUTPUT + "_" * max(map(len, scope.nodes))  # longer than any of the user's names
    outputs = tuple(spec.Definition(f"{prefix}{k}", each.expression) for k, each in enumerate(derived))
    model = models.get(spec.Model(whole.parameters, whole.inputs, tuple(named), outputs=outputs), ())

    several = len(problem.experiments) > 1
    local = {each.name for each in whole.inputs if several} | {p.name for p in whole.parameters if p.per_experiment}
    texts = {each.name: each.expression for each in named}
    varies = [bool(local & _names_behind(each.expression, texts)) for each in derived]
    groups = []
    for index, experiment in enumerate(problem.experiments):
        chosen = [k for k, own in enumerate(varies) if own or not index]
        labels = tuple(f"{derived[k].name}[{experiment.name}]" if varies[k] else derived[k].name for k in chosen)
        start = np.array([experiment.start])
        inputs = tuple(spec.Input.constant(each.name, each.at(start).item()) for each in inputs_of(whole, experiment))
        if chosen:
            setting = spec.Experiment(experiment.name, inputs=inputs)
            groups.append(_Group(index, setting, tuple(outputs[k].name for k in chosen), labels))
    return Quantities(problem, model, tuple(groups))


def _check(derived: Sequence[spec.Definition], model: spec.Model, scope: Scope) -> None:
    taken = {parameter.name for parameter in model.parameters}
    for each in derived:
        if not NAME.fullmatch(each.name):
            cause = f"{each.name!r} is no valid name: use letters, digits and _, and start with a letter"
            raise InputError("assess.derived", cause)
        if each.name in taken:
            raise InputError(f"assess.derived.{each.name}", "is already the name of a parameter or a derived quantity")
        taken.add(each.name)
        scope.read(each.expression, f"assess.derived.{each.name}", without=Kind.STATE | Kind.TIME)


def _names_behind(expression: str, definitions: dict[str, str]) -> set[str]:
    """Those that an expression uses, directly or through definitions."""
    found, waiting = set(), [expression]
    while waiting:
        for term in parse(waiting.pop(), "").names:
            if term.text not in found and term.text in definitions:
                waiting.append(definitions[term.text])
            found.add(term.text)
    return found
