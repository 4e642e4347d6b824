"""What the overlap methods return."""

from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats


@frozen(eq=False)
class Scatter:
    """Independent normal distributions of the unknowns, on the search scale."""

    means: Floats
    spreads: Floats


@frozen(eq=False)
class Estimate:
    """The arrays are by measurement. `lower` and `upper` are the edges of the band."""

    scatter: Scatter
    converged: bool
    overlaps: Floats
    average: Floats
    lower: Floats
    upper: Floats
    failed_draws: int = 0

    @property
    def total(self) -> float:
        return float(self.overlaps.mean())


@frozen(eq=False)
class Overlap:
    linear: Estimate
    sampled: Estimate | None = None
    optimised: Estimate | None = None
