"""A model and its experiments as the user wrote them. The protos document each field."""

import math
from collections.abc import Mapping
from dataclasses import field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plantfit_service.frozen import frozen

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


@frozen()
class Parameter:
    name: str
    value: float
    lower: float = -math.inf
    upper: float = math.inf
    log: bool = False
    fixed: bool = False
    per_experiment: bool = False

    def label(self, experiment: str) -> str:
        """The name under which results report it."""
        return f"{self.name}[{experiment}]" if self.per_experiment else self.name


@frozen(eq=False)
class Input:
    """A series over strictly increasing times; a constant has one value, at any one time."""

    name: str
    times: Floats
    values: Floats
    linear: bool = False

    @staticmethod
    def constant(name: str, value: float) -> "Input":
        return Input(name, np.zeros(1), np.array([value], float))

    def at(self, times: Floats) -> Floats:
        if self.linear:
            return np.interp(times, self.times, self.values)
        return self.values[np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)]


class Definition(NamedTuple):
    name: str
    expression: str


@frozen()
class State:
    """`expression` is the rate and `initial` the initial value; if algebraic, the equation and the guess."""

    name: str
    expression: str
    initial: str
    algebraic: bool = False
    atol: float | None = None
    positive: bool = False


class Event(NamedTuple):
    name: str
    assignments: tuple[Definition, ...]
    at: tuple[str, ...] = ()
    when: str = ""


@frozen()
class Model:
    parameters: tuple[Parameter, ...] = ()
    inputs: tuple[Input, ...] = ()
    definitions: tuple[Definition, ...] = ()
    states: tuple[State, ...] = ()
    outputs: tuple[Definition, ...] = ()
    events: tuple[Event, ...] = ()
    measurable: tuple[str, ...] = field(init=False, repr=False)  # the names of the states, then those of the outputs

    def __post_init__(self) -> None:
        vars(self)["measurable"] = tuple([each.name for each in self.states + self.outputs])


@frozen(eq=False)
class Column:
    """The filled cells of one column of data; `rows` index the experiment's `times`."""

    name: str
    rows: Indices
    values: Floats
    sigmas: Floats | None = None
    censoring: Indices | None = None  # -1 where the measurement lay below the value, 1 above it, 0 at it


@frozen(eq=False)
class Experiment:
    """`times` has one entry per row of data, in the user's order, perhaps with repeats."""

    name: str
    start: float = 0.0
    initial: Mapping[str, str] = field(default_factory=dict)
    inputs: tuple[Input, ...] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)
    times: Floats = field(default_factory=lambda: np.empty(0))
    measurements: tuple[Column, ...] = ()
    input_columns: tuple[Column, ...] = ()
    steady_inputs: Mapping[str, float] | None = None  # not None: the run starts from a steady state
    time_sigmas: Floats | None = None  # [row], 0 where the time is exact; None if all are

    def parameter_list(self, model: Model) -> list[float]:
        return [self.parameters.get(p.name, p.value) for p in model.parameters]

    def parameter_values(self, model: Model) -> Floats:
        return np.array(self.parameter_list(model), float)
