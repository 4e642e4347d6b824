"""One candidate's estimates as the start of another."""

import math

import numpy as np

from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.result import Fit
from plantfit_service.estimation.variants import starting_at
from plantfit_service.model.spec import Floats


def starting_from(problem: Problem, donor: Fit) -> Problem:
    """The problem with the donor's values as its only start, and its own where the donor has none."""
    return starting_at(problem, usable_start(problem, borrowed_values(problem, donor), problem.unknowns.start))


def borrowed_values(problem: Problem, donor: Fit) -> Floats:
    """For each unknown, the value of the donor's parameter of that name, within the bounds; NaN if there is none."""
    unknowns, source = problem.unknowns, donor.problem
    names = [parameter.name for parameter in source.model.spec.parameters]
    table = {
        experiment.name: dict(zip(names, source.parameter_values(index, donor.values), strict=True))
        for index, experiment in enumerate(source.experiments)
    }
    owner = {j: problem.experiments[index].name for index, own in enumerate(unknowns.own) for j in own}
    values = np.full(len(unknowns), math.nan)
    for j, name in enumerate(unknowns.plain_names):
        if name in names:
            rows = [table[owner[j]]] if owner.get(j) in table else table.values()
            values[j] = np.median([row[name] for row in rows])
    return values.clip(unknowns.lower, unknowns.upper)


def usable_start(problem: Problem, values: Floats, fallback: Floats) -> Floats:
    """`values`, but `fallback` where they are NaN or have no logarithm that the search needs."""
    unusable = np.isnan(values) | (problem.unknowns.logarithmic & ~(values > 0))
    return np.where(unusable, fallback, values)
