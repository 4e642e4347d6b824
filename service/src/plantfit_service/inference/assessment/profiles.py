"""Profile likelihood intervals: hold one parameter at a value, refit the rest, and see how much worse that fits."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plantfit_service.errors import StoppedError
from plantfit_service.frozen import frozen
from plantfit_service.inference.assessment.crossing import Crossing, End, Path, Stations, find_crossing
from plantfit_service.inference.assessment.landscape import Landscape, Probe
from plantfit_service.inference.assessment.optimum import Optimum
from plantfit_service.inference.assessment.survey import Survey
from plantfit_service.model.spec import Floats

_ROUNDS = 4
_WELL_INSIDE = 0.98  # of the level
_DIP = 0.01  # in the statistic
_REACHES = (1e6, 1e3)  # times the estimate: how far a profile is followed that levels off, and one that never rose


@frozen(eq=False)
class Profile:
    name: str
    lower: float
    upper: float
    lower_end: End
    upper_end: End
    values: Floats
    statistics: Floats
    level: float


class _Side(NamedTuple):
    unknown: int
    sign: int


def profile(survey: Survey, unknowns: Sequence[int]) -> list[Profile]:
    """Each side of each profile is one task.

    One profile may come upon a valley that another missed. The other is then taken up again from there.
    """
    optimum = survey.optimum
    optimum.require_likelihood()
    origin = (0.0, Probe(optimum.point, 0.0))
    starts = {_Side(j, sign): origin for j in unknowns for sign in (-1, 1)}
    ends = dict.fromkeys(starts, Crossing(End.UNKNOWN, 0.0, [origin]))
    for _ in range(_ROUNDS):
        if not starts:
            break
        for side, crossing in zip(starts, survey.spread("profile side", _follow, [*starts.items()]), strict=True):
            found = crossing or Crossing(End.UNKNOWN, starts[side][0], [starts[side]])
            earlier = [station for station in ends[side].stations if station[0] < starts[side][0]]
            ends[side] = replace(found, stations=[*earlier, *found.stations])
        starts = _overlooked(optimum, ends)
    ends |= {side: replace(ends[side], end=End.UNKNOWN) for side in starts}
    profiles = [_join(optimum, j, ends[_Side(j, -1)], ends[_Side(j, 1)]) for j in unknowns]
    _warn(survey, profiles)
    return profiles


def _overlooked(optimum: Optimum, ends: dict[_Side, Crossing]) -> dict[_Side, tuple[float, Probe]]:
    """For each side that has one, the farthest point within the level that lies beyond its end."""
    level = optimum.level(1)
    inside = [probe for end in ends.values() for _, probe in end.stations if probe.statistic < _WELL_INSIDE * level]
    offsets, beyond = np.array([probe.point for probe in inside]) - optimum.point, {}
    for side, end in ends.items():
        distances = side.sign * offsets[:, side.unknown]
        if end.end is End.CLOSED and distances.max() > end.distance:
            beyond[side] = (float(distances.max()), inside[distances.argmax()])
    return beyond


def _follow(landscape: Landscape, task: tuple[_Side, tuple[float, Probe]]) -> Crossing:
    optimum, (side, first) = landscape.optimum, task
    j, sign = side
    origin, level = optimum.point[j], optimum.level(1)
    edge = optimum.upper[j] if sign > 0 else optimum.lower[j]
    limit, logarithmic = abs(edge - origin), bool(optimum.problem.unknowns.logarithmic[j])

    def measure(distance: float, inside: Stations, doubtful: float) -> Probe:
        best = None
        for start in _starts(optimum, side, distance, inside):
            start[j] = edge if distance >= limit else origin + sign * distance
            # Only a refit that has come to its end can confirm an end of the interval.
            probe = landscape.refit(start, [j], patient=best is None and doubtful**2 < level)
            best = probe if best is None else best.or_better(probe)
            if best.root < (doubtful if best.settled else min(doubtful, math.sqrt(level))):
                break
        assert best is not None
        return best

    step = optimum.cautious_step(j, math.sqrt(level) / 4)
    reach, flat_reach = (math.log(far) if logarithmic else far * max(abs(origin), step) for far in _REACHES)
    crossing = find_crossing(Path(measure, step, limit, reach, flat_reach, logarithmic), first, level)
    with suppress(StoppedError):
        _sound_dips(landscape, [probe for _, probe in crossing.stations])
    landscape.tick()
    return crossing


def _sound_dips(landscape: Landscape, probes: list[Probe]) -> None:
    """Where a profile falls again it passes another valley, whose floor may be better than the estimates."""
    for before, here, after in zip(probes, probes[1:], [*probes[2:], probes[-1]], strict=False):
        if here.statistic < before.statistic - _DIP and here.statistic <= after.statistic:
            landscape.refit(here.point, ())


def _starts(optimum: Optimum, side: _Side, distance: float, inside: Stations) -> Iterator[Floats]:
    """Where a refit may begin: straight on along the path, where the path has come to, and at the estimates."""
    (j, sign), (here, last) = side, inside[-1]
    # Stations that crowd around the level give no slope.
    behind = [(there, probe) for there, probe in inside[:-1] if here - there > 0.01 * (distance - here)]
    if behind:
        there, probe = behind[-1]
        yield last.point + (last.point - probe.point) * (distance - here) / (here - there)
    else:
        yield last.point + optimum.follow([j], np.array([sign * (distance - here)]))
    if len(optimum.point) > 1:
        yield last.point.copy()
        if here:
            yield optimum.point.copy()


def _join(optimum: Optimum, j: int, below: Crossing, above: Crossing) -> Profile:
    unknowns = optimum.problem.unknowns
    probes = [probe for _, probe in (*below.stations[:0:-1], *above.stations)]
    values = unknowns.to_values(np.array([probe.point for probe in probes]))[:, j]
    (lower, lower_end), (upper, upper_end) = _end(optimum, j, -1, below), _end(optimum, j, 1, above)
    statistics = np.array([probe.statistic for probe in probes])
    return Profile(unknowns.names[j], lower, upper, lower_end, upper_end, values, statistics, optimum.level(1))


def _end(optimum: Optimum, j: int, sign: int, crossing: Crossing) -> tuple[float, End]:
    """An end that was not found is as far as the parameter can go."""
    unknowns, point = optimum.problem.unknowns, optimum.point.copy()
    farthest = float(optimum.ranges[int(sign > 0), j])
    bounded = math.isfinite(farthest) and not (unknowns.logarithmic[j] and farthest == 0)
    at_edge = crossing.distance >= abs((optimum.upper if sign > 0 else optimum.lower)[j] - point[j])
    if crossing.end is End.CLOSED or (crossing.end is End.BOUND and not at_edge):
        point[j] += sign * crossing.distance
        return float(unknowns.to_values(point)[j]), crossing.end
    if crossing.end is End.UNKNOWN:
        return farthest, End.UNKNOWN
    return farthest, End.BOUND if bounded else End.OPEN


def _warn(survey: Survey, profiles: list[Profile]) -> None:
    def ending(end: End) -> tuple[str, tuple[str, ...]]:
        sides = {
            each.name: " and ".join(
                word for word, its in (("below", each.lower_end), ("above", each.upper_end)) if its is end
            )
            for each in profiles
            if end in (each.lower_end, each.upper_end)
        }
        return ", ".join(f"{name} ({words})" for name, words in sides.items()), tuple(sides)

    listed, names = ending(End.OPEN)
    if names:
        message = f"The data set no limit to {listed}. Add measurements or a prior, or fix what is known otherwise."
        survey.warn("OPEN_INTERVAL", message, names)
    listed, names = ending(End.UNKNOWN)
    if names:
        cause = "Time ran out" if survey.stop.requested else "The model could not be solved or refitted further"
        message = (
            f"{cause} on the profile of {listed}, so that end is given as far as the parameter can go. "
            "The profile's values show how far it came."
        )
        survey.fall_short(message, names)
