"""The continuous search: moves a plan's times, settings and conditions off the grid, by SQP."""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize

from plantfit_service.design.goals.goal import Goal, outer
from plantfit_service.design.grids import SLACK
from plantfit_service.design.plan import Plan
from plantfit_service.design.sampler import TOLERANCE, Sampler, are_defined
from plantfit_service.errors import SolveError, StoppedError
from plantfit_service.model.spec import Floats

_POINT_STEP, _SHARE_STEP, _PROBE = 1e-4, 1e-5, 1e-2  # of a coordinate's reach
_FLATTEST, _SHARP = 1e-5, 10.0  # second derivatives over one reach
_ZOOMS = (0.1, 0.1 / 8, 0.1 / 64, 0.1 / 512)  # reaches
_FAR = 0.1  # from every limit, where the slopes of earlier points will do
_REPAIRS = 15  # iterations
_NOISE, _PATIENCE = 1e-6, 3  # so many trials in a row that come this close to the best end the search
_FAILED = 1e3  # below the start's value


class _SettledError(Exception):
    """Ends a search whose trials differ by no more than the solver's noise."""


class Refinement:
    """The variables are the conditions of the new runs, then the coordinates of the distinct samples.

    Replicates move as one. A sample's rows depend on its own point alone, so one solve of each run moves all samples
    along an axis, and gives all of their derivatives. Each condition takes a solve of its run.
    """

    def __init__(self, sampler: Sampler, goal: Goal, plan: Plan) -> None:
        self._sampler, self._goal, self._space = sampler, goal, sampler.space
        space = self._space
        self._plan, self._positions = plan.distinct()
        self._weights = np.sqrt(np.bincount(self._positions))[:, None, None, None]
        runs, points = self._plan.runs, self._plan.points
        chosen = np.isin(np.arange(len(space.runs)), runs) & [run.is_new for run in space.runs]
        self._shares = np.nonzero(np.repeat(chosen[:, None], len(space.conditions), axis=1))
        self._split = len(self._shares[0])
        self._box, widths = space.box[:, runs], space.movable[runs]
        self._moves = np.nonzero(widths)
        # Kinetics are about as fast as they are early, so a sample's reach is its distance from the lower end.
        self._reach = np.where(points > self._box[0], points - self._box[0], 0.01 * widths).clip(
            1e-9 * widths, widths / 4
        )
        self._origin = np.concatenate((plan.shares[self._shares], points[self._moves]))
        self._lower = np.concatenate((np.zeros(self._split), self._box[0][self._moves]))
        self._upper = np.concatenate((np.ones(self._split), self._box[1][self._moves]))
        self._scales = np.concatenate((np.ones(self._split), self._reach[self._moves]))
        self._idle = 0
        self._slopes: Floats | None = None
        self._latest: tuple[bytes, Floats, float] | None = None
        self._best, self._best_value = np.zeros(len(self._origin)), -np.inf

    def improve(self, iterations: int) -> tuple[Plan, float]:
        """The best plan met that keeps the rules, and its value: -inf if none does. A stop ends it early."""
        start = np.zeros(len(self._origin))
        with contextlib.suppress(StoppedError, SolveError, _SettledError):
            floor = self._evaluate(start)[1] - _FAILED
            if np.isfinite(floor) and len(start) and (self._split or np.isfinite(self._best_value)):
                start = self._within_rules(self._prepare(start))
                if np.isfinite(self._best_value):
                    self._within_rules(
                        self._minimise(lambda x: -max(self._evaluate(x)[1], floor), self._descent, start, iterations)
                    )
        return self._at(self._best).take(self._positions), self._best_value

    def _within_rules(self, point: Floats) -> Floats:
        """The nearest point that keeps the rules, as far as one is found. It is evaluated."""
        nearest = point
        if not self._keeps_rules(point):
            nearest = self._minimise(
                lambda x: float((x - point) @ (x - point)) / 2, lambda x: x - point, point, _REPAIRS
            )
        self._evaluate(nearest)
        return nearest

    def _minimise(
        self, function: Callable[[Floats], float], gradient: Callable[[Floats], Floats], start: Floats, iterations: int
    ) -> Floats:
        gaps, least = self._gaps()
        constraints = [{"type": "ineq", "fun": lambda x: gaps @ x - least, "jac": lambda _: gaps}] if len(gaps) else []
        if self._space.options.bounds:
            self._slack_size = self._sampler.slack(self._plan).size
            constraints.append({"type": "ineq", "fun": self._slack, "jac": self._slack_slopes})
        result = optimize.minimize(
            function,
            start,
            jac=gradient,
            method="SLSQP",
            bounds=optimize.Bounds(*((bound - self._origin) / self._scales for bound in (self._lower, self._upper))),
            constraints=constraints,
            options={"maxiter": iterations, "ftol": 1e-8 if self._split else 1e-12},
        )
        return np.asarray(result.x)

    def _at(self, variables: Floats) -> Plan:
        place = self._origin + variables * self._scales
        for bound in (self._lower, self._upper):
            place = np.where(np.abs(place - bound) < 1e-9 * self._scales * variables.astype(bool), bound, place)
        place = place.clip(self._lower, self._upper)
        shares, points = self._plan.shares.copy(), self._plan.points.copy()
        shares[self._shares], points[self._moves] = place[: self._split], place[self._split :]
        return replace(self._plan, shares=shares, points=points)

    def _evaluate(self, variables: Floats) -> tuple[Floats, float]:
        """The weighted rows and the value, which is -inf where the model fails. It remembers the best."""
        if self._latest is None or self._latest[0] != variables.tobytes():
            rows, value = np.empty(0), -np.inf
            with contextlib.suppress(SolveError):
                rows = self._sampler.rows_for(self._goal, self._at(variables)) * self._weights
                if are_defined(rows).all():
                    value = float(self._goal.value(self._goal.gram(rows)))
            self._idle = self._idle + 1 if abs(value - self._best_value) < _NOISE else 0
            if value > self._best_value and self._keeps_rules(variables):
                self._best, self._best_value = variables.copy(), value
            if self._idle == _PATIENCE:
                raise _SettledError
            self._latest = variables.tobytes(), rows, value
        return self._latest[1:]

    def _descent(self, variables: Floats) -> Floats:
        """Minus the gradient, by differences: forward for conditions, central for points."""
        plan, (rows, value) = self._at(variables), self._evaluate(variables)
        slopes = np.zeros(len(variables))
        if not np.isfinite(value):
            return slopes
        for position, (run, condition) in enumerate(zip(*self._shares, strict=True)):
            step = _SHARE_STEP if plan.shares[run, condition] < 0.5 else -_SHARE_STEP
            shares, own, moved = plan.shares.copy(), np.flatnonzero(plan.runs == run), rows.copy()
            shares[run, condition] += step
            with contextlib.suppress(SolveError):
                moved[own] = (
                    self._sampler.rows_for(self._goal, replace(plan.take(own), shares=shares)) * self._weights[own]
                )
            if are_defined(moved).all():
                slopes[position] = (self._goal.value(self._goal.gram(moved)) - value) / step
        if self._moves[0].size:
            here, step = plan.points[self._moves], _POINT_STEP * self._reach[self._moves]
            ends = np.array([here - step, here + step]).clip(self._lower[self._split :], self._upper[self._split :])
            values = self._values_with(plan, rows, ends)
            slopes[self._split :] = np.nan_to_num((values[1] - values[0]) / (ends[1] - ends[0]), posinf=0, neginf=0)
        return np.asarray(-slopes * self._scales)

    def _values_with(self, plan: Plan, rows: Floats, places: Floats) -> Floats:
        """[variant, move]: the value when just one coordinate goes to its entry of places [variant, move]."""
        samples, axes = (np.tile(each, len(places)) for each in self._moves)
        moved = plan.take(samples)
        moved.points[np.arange(len(samples)), axes] = places.ravel()
        # With the samples themselves, the solver takes the same steps as it did for `rows`, or more.
        new = self._sampler.rows_for(self._goal, moved.joined(plan))[: len(samples)] * self._weights[samples]
        defined = are_defined(new)
        values = np.full(len(samples), np.nan)
        values[defined] = self._goal.value(self._goal.gram(rows) + (outer(new) - outer(rows[samples]))[defined])
        return values.reshape(places.shape)

    def _prepare(self, start: Floats) -> Floats:
        """Scales each coordinate to unit curvature, so that the first step is nearly Newton's. Returns the start."""
        if not self._moves[0].size:
            return start
        probe, bends = _PROBE, self._bends(start, _PROBE)
        if bends.max() > _SHARP and not self._split and not self._space.options.spacing:
            start, probe = self._zoom(start), _PROBE / 100
            bends = self._bends(start, probe)
        scales = self._reach[self._moves] / np.sqrt(np.maximum(bends, max(_FLATTEST, 1e-3 * min(bends.max(), _SHARP))))
        factors = np.concatenate((np.ones(self._split), self._scales[self._split :] / scales))
        self._scales, self._best, self._idle = self._scales / factors, self._best * factors, 0
        return start * factors

    def _bends(self, variables: Floats, probe: float) -> Floats:
        """[move]: the size of the value's second derivative, over one reach."""
        plan, (rows, value) = self._at(variables), self._evaluate(variables)
        here, reach = plan.points[self._moves], self._reach[self._moves]
        step = probe * np.where(here + reach < self._upper[self._split :], reach, -reach)
        near, far = self._values_with(plan, rows, np.array([here + step, here + 2 * step]))
        return np.asarray(np.nan_to_num(np.abs(value - 2 * near + far) / probe**2, nan=1.0))

    def _zoom(self, variables: Floats) -> Floats:
        """Climbs peaks too narrow for the grid or for a line search, on ever finer grids around each sample."""
        for radius in _ZOOMS:
            plan, (rows, _), self._idle = self._at(variables), self._evaluate(variables), 0
            offsets = radius * np.linspace(-1, 1, 17)[:, None] * self._scales
            places = (plan.points[self._moves] + offsets).clip(self._lower, self._upper)
            best = np.nan_to_num(self._values_with(plan, rows, places), nan=-np.inf).argmax(axis=0)
            self._evaluate((places[best, np.arange(len(best))] - self._origin) / self._scales)
            variables = self._best
        return variables

    def _gaps(self) -> tuple[Floats, Floats]:
        """A and b of A x >= b, which keeps the samples of each run in order and apart. It is in spacings."""
        spacing, (samples, axes) = self._space.options.spacing, self._moves
        timed = self._split + np.flatnonzero(axes == 0)
        runs = dict(zip(timed, self._plan.runs[samples[axes == 0]], strict=True))
        pairs = [pair for pair in itertools.pairwise(timed) if spacing and runs[pair[0]] == runs[pair[1]]]
        gaps = np.zeros((len(pairs), len(self._origin)))
        for row, pair in zip(gaps, pairs, strict=True):
            row[list(pair)] = -1 / spacing, 1 / spacing
        return gaps * self._scales, 1 - gaps @ self._origin

    def _keeps_rules(self, variables: Floats) -> bool:
        gaps, least = self._gaps()
        if (gaps @ variables - least < SLACK - 1).any():
            return False
        try:
            return bool((self._sampler.slack(self._at(variables)) >= -TOLERANCE).all())
        except SolveError:
            return False

    def _slack(self, variables: Floats) -> Floats:
        try:
            return self._sampler.slack(self._at(variables)).ravel()
        except SolveError:
            return np.full(self._slack_size, -_FAILED)

    def _slack_slopes(self, variables: Floats) -> Floats:
        """[place and limit, variable]. With states only the conditions matter, and without only the points."""
        slack = self._slack(variables)
        if self._slopes is not None and slack.min() > _FAR:
            return self._slopes
        self._slopes = slopes = np.zeros((len(slack), len(variables)))
        inwards = np.where(self._origin + variables * self._scales < (self._lower + self._upper) / 2, 1.0, -1.0)
        steps = inwards * _SHARE_STEP * np.concatenate((np.ones(self._split), self._reach[self._moves])) / self._scales
        for position in range(self._split if self._space.has_states else len(variables)):
            moved = variables.copy()
            moved[position] += steps[position]
            slopes[:, position] = (self._slack(moved) - slack) / steps[position]
        return slopes
