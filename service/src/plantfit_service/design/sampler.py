"""Simulates the samples of a plan, and the runs that they are taken from."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from plantfit_service.design.goals.goal import Goal
from plantfit_service.design.knowledge import LARGEST_ROW, Knowledge
from plantfit_service.design.noise import Noise
from plantfit_service.design.plan import Plan
from plantfit_service.design.runs import position_of
from plantfit_service.design.space import Space
from plantfit_service.inference.forecast import Forecast, Forecaster
from plantfit_service.model.spec import Column, Experiment, Floats, Model
from plantfit_service.stop import Stop
from plantfit_service.work import Work

# Rows [draw, point, name, width], from each model's forecast [draw, point, name] and the sigmas.
RowMaker = Callable[[Sequence[Forecast], Floats], Floats]

TOLERANCE = 1e-6  # by which a limit may be passed, as a share of its size
_STRETCHES, _CHECKS_PER_STRETCH = 25, 16


class Sampler:
    """Each thread needs its own."""

    def __init__(self, space: Space, knowledge: Knowledge, stop: Stop | None = None) -> None:
        self.space, self.knowledge = space, knowledge
        self._forecasters = [Forecaster(problem, stop) for problem in space.problems]
        self._positions = [[position_of(problem, run.name) for run in space.runs] for problem in space.problems]
        self._paths: dict[int, Floats] = {}
        self._mixers = _mixers(space, knowledge.noise) if knowledge.noise.correlations else None

    @property
    def work(self) -> Work:
        return sum((forecaster.work for forecaster in self._forecasters), Work())

    def experiment(self, plan: Plan, run: int, model: int = 0) -> Experiment:
        """The run under the plan's conditions."""
        experiment = self.space.problems[model].experiments[self._positions[model][run]]
        chosen = self.space.runs[run].is_new and len(self.space.conditions)
        return self.space.conditions.apply(experiment, plan.shares[run]) if chosen else experiment

    def rows_for(self, goal: Goal, plan: Plan) -> Floats:
        return self.independent(plan, self.rows(plan, goal.rows, second_order=goal.second_order))

    def independent(self, plan: Plan, rows: Floats) -> Floats:
        """The weighted rows, mixed so that the noise of the names of one sample is not correlated."""
        return rows if self._mixers is None else np.asarray(self._mixers[plan.assays, None] @ rows)

    def rows(self, plan: Plan, make: RowMaker, *, second_order: bool = False) -> Floats:
        """[sample, draw, row, width], with a row for each name of the sample's assay, and then rows of zeros."""
        parts, space = [], self.space
        for run in np.unique(plan.runs):
            samples = np.flatnonzero(plan.runs == run)
            forecasts = [
                forecaster.derivatives(
                    *self._job(plan, run, model, space.names, plan.points[samples]), second_order=second_order
                )
                for model, forecaster in enumerate(self._forecasters)
            ]
            with np.errstate(all="ignore"):
                made = make(forecasts, self.knowledge.noise.sigmas(space.names, forecasts[0].values))
            members = space.members[plan.assays[samples]]
            picked = made[:, np.arange(len(samples))[:, None], members]
            parts.append(np.where(members[..., None] >= 0, picked, 0.0).swapaxes(0, 1))
        return np.concatenate(parts)[np.argsort(np.argsort(plan.runs, kind="stable"))]

    def slack(self, plan: Plan) -> Floats:
        """[place, limit]: how far the worst model and draw stay within each limit, as a share of its size.

        The places are stretches of each run that has samples. For a model without states they are the samples.
        """
        limits = self.space.options.bounds
        slack = np.empty((len(plan), len(limits)))
        if not limits:
            return slack
        if self.space.has_states:
            paths = [self._slack_at(plan, run, self._path(run)) for run in np.unique(plan.runs)]
            return np.concatenate(
                [np.minimum.reduceat(path, np.arange(0, len(path), _CHECKS_PER_STRETCH)) for path in paths]
            )
        for run in np.unique(plan.runs):
            slack[plan.runs == run] = self._slack_at(plan, run, plan.points[plan.runs == run])
        return slack

    def values(self, plan: Plan, run: int, model: int, names: Sequence[str], points: Floats) -> Floats:
        """[draw, point, name] under the plan's conditions."""
        return self._forecasters[model].values(*self._job(plan, run, model, names, points))

    def _slack_at(self, plan: Plan, run: int, points: Floats) -> Floats:
        limits = self.space.options.bounds
        names = [limit.name for limit in limits]
        values = np.concatenate([self.values(plan, run, model, names, points) for model in range(len(self._positions))])
        bounds = np.array([(limit.lower, limit.upper) for limit in limits]).T
        sizes = np.where(np.isfinite(bounds), np.abs(bounds), 0).max(axis=0)
        values = np.nan_to_num(values, nan=np.nan, posinf=np.nan, neginf=np.nan)
        sizes = np.where(sizes > 0, sizes, np.fmax.reduce(np.abs(values), axis=(0, 1), initial=1e-300))
        slack: Floats = np.minimum(values - bounds[0], bounds[1] - values).min(axis=0) / sizes
        return np.nan_to_num(slack, nan=-1.0)

    def _path(self, run: int) -> Floats:
        """The points at which a run's limits are checked: evenly spaced, closer at first, and at changes of inputs."""
        if run not in self._paths:
            start, end = self.space.experiment(run).start, self.space.runs[run].window[1]
            changes = self.space.changes(run)
            shares = np.append(np.linspace(0, 1, _STRETCHES * _CHECKS_PER_STRETCH + 1), np.logspace(-6, -1, 64))
            times = np.concatenate((start + shares * (end - start), changes, changes - 1e-9 * (end - start)))
            self._paths[run] = np.unique(times.clip(start, end))[:, None]
        return self._paths[run]

    def _job(
        self, plan: Plan, run: int, model: int, names: Sequence[str], points: Floats
    ) -> tuple[int, Experiment, Sequence[str], Floats | None, Floats]:
        """The arguments of a Forecaster's methods."""
        spec, experiment = self.space.problems[model].model.spec, self.experiment(plan, run, model)
        position, draws = self._positions[model][run], self.knowledge.draws[model]
        if spec.states:
            return position, experiment, names, points[:, 0], draws
        return position, _with_rows(spec, experiment, points, self.space.setting_names[run]), names, None, draws


def _mixers(space: Space, noise: Noise) -> Floats:
    """[assay, row, row]: L^-1, for the correlation L L' of the assay's names."""
    mixers = np.tile(np.eye(space.members.shape[1]), (len(space.assays), 1, 1))
    for mixer, assay in zip(mixers, space.assays, strict=True):
        count = len(assay.names)
        mixer[:count, :count] = np.linalg.inv(np.linalg.cholesky(noise.correlation(assay.names)))
    return mixers


def are_defined(rows: Floats) -> NDArray[np.bool_]:
    """[sample], for rows [sample, draw, row, width]: whether they can be squared and summed."""
    return np.asarray((np.abs(rows) < LARGEST_ROW).all(axis=(1, 2, 3)))


def _with_rows(model: Model, experiment: Experiment, points: Floats, settings: Sequence[str]) -> Experiment:
    """For a model without states: the experiment with these points [row, time and settings] for its data."""
    rows, inputs = np.arange(len(points)), {each.name for each in model.inputs}
    columns = tuple(Column(name, rows, points[:, axis]) for axis, name in enumerate(settings, 1) if name in inputs)
    return replace(experiment, times=points[:, 0], measurements=(), input_columns=columns)
