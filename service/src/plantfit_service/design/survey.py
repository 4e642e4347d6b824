"""What all allowed measurements together could determine."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plantfit_service.design.basis import Basis, basis_of, compress
from plantfit_service.design.knowledge import LARGEST_ROW, Knowledge, draw_parameters, knowledge_at
from plantfit_service.design.plan import Plan
from plantfit_service.design.sampler import Sampler, are_defined
from plantfit_service.design.space import Space
from plantfit_service.errors import InputError, SolveError
from plantfit_service.estimation.problem import Problem
from plantfit_service.findings import Finding
from plantfit_service.frozen import frozen
from plantfit_service.inference.forecast import Forecast, accuracy_of
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop

_SURVEYED_TRIALS = 12


@frozen(eq=False)
class Reach:
    """For one model. `basis` is in relative terms: an unknown, on its search scale, over its entry in `sizes`."""

    basis: Basis
    sizes: Floats

    @property
    def root(self) -> Floats:
        """[unknown, rank] on the search scale, under which the data and a plan of average samples have unit J'J."""
        return np.asarray(self.sizes[:, None] * self.basis.root)


def trial_shares(space: Space) -> Floats:
    """[trial, run, condition]. After the first few, each run has trials of its own."""
    rng, model, starts = np.random.default_rng(space.options.seed), space.problems[0].model.spec, space.options.starts
    trials = [space.conditions.trials(model, space.experiment(-1), starts, rng) for _ in space.runs]
    return np.stack(trials, axis=1)


def survey(space: Space, nominal: Knowledge, stop: Stop) -> tuple[tuple[Reach, ...], Plan]:
    """Each model's reach, and the grid under some conditions at which the models can be solved."""
    sampler, pools, errors = Sampler(space, nominal, stop), [], []
    for shares in trial_shares(space):
        grid = replace(space.grid, shares=shares)
        try:
            rows = sampler.rows(grid, _values_and_slopes)
        except SolveError as error:
            errors.append(error)
            continue
        if len(rows := rows[are_defined(rows)]):
            pools.append((compress(rows.reshape(-1, rows.shape[-1])) * math.sqrt(space.samples / len(rows)), grid))
        if len(pools) == _SURVEYED_TRIALS:
            break
    if not pools:
        cause = f"at every allowed sample, the model is undefined or above {LARGEST_ROW:g} sigmas"
        raise errors[0] if errors else InputError("design.window", cause)
    # Conditions under which the process runs away must not drown the others.
    lengths = np.array([np.linalg.norm(rows[:, 0]) for rows, _ in pools]) + 1e-300
    weights = np.minimum(np.median(lengths[lengths >= 1e-9 * np.median(lengths)]) / lengths, 1) / math.sqrt(len(pools))
    pool = np.vstack([weight * rows for weight, (rows, _) in zip(weights, pools, strict=True)])
    parts = np.split(pool, np.cumsum([1 + len(problem.unknowns) for problem in space.problems]), axis=1)
    reaches = (_reach(*each) for each in zip(space.problems, nominal.rows, parts, strict=False))
    return tuple(reaches), pools[0][1]


def _values_and_slopes(forecasts: Sequence[Forecast], sigmas: Floats) -> Floats:
    parts = [part for forecast in forecasts for part in (forecast.values[..., None], forecast.first)]
    return np.asarray(np.concatenate(parts, axis=-1) / sigmas[..., None])


def _reach(problem: Problem, known: Floats, pool: Floats) -> Reach:
    """`pool` [row, 1 + unknown] has the weighted values, then their derivatives.

    A value of zero has no size of its own. It gets the change that would move the measurements by their own size.
    """
    unknowns, accuracy = problem.unknowns, accuracy_of(problem)
    rows, signal = np.vstack((known[0], pool[:, 1:])), float(np.linalg.norm(pool[:, 0])) or 1.0
    effects = np.linalg.norm(rows, axis=0)
    sizes = np.where(unknowns.logarithmic, 1.0, np.abs(unknowns.start))
    sizes = np.where(sizes > 0, sizes, signal / np.where(effects > 0, effects, signal))
    felt = ~unknowns.logarithmic | (effects > accuracy * signal)
    return Reach(basis_of(rows * sizes * felt, accuracy), sizes)


def uncertain_knowledge(space: Space, nominal: Knowledge, grid: Plan, stop: Stop) -> Knowledge:
    """At draws from today's covariance, less those at which the data or the grid cannot be simulated."""
    draws, kept = draw_parameters(space, nominal), []
    for position in range(space.options.draws):
        one = knowledge_at(space, nominal.noise, tuple(each[position : position + 1] for each in draws), stop)
        if one and _can_simulate(Sampler(space, one, stop), grid):
            kept.append(one)
    lost, findings = space.options.draws - len(kept), list(nominal.findings)
    advice = 'Give the parameters bounds, priors, or scale = "log".'
    if 2 * lost > space.options.draws:
        raise InputError("design.draws", f"the model cannot be solved at {lost} of the draws. {advice}")
    if lost:
        message = f"The model cannot be solved at {lost} of the {space.options.draws} draws, which are left out."
        findings.append(Finding("TOO_UNCERTAIN", f"{message} {advice}"))
    unknowns = space.problems[0].unknowns
    if names := tuple(np.array(unknowns.names)[(draws[0] * unknowns.start < 0).any(axis=0)].tolist()):
        message = f"Some draws of {', '.join(names)} have the other sign, and the plan serves those too."
        findings.append(Finding("TOO_UNCERTAIN", f"{message} Is that physical? {advice}", names))
    return Knowledge(
        nominal.noise,
        tuple(np.concatenate(each) for each in zip(*(one.draws for one in kept), strict=True)),
        tuple(np.concatenate(each) for each in zip(*(one.rows for one in kept), strict=True)),
        tuple(findings),
    )


def _can_simulate(sampler: Sampler, grid: Plan) -> bool:
    try:
        return bool(are_defined(sampler.rows(grid, _values_and_slopes)).any())
    except SolveError:
        return False
