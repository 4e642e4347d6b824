"""What a sensitivity may be taken by."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ByParameter:
    index: int


@dataclass(frozen=True)
class ByInitial:
    """An amount added to the initial value of a differential state."""

    state: int


@dataclass(frozen=True)
class ByInput:
    """One value of an input's series; in a model without states, the input's value in each row."""

    index: int
    knot: int = 0


@dataclass(frozen=True)
class ByTime:
    """The time of the sample itself."""


By = ByParameter | ByInitial | ByInput | ByTime
