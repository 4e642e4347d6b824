"""What one sample yields, and what it costs."""

from collections.abc import Sequence

from plantfit_service.design.options import WHOSE, DesignOptions
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.frozen import frozen
from plantfit_service.model.checks import require_known


@frozen()
class Assay:
    names: tuple[str, ...]
    cost: float


def lay_out_assays(problems: Sequence[Problem], options: DesignOptions) -> tuple[Assay, ...]:
    """One for each group that is sampled together, and one for each other name that may be measured."""
    grouped = {name for names in options.together.values() for name in names}
    measure = options.measure or _usual_names(problems)
    _require_measurable(problems, measure, "design.measure")
    groups: dict[str, tuple[str, ...]] = {name: (name,) for name in measure if name not in grouped}
    for group, names in options.together.items():
        field = f"design.together.{group}"
        _require_measurable(problems, names, field)
        if options.measure:
            require_known(names, measure, field, "in `measure`")
        if group in problems[0].model.spec.measurable:
            raise InputError(field, "a group cannot bear the name of a state or an output")
        groups[group] = names
    require_known(options.costs, {*groups, *grouped}, "design.costs", "a name to measure, or a group")
    costs = options.costs
    return tuple(
        Assay(names, costs.get(label, sum(costs.get(name, 1.0) for name in names))) for label, names in groups.items()
    )


def _usual_names(problems: Sequence[Problem]) -> tuple[str, ...]:
    """Those with data; or else those with noise; or else the outputs; or else the states."""
    problem = problems[0]
    spec = problem.model.spec
    measured = {column.name for experiment in problem.experiments for column in experiment.measurements}
    common = [name for name in spec.measurable if all(name in each.model.spec.measurable for each in problems)]
    for known in (measured, problem.sigmas, {output.name for output in spec.outputs}, common):
        if names := tuple(name for name in common if name in known):
            return names
    raise InputError("design.measure", "the two models have no state or output in common")


def _require_measurable(problems: Sequence[Problem], names: Sequence[str], field: str) -> None:
    if not names:
        raise InputError(field, "needs at least one name")
    if len(set(names)) < len(names):
        raise InputError(field, "has a name twice")
    for problem, whose in zip(problems, WHOSE, strict=False):
        require_known(names, problem.model.spec.measurable, field, f"a state or an output{whose}")
