"""The report of CheckModel, and the model's equations as every report lists them."""

from collections.abc import Iterator

from plantfit.problem import Problem
from plantfit.report import curves, page
from plantfit.report.subject import Subject


def sections(subject: Subject) -> Iterator[str]:
    result = subject.result
    names = ("differential_states", "algebraic_states", "outputs", "inputs", "estimated_parameters", "experiments")
    listed = {name: getattr(result, name) or "none" for name in names}
    yield page.verdict("The problem is well formed.") + page.facts(**listed, measurements=result.measurements)
    panels = curves.data_panels(subject.problem) if subject.problem else []
    yield page.section("Data", curves.plots(panels), about="The measurements and the logged inputs, as they were read.")


def model(problem: Problem) -> str:
    spec = problem.proto.model
    lines = [f"{entry.name} = {entry.expression}" for entry in spec.definitions]
    lines += [
        f"d{s.name}/dt = {s.rate}, from {s.initial}" if s.rate else f"{s.name}: {s.equation}" for s in spec.states
    ]
    lines += [f"{entry.name} = {entry.expression}" for entry in spec.outputs]
    for event in spec.events:
        changes = ", ".join(f"{name} = {value}" for name, value in sorted(event.set.items()))
        lines.append(f"{event.name}, {f'when {event.when}' if event.when else 'at ' + ', '.join(event.at)}: {changes}")
    rows = (
        [
            entry.name,
            entry.value,
            *(getattr(entry, end) if entry.HasField(end) else None for end in ("lower", "upper")),
            entry.fixed,
        ]
        for entry in spec.parameters
    )
    parameters = page.table(["parameter", "given value", "lower", "upper", "fixed"], rows)
    return page.folded(
        f"The model{f' of {problem.path}' if problem.path else ''}", page.listing("\n".join(lines)) + parameters
    )
