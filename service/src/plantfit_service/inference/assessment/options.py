"""What an assessment is asked for."""

from collections.abc import Mapping
from dataclasses import field

from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Definition, Floats


@frozen(eq=False)
class AssessOptions:
    """The proto documents each field."""

    estimates: Mapping[str, float] = field(default_factory=dict)
    curvature: bool = False
    level_set: bool = False
    grids: tuple[tuple[str, str], ...] = ()
    profiles: bool = False
    profiled: tuple[str, ...] = ()
    bootstrap: int = 0
    posterior: int = 0
    seed: int = 0
    bands: bool = False
    times: Floats | None = None
    derived: tuple[Definition, ...] = ()
    leave_out: tuple[str, ...] = ()
    sensitivity_map: bool = False

    @property
    def chooses_nothing(self) -> bool:
        searches = self.curvature or self.level_set or self.grids or self.profiles or self.bootstrap or self.posterior
        return not (searches or self.bands or self.derived or self.leave_out or self.sensitivity_map)
