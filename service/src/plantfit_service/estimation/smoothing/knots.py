"""Where the knots of an experiment lie before any are added."""

import numpy as np

from plantfit_service.estimation.smoothing.assembly import Depth
from plantfit_service.estimation.smoothing.basis import Basis
from plantfit_service.estimation.smoothing.batch import Batch
from plantfit_service.estimation.smoothing.points import Points
from plantfit_service.model.spec import Floats, Input

LEAST_INTERVALS = 24
SAME_TIME = 1e-10  # of an experiment's length
_SLIVER = 1e-3  # of its neighbour: an interval this short beside a break would only spoil the conditioning
_SCAN_POINTS, _BISECTIONS = 2048, 50


def first_basis(batch: Batch, parameters: Floats, density: float | None, spare_length: float) -> Basis:
    """Knots at the measurements, at every change of an input or switch, and evenly in between.

    An experiment that has rows only at its start gets the `spare_length`.
    """
    start, last = batch.experiment.start, batch.experiment.times.max()
    end = last if last > start else start + spare_length
    close = SAME_TIME * (end - start) + 8 * np.spacing(max(abs(start), abs(end)))
    changes = np.unique(np.concatenate([np.empty(0), *map(_changes, batch.inputs)]))
    if batch.algebraic.any() and (np.abs(changes - end) <= close).any():
        end += (end - start) / LEAST_INTERVALS  # the last measurement sees the algebraic states after their jump
    corners = np.concatenate(([start], changes[(changes > start + close) & (changes < end - close)], [end]))
    switches = _switch_times(batch, parameters, corners)
    corners = np.union1d(corners, switches[_distance(switches, corners) > close])
    corners = corners[np.diff(corners, append=np.inf) > close]
    # Rounding alone must not put a measurement before a step at the same time.
    following = corners[corners.searchsorted(batch.times).clip(max=len(corners) - 1)]
    batch.times = np.where(np.abs(following - batch.times) <= close, following, batch.times)

    knots = np.union1d(corners, batch.times)
    gaps = np.diff(knots, prepend=start, append=end)
    crowded = (_distance(knots, corners) < _SLIVER * np.maximum(gaps[:-1], gaps[1:])) | (gaps[:-1] <= close)
    knots = np.union1d(corners, knots[~crowded])
    pieces = np.ceil(np.diff(knots) * (density or LEAST_INTERVALS / (end - start)) * (1 - 1e-9)).astype(int)
    return Basis(np.union1d(knots, subdivide(knots, pieces)), corners[1:-1], batch.algebraic)


def subdivide(knots: Floats, pieces: np.ndarray) -> Floats:
    """The knots that cut each interval into so many equal pieces."""
    added = np.maximum(pieces - 1, 0)
    interval = np.arange(len(pieces)).repeat(added)
    number = np.arange(1, len(interval) + 1) - (added.cumsum() - added)[interval]
    return np.asarray(knots[interval] + np.diff(knots)[interval] * number / pieces[interval])


def _changes(series: Input) -> Floats:
    """The times at which an input steps, or a ramp turns."""
    if not series.linear:
        return np.asarray(series.times[1:][np.diff(series.values) != 0])
    slopes = np.diff(series.values) / np.diff(series.times)
    return np.asarray(series.times[np.diff(slopes, prepend=0, append=0) != 0])


def _distance(times: Floats, marks: Floats) -> Floats:
    after = marks.searchsorted(times).clip(1, len(marks) - 1)
    return np.asarray(np.minimum(np.abs(times - marks[after - 1]), np.abs(marks[after] - times)))


def _switch_times(batch: Batch, parameters: Floats, corners: Floats) -> Floats:
    """The times at which an `if` changes its branch. Its test depends on nothing that is estimated."""
    if not (count := len(batch.code.switches)):
        return np.empty(0)
    basis = Basis(corners[[0, -1]], np.empty(0), batch.algebraic)

    def holds(tests: np.ndarray, times: Floats) -> np.ndarray:
        points = Points(batch.code.test_pattern, basis, batch.inputs, times, tests[:, None] + np.arange(2))
        points.parameters[:] = parameters
        points.assemble(np.zeros(basis.size), Depth.VALUES)
        return points.residuals > 0

    grid = np.union1d(corners, np.linspace(corners[0], corners[-1], _SCAN_POINTS))
    sides = holds(np.arange(count).repeat(len(grid)), np.tile(grid, count)).reshape(count, -1)
    tests, places = (sides[:, 1:] != sides[:, :-1]).nonzero()
    left, right = grid[places], grid[places + 1]
    for _ in range(_BISECTIONS if len(tests) else 0):
        middle = (left + right) / 2
        early = holds(tests, middle) == sides[tests, places]
        left, right = np.where(early, middle, left), np.where(early, right, middle)
    return np.asarray(right)
