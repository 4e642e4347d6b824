"""What a caller may choose about an integration."""

from enum import IntEnum

from plantfit_service.frozen import frozen


class Integrator(IntEnum):
    AUTO = 0
    BDF = 1
    ESDIRK = 2
    EXPLICIT = 3


DEFAULT_RTOL = 1e-8


@frozen()
class SolverOptions:
    integrator: Integrator = Integrator.AUTO
    rtol: float | None = None  # None: the caller's choice, or else DEFAULT_RTOL
    atol: float | None = None  # None: follows each state's size
    max_steps: int = 100_000
