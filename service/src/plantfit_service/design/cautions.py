"""What the reader of a plan should know."""

import math
from collections.abc import Iterator

import numpy as np

from plantfit_service.design.goals.choice import of_interest
from plantfit_service.design.noise import Noise
from plantfit_service.design.result import Design, Distinction
from plantfit_service.design.space import Space
from plantfit_service.design.survey import Reach
from plantfit_service.findings import Finding

_TELLING = 4.0  # a lack of fit of two sigmas
_TRACE = 1e-3  # of a name's largest value


def plan_findings(space: Space, reach: Reach, noise: Noise, design: Design) -> Iterator[Finding]:
    if not design.converged:
        yield Finding("NOT_CONVERGED", "Time ran out. This plan keeps every limit, but a better one may exist.")
    yield from _too_close(design.distinction) if design.distinction else _undetermined(space, reach, design)
    yield from _traces(noise, design)
    vague = tuple(each.name for each in design.parameters if 0 < abs(each.value) < each.error_planned < math.inf)
    if design.curvatures and vague:
        message = f"The flattest plan says little: it leaves {', '.join(vague)} with errors above 100%. Compare with D."
        yield Finding("UNDETERMINED", message, vague)


def _too_close(distinction: Distinction) -> Iterator[Finding]:
    if (largest := max(distinction.model_lack_of_fit, distinction.rival_lack_of_fit)) < _TELLING:
        message = (
            f"This plan will hardly tell the models apart: the wrong one is expected to gain only {largest:.2g} "
            "in its sum of squares. Allow more samples, other measurements or other conditions."
        )
        yield Finding("INDISTINGUISHABLE", message)


def _undetermined(space: Space, reach: Reach, design: Design) -> Iterator[Finding]:
    names = np.array(space.problems[0].unknowns.names)
    unknown = [each.name for each in design.parameters if math.isinf(each.error_planned)]
    if beyond := tuple(name for name in unknown if name in names[reach.basis.undetermined]):
        message = (
            f"No allowed measurement can determine {', '.join(beyond)}, so the plan serves what can be determined. "
            "Fix some of these, or allow other measurements or conditions."
        )
        yield Finding("UNDETERMINED", message, beyond)
    if left := tuple(name for name in unknown if name not in beyond):
        needed = (
            math.isinf(design.prediction.error_planned)
            if design.prediction
            else np.isin(left, names[of_interest(space)]).any()
        )
        advice = "Allow more samples." if needed else "The criterion does not need them."
        if space.options.kappa > 0:
            advice = "A positive kappa does not mind that; choose D, A or E."
        yield Finding("UNDETERMINED", f"This plan leaves {', '.join(left)} undetermined. {advice}", left)


def _traces(noise: Noise, design: Design) -> Iterator[Finding]:
    """Purely relative noise promises perfect measurements of next to nothing, and a plan will seek them out."""
    for name in dict.fromkeys(sample.name for sample in design.samples if noise.absolute.get(sample.name) == 0):
        sizes = [abs(sample.expected) for sample in design.samples if sample.name == name]
        courses = [np.abs(each.values[:, each.names.index(name)]) for each in design.trajectories[0]]
        if min(sizes) < _TRACE * np.nanmax(np.concatenate([sizes, *courses])):
            message = (
                f"The plan measures {name} where it is only {min(sizes):.2g}, because its noise is purely relative. "
                f"No instrument is that good: give {name} a sigma too."
            )
            yield Finding("NOISE_UNDETERMINED", message, (name,))
