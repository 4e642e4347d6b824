"""What is known before the plan: the data's information, and the parameter values that it leaves plausible."""

import numpy as np
from scipy import special

from plantfit_service.design.basis import basis_of, compress
from plantfit_service.design.grids import latin_hypercube
from plantfit_service.design.noise import Noise, prior_rows
from plantfit_service.design.noise_estimate import estimate_noise
from plantfit_service.design.refusals import refuse_unsupported
from plantfit_service.design.space import Space
from plantfit_service.errors import InputError, SolveError
from plantfit_service.estimation.problem import Problem
from plantfit_service.findings import Finding
from plantfit_service.frozen import frozen
from plantfit_service.inference.forecast import Forecast, Forecaster, accuracy_of
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop

LARGEST_ROW = 1e100


@frozen(eq=False)
class Knowledge:
    """The tuples have an entry for the model, and one for any rival."""

    noise: Noise
    draws: tuple[Floats, ...]  # [draw, unknown], in the user's units
    rows: tuple[Floats, ...]  # [draw, row, unknown]: weighted, with the J'J of the data and the priors
    findings: tuple[Finding, ...] = ()


def nominal_knowledge(space: Space, stop: Stop) -> Knowledge:
    """At the request's parameter values, as a single draw."""
    for problem in space.problems:
        refuse_unsupported(problem)
    draws = tuple(problem.unknowns.start[None] for problem in space.problems)
    measured = [Forecaster(problem, stop).measured(each) for problem, each in zip(space.problems, draws, strict=True)]
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            noise = estimate_noise(space.problems[0], measured[0])
            rows = tuple(_rows(*each, noise) for each in zip(space.problems, measured, draws, strict=True))
            if not _are_usable(rows):
                raise FloatingPointError
    except FloatingPointError:
        raise InputError(
            "noise", "over their sigmas, the data, the priors or the model's values are too large"
        ) from None
    return Knowledge(noise, draws, rows, noise.findings)


def _rows(problem: Problem, measured: Forecast, draws: Floats, noise: Noise) -> Floats:
    weighted = noise.weigh(problem, measured.values, measured.first)
    return np.array([compress(rows) for rows in np.concatenate((weighted, prior_rows(problem, draws)), axis=1)])


def draw_parameters(space: Space, nominal: Knowledge) -> tuple[Floats, ...]:
    """[draw, unknown] for each model, normal on the search scale and cut off at the bounds.

    A Latin hypercube, corrected to the exact covariance, covers it with few draws. What today's data leave
    undetermined has no covariance, and stays where it is.
    """
    rng, count, draws = np.random.default_rng(space.options.seed), space.options.draws, []
    for problem, rows in zip(space.problems, nominal.rows, strict=True):
        unknowns, basis = problem.unknowns, basis_of(rows[0], accuracy_of(problem))
        if len(unknowns) and not basis.rank:
            raise InputError("design.draws", "needs data or priors, to give the parameters a covariance")
        normal = special.ndtri(latin_hypercube(count, basis.rank, rng))
        if count > basis.rank:
            left, _, right = np.linalg.svd(normal, full_matrices=False)
            normal = np.sqrt(count) * left @ right
        draws.append(unknowns.to_values(unknowns.to_point(unknowns.start) + normal @ basis.root.T))
    return tuple(draws)


def knowledge_at(space: Space, noise: Noise, draws: tuple[Floats, ...], stop: Stop) -> Knowledge | None:
    """None if the data cannot be simulated at these draws."""
    try:
        rows = tuple(
            _rows(problem, Forecaster(problem, stop).measured(each), each, noise)
            for problem, each in zip(space.problems, draws, strict=True)
        )
    except SolveError:
        return None
    return Knowledge(noise, draws, rows) if _are_usable(rows) else None


def _are_usable(rows: tuple[Floats, ...]) -> bool:
    return all((np.abs(each) < LARGEST_ROW).all() for each in rows)
