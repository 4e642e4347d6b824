"""What a sensitivity may be taken by."""

from plantfit_service.frozen import frozen


@frozen()
class ByParameter:
    index: int


@frozen()
class ByInitial:
    """An amount added to the initial value of a differential state."""

    state: int


@frozen()
class ByInput:
    """One value of an input's series; in a model without states, the input's value in each row."""

    index: int
    knot: int = 0


@frozen()
class ByTime:
    """The time of the sample itself."""


By = ByParameter | ByInitial | ByInput | ByTime
