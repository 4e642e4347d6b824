"""Walks away from the estimates along a path, to where the criterion leaves the confidence region."""

import math
from collections.abc import Callable, Sequence
from enum import Enum

from plantfit_service.errors import StoppedError
from plantfit_service.frozen import frozen
from plantfit_service.inference.assessment.landscape import Probe

_STEPS_TO_LEVEL = 4
_GROWTH = 3.0
_NEAR_LEVEL = 1e-4  # in standard errors
_CLEARLY_BELOW = 1e-2
_FAR_OUT = 2.0  # times the level's root
_NARROW = 1e-5  # a bracket, over its distance
_FLAT = 0.01  # the rise in standard errors over one long step
_MOST_PROBES = 200


class End(Enum):
    CLOSED = "closed"
    BOUND = "bound"
    OPEN = "open"
    UNKNOWN = "unknown"


Stations = Sequence[tuple[float, Probe]]  # by distance
# The probe at a distance, given the stations inside the region so far, and a root above which to try other starts.
Measure = Callable[[float, Stations, float], Probe]


@frozen()
class Path:
    """It ends at a bound at the distance `limit`. It is open if the criterion has levelled off by `reach`,
    or has not risen at all by `flat_reach`."""

    measure: Measure
    first_step: float
    limit: float
    reach: float
    flat_reach: float
    logarithmic: bool = False


@frozen()
class Crossing:
    """`distance` is that of the end, or else as far as the walk came."""

    end: End
    distance: float
    stations: Stations


def find_crossing(path: Path, start: tuple[float, Probe], level: float) -> Crossing:
    """The first point beyond `start` at which the statistic reaches `level`. A stop leaves the end unknown."""
    walk = _Walk(path, start, level)
    try:
        for _ in range(_MOST_PROBES):
            if crossing := (walk.narrow() if walk.outside else walk.advance()):
                return crossing
    except StoppedError:
        pass
    return walk.conclude(End.UNKNOWN)


class _Walk:
    """Works on the statistic's root, which is a straight line for a linear model."""

    def __init__(self, path: Path, start: tuple[float, Probe], level: float) -> None:
        self.path, self.target, self.step = path, math.sqrt(level), path.first_step
        self.inside = [start]
        self.outside: list[tuple[float, Probe]] = []  # the nearest last
        self.streak = 0  # how often in a row the same side of the bracket moved, with that side's sign

    def advance(self) -> Crossing | None:
        (here, last), path = self.inside[-1], self.path
        if here >= path.limit:
            return self.conclude(End.BOUND)
        reach = path.flat_reach if last.root < _FLAT else path.reach
        distance = min(here + self.step, path.limit, reach if here < reach else math.inf)
        probe = path.measure(distance, self.inside, _FAR_OUT * self.target)
        if not self._keep(distance, probe):
            return None
        rise = probe.root - last.root
        if distance >= reach and rise < _FLAT:
            return self.conclude(End.OPEN)
        self.step *= min(_GROWTH, self.target / _STEPS_TO_LEVEL / max(abs(rise), _FLAT))
        if path.logarithmic:
            self.step = min(self.step, max(2.0, distance / 4))
        return None

    def narrow(self) -> Crossing | None:
        (near, inner), (far, outer) = self.inside[-1], self.outside[-1]
        solved, gap = math.isfinite(outer.statistic), self.target - inner.root
        share = gap / (outer.root - inner.root) if solved else 0.0
        if solved and min(gap, outer.root - self.target) < _NEAR_LEVEL:
            return self._confirm(near + share * (far - near), near + share * (far - near))
        if far - near <= _NARROW * max(far, self.path.first_step):
            return self._confirm(near + share * (far - near), far)
        if not outer.root < _FAR_OUT * self.target:
            if self.streak == -2 and self._reopen(far, self.path.measure(far, self.inside, math.inf)):
                return None
            share = 0.5
        elif abs(self.streak) >= 2:
            # False position creeps up on a bend from one side. Overshooting brings the other side in.
            moved = min(share, 1 - share) * 2.0 ** (abs(self.streak) - 1)
            share = min(moved, 0.5) if share < 0.5 else max(1 - moved, 0.5)
        distance = near + share * (far - near)
        side = -1 if self._keep(distance, self.path.measure(distance, self.inside, math.inf)) else 1
        self.streak = self.streak + side if self.streak * side > 0 else side
        return None

    def _confirm(self, distance: float, checked: float) -> Crossing | None:
        """A refit that went astray looks like an end. So the end is probed again, from every start."""
        probe = self.path.measure(checked, self.inside, self.target - _CLEARLY_BELOW)
        if self._reopen(checked, probe):
            return None
        far, outer = self.outside[-1]
        if math.isfinite(outer.statistic):
            return Crossing(End.CLOSED if probe.settled else End.UNKNOWN, distance, self._stations())
        if far >= self.path.limit:
            return Crossing(End.BOUND, self.path.limit, self._stations())
        return self.conclude(End.BOUND if outer.statistic == math.inf else End.UNKNOWN)

    def _reopen(self, distance: float, probe: Probe) -> bool:
        """Walks on, if a point that seemed to be outside is not."""
        if not probe.root < self.target - _CLEARLY_BELOW:
            return False
        self.step, self.streak = max(distance / 2 / _STEPS_TO_LEVEL, self.path.first_step), 0
        self.inside.append((distance, probe))
        self.outside.clear()
        return True

    def _keep(self, distance: float, probe: Probe) -> bool:
        """Files a probe, and returns whether it is inside."""
        inside = probe.root < self.target
        (self.inside if inside else self.outside).append((distance, probe))
        return inside

    def _stations(self) -> Stations:
        return self.inside + [station for station in self.outside[::-1] if math.isfinite(station[1].statistic)]

    def conclude(self, end: End) -> Crossing:
        return Crossing(end, self.inside[-1][0], self._stations())
