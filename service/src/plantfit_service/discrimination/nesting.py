"""Which candidates are special cases of which: as declared, or as one model with parameters fixed."""

import graphlib
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from plantfit_service.discrimination.likelihood import freedoms
from plantfit_service.discrimination.options import Nesting
from plantfit_service.errors import InputError, suggestion
from plantfit_service.estimation.problem import Problem
from plantfit_service.model.spec import Parameter

_FIELD = "discriminate.nested"


def find_nestings(problems: Mapping[str, Problem], declared: Iterable[Nesting]) -> list[Nesting]:
    """The declared pairs first, then those that follow from fixed parameters, then those that follow from a chain."""
    pairs = dict.fromkeys(declared)
    for pair in pairs:
        _check_declared(problems, pair)
    for smaller, larger in permutations(problems, 2):
        if is_restriction(problems[smaller], problems[larger]):
            pairs[Nesting(smaller, larger)] = None
    for level in levels(pairs):
        for middle in level:
            below = [pair.smaller for pair in pairs if pair.larger == middle]
            above = [pair.larger for pair in pairs if pair.smaller == middle]
            pairs |= {Nesting(smaller, larger): None for smaller in below for larger in above}
    return list(pairs)


def levels(pairs: Iterable[Nesting]) -> list[tuple[str, ...]]:
    """The candidates of these pairs in groups, each after all its special cases."""
    sorter: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    for smaller, larger in pairs:
        sorter.add(larger, smaller)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        raise InputError(_FIELD, f"{' in '.join(error.args[1])} is a circle; the smaller model comes first") from None
    groups = []
    while group := sorter.get_ready():
        groups.append(group)
        sorter.done(*group)
    return groups


def is_restriction(smaller: Problem, larger: Problem) -> bool:
    """Whether the two are one model, and `smaller` fixes, shares or ties parameters that `larger` leaves free."""
    if freedoms(smaller) >= freedoms(larger) or not _equal(_equations(smaller), _equations(larger)):
        return False
    if not {*map(_squeezed, larger.options.constraints)} <= {*map(_squeezed, smaller.options.constraints)}:
        return False
    wider = {parameter.name: parameter for parameter in larger.model.spec.parameters}
    parameters = smaller.model.spec.parameters
    return wider.keys() == {parameter.name for parameter in parameters} and all(
        _contains(wider[each.name], _values(larger, wider[each.name]), each, _values(smaller, each))
        for each in parameters
    )


def _check_declared(problems: Mapping[str, Problem], pair: Nesting) -> None:
    for name in pair:
        if name not in problems:
            hint = suggestion(name, problems) or f"; the candidates are {', '.join(problems)}"
            raise InputError(_FIELD, f"there is no candidate {name!r}{hint}")
    if pair.smaller == pair.larger:
        raise InputError(_FIELD, f"{pair.smaller!r} cannot be a special case of itself")
    few, many = (freedoms(problems[name]) for name in pair)
    if few >= many:
        raise InputError(
            _FIELD,
            f"{pair.smaller!r} estimates {few} parameters and {pair.larger!r} {many}, but a special case has fewer; "
            "the smaller model comes first",
        )


def _contains(wide: Parameter, wide_values: list[float], narrow: Parameter, narrow_values: list[float]) -> bool:
    if wide.fixed:
        return narrow.fixed and wide_values == narrow_values
    if narrow.fixed:
        reachable = wide.per_experiment or len(set(narrow_values)) == 1
        return reachable and all(wide.lower <= value <= wide.upper for value in narrow_values)
    return wide.per_experiment >= narrow.per_experiment and wide.lower <= narrow.lower and narrow.upper <= wide.upper


def _values(problem: Problem, parameter: Parameter) -> list[float]:
    ordered = sorted(problem.experiments, key=lambda experiment: experiment.name)
    return [experiment.parameters.get(parameter.name, parameter.value) for experiment in ordered]


def _equations(problem: Problem) -> dict[str, Any]:
    """All that decides the predictions, apart from the parameters, in an order of its own."""
    spec = problem.model.spec
    parts: dict[str, Any] = {
        "inputs": spec.inputs,
        "definitions": spec.definitions,
        "outputs": spec.outputs,
        "states": [replace(state, atol=None) for state in spec.states],
    }
    named = {table: {each.name: each for each in entries} for table, entries in parts.items()}
    runs = {
        each.name: (
            each.start,
            each.initial,
            {one.name: one for one in each.inputs},
            each.steady_inputs,
            sorted(column.name for column in each.input_columns),
        )
        for each in problem.experiments
    }
    return {**named, "events": spec.events, "experiments": runs}


def _equal(first: Any, second: Any) -> bool:
    """Equality through containers, dataclasses and arrays. Spaces in a text play no part."""
    if isinstance(first, str) and isinstance(second, str):
        return _squeezed(first) == _squeezed(second)
    if is_dataclass(first) and is_dataclass(second):
        return all(_equal(getattr(first, each.name), getattr(second, each.name)) for each in fields(first))
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_equal(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_equal, first, second))
    return bool(np.array_equal(first, second))


def _squeezed(text: str) -> str:
    return "".join(text.split())
