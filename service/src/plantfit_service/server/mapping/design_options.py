"""The DesignOptions message. What does not depend on the model is checked here."""

import itertools
import math
from collections.abc import Iterable

from plantfit.v1 import design_pb2, model_pb2
from plantfit_service.design.options import Aim, DesignOptions, Prediction, Range
from plantfit_service.design.space import MOST_SAMPLES
from plantfit_service.errors import InputError
from plantfit_service.model.checks import require_distinct
from plantfit_service.server.mapping.fields import (
    read_bounds,
    read_choice,
    read_numbers,
    read_positive,
)

_CRITERIA: dict[int, tuple[Aim, float]] = {
    design_pb2.DESIGN_CRITERION_D: (Aim.PARAMETERS, 0.0),
    design_pb2.DESIGN_CRITERION_A: (Aim.PARAMETERS, -1.0),
    design_pb2.DESIGN_CRITERION_E: (Aim.PARAMETERS, -math.inf),
    design_pb2.DESIGN_CRITERION_PREDICTION: (Aim.PREDICTION, 0.0),
    design_pb2.DESIGN_CRITERION_DISCRIMINATE: (Aim.DISCRIMINATE, 0.0),
    design_pb2.DESIGN_CRITERION_CURVATURE: (Aim.CURVATURE, 0.0),
}
_MOST_DRAWS, _MOST_RUNS, _MOST_STEPS, _MOST_STARTS = 1000, 100, 200, 200
_LARGEST = 1e100


def read_design_options(request: design_pb2.DesignExperimentRequest) -> DesignOptions:
    message = request.options
    aim, kappa = _read_criterion(request)
    _refuse_contradictions(message)
    require_distinct((group.name for group in message.together), "design.together")
    return DesignOptions(
        aim=aim,
        kappa=kappa,
        parameters=tuple(message.parameters),
        prediction=_read_prediction(request) if aim is Aim.PREDICTION else None,
        margin=_read_size(message.margin, "design.margin") if message.HasField("margin") else None,
        draws=_read_count(message.draws, 2, _MOST_DRAWS, "design.draws") if message.draws else 0,
        starts=_read_count(message.starts, 1, _MOST_STARTS, "design.starts")
        if message.HasField("starts")
        else DesignOptions.starts,
        seed=message.seed,
        samples=_read_count(message.samples, 1, MOST_SAMPLES, "design.samples")
        if message.HasField("samples")
        else None,
        measure=tuple(message.measure),
        window=_read_window(message.window[:]),
        times=tuple(_read_number(time, "design.times") for time in message.times),
        replicate=message.replicate,
        sample_from=tuple(message.sample_from),
        runs=_read_count(message.runs, 0, _MOST_RUNS, "design.runs") if message.HasField("runs") else None,
        like=message.like,
        initial=_read_ranges(message.initial, "design.initial", closed=True),
        inputs=_read_ranges(message.inputs, "design.inputs", closed=True),
        spacing=_read_size(message.spacing, "design.spacing"),
        together={group.name: tuple(group.members) for group in message.together},
        costs={name: _read_price(message.costs[name], f"design.costs.{name}") for name in sorted(message.costs)},
        budget=_read_price(message.budget, "design.budget") if message.HasField("budget") else None,
        bounds=_read_ranges(message.bounds, "design.bounds", closed=False),
    )


def _read_criterion(request: design_pb2.DesignExperimentRequest) -> tuple[Aim, float]:
    message = request.options
    if message.HasField("kappa"):
        kappa = message.kappa
        aim, kappa = Aim.PARAMETERS, kappa if abs(kappa) < _LARGEST else math.copysign(math.inf, kappa)
    elif message.named_criterion:
        aim, kappa = read_choice(message.named_criterion, _CRITERIA, "design.criterion")
    else:
        aim, kappa = Aim.PREDICTION if message.HasField("prediction") else Aim.PARAMETERS, 0.0
    if request.HasField("rival") != (aim is Aim.DISCRIMINATE):
        raise InputError("design.criterion", '"discriminate" needs a second model, and no other criterion takes one')
    for key, owner in (("prediction", Aim.PREDICTION), ("margin", Aim.DISCRIMINATE)):
        if message.HasField(key) and aim is not owner:  # type: ignore[arg-type]
            raise InputError(f"design.{key}", f'belongs to the criterion "{owner.value}" alone')
    if message.parameters and aim is not Aim.PARAMETERS:
        raise InputError("design.parameters", f'the criterion "{aim.value}" takes no choice of parameters')
    return aim, kappa


def _refuse_contradictions(message: design_pb2.DesignOptions) -> None:
    for key in ("times", "runs", "like", "initial", "inputs"):
        if message.replicate and getattr(message, key):
            raise InputError(f"design.{key}", "does not go with `replicate`, which repeats what has been measured")


def _read_prediction(request: design_pb2.DesignExperimentRequest) -> Prediction:
    message, field = request.options.prediction, "design.prediction"
    if not message.name or (request.problem.model.states and not message.HasField("time")):
        raise InputError(field, 'needs a name and a time, such as { name = "B", time = 24 }')
    time = _read_number(message.time, f"{field}.time")
    return Prediction(message.name, time, message.experiment, read_numbers(message.inputs, f"{field}.inputs"))


def _read_window(times: list[float]) -> tuple[float, float] | None:
    if not times:
        return None
    if len(times) != 2 or times[0] > times[1]:
        raise InputError("design.window", "must be the first and then the last time to sample, such as [0, 48]")
    return _read_number(times[0], "design.window"), _read_number(times[1], "design.window")


def _read_ranges(
    messages: Iterable[model_pb2.Bounds | design_pb2.InputBounds], field: str, *, closed: bool
) -> tuple[Range, ...]:
    ranges = tuple(_read_range(message, f"{field}.{message.name}", closed=closed) for message in messages)
    require_distinct((each.name for each in ranges), field)
    return ranges


def _read_range(message: model_pb2.Bounds | design_pb2.InputBounds, field: str, *, closed: bool) -> Range:
    lower, upper = read_bounds(message)
    finite = [_read_number(bound, field) for bound in (lower, upper) if math.isfinite(bound)]
    if len(finite) < 1 + closed:
        raise InputError(field, f"needs a finite `lower` {'and' if closed else 'or'} `upper`")
    if lower > upper:
        raise InputError(field, f"the lower bound {lower:g} is above the upper bound {upper:g}")
    if isinstance(message, model_pb2.Bounds):
        return Range(message.name, lower, upper)
    times = tuple(message.times)
    if times and message.HasField("steps"):
        raise InputError(field, "give only one of steps and times")
    if len(times) > _MOST_STEPS or any(later <= earlier for earlier, later in itertools.pairwise(times)):
        raise InputError(f"{field}.times", f"must increase, and be no more than {_MOST_STEPS}")
    steps = _read_count(message.steps, 1, _MOST_STEPS, f"{field}.steps") if message.HasField("steps") else 0
    return Range(message.name, lower, upper, times, steps)


def _read_count(count: int, least: int, most: int, field: str) -> int:
    if not least <= count <= most:
        raise InputError(field, f"must lie between {least} and {most}, not {count}")
    return count


def _read_number(value: float, field: str) -> float:
    if not abs(value) <= _LARGEST:
        raise InputError(field, f"must be a number of at most {_LARGEST:g} in size, not {value:g}")
    return value


def _read_size(value: float, field: str) -> float:
    if value < 0:
        raise InputError(field, f"cannot be negative, but is {value:g}")
    return _read_number(value, field)


def _read_price(value: float, field: str) -> float:
    return _read_number(read_positive(value, field), field)
