"""What a design is asked for, as the user wrote it. design.proto documents each field."""

import math
from collections.abc import Mapping
from dataclasses import field
from enum import Enum

from plantfit_service.frozen import frozen

WHOSE = ("", " of the rival")  # how a message tells the two models apart


class Aim(Enum):
    PARAMETERS = "parameters"
    PREDICTION = "prediction"
    DISCRIMINATE = "discriminate"
    CURVATURE = "curvature"


@frozen()
class Range:
    """The bounds of an initial value, an input or a limit. An input may have a level for each of several steps."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    times: tuple[float, ...] = ()
    steps: int = 0


@frozen()
class Prediction:
    name: str
    time: float
    experiment: str = ""
    inputs: Mapping[str, float] = field(default_factory=dict)


@frozen()
class DesignOptions:
    aim: Aim = Aim.PARAMETERS
    kappa: float = 0.0
    parameters: tuple[str, ...] = ()
    prediction: Prediction | None = None
    margin: float | None = None
    draws: int = 0
    starts: int = 6
    seed: int = 0

    samples: int | None = None
    measure: tuple[str, ...] = ()
    window: tuple[float, float] | None = None
    times: tuple[float, ...] = ()
    replicate: bool = False
    sample_from: tuple[str, ...] = ()

    runs: int | None = None
    like: str = ""
    initial: tuple[Range, ...] = ()
    inputs: tuple[Range, ...] = ()

    spacing: float = 0.0
    together: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    costs: Mapping[str, float] = field(default_factory=dict)
    budget: float | None = None
    bounds: tuple[Range, ...] = ()
