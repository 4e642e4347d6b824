"""Names what the data do fix among parameters that they cannot fix one by one: a*b, a + b, K1/K3."""

from typing import NamedTuple

import numpy as np

from plantfit_service.errors import InputError, SolveError, StoppedError
from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.result import Fit
from plantfit_service.findings import spell_sum
from plantfit_service.inference.rank import Inverse
from plantfit_service.model.spec import Floats, Indices
from plantfit_service.stop import Stop

_MOST_NAMED = 20  # undetermined unknowns; combinations of more would tell nobody anything
_ROUNDING = 2e-3  # of a coefficient, to a multiple of a half
_PROBE = 0.1  # the relative move that tells a product from a sum


class Combinations(NamedTuple):
    texts: tuple[str, ...] = ()
    local: bool = False  # whether they are known to hold only near the estimates


def name_combinations(fit: Fit, inverse: Inverse, stop: Stop | None) -> Combinations:
    """Takes the complement of the null space in the values and in their logarithms, and keeps the simpler."""
    chosen = np.flatnonzero(inverse.undetermined & (inverse.norms > 0))
    if not 1 < len(chosen) <= _MOST_NAMED:
        return Combinations()
    _, sizes, axes = np.linalg.svd(inverse.null_space[:, chosen])
    rank = int((sizes > 0.5).sum())
    if rank in (0, len(chosen)):
        return Combinations()
    values, names = fit.values[chosen], [fit.problem.unknowns.names[j] for j in chosen]
    scales = inverse.norms[chosen] / fit.problem.unknowns.slopes(fit.values)[chosen]
    fixed, pivots = _echelon(axes[rank:])
    sums = fixed * scales / scales[pivots, None]
    if not values.all():
        return Combinations(tuple(_sum(row, names) for row in sums), not _is_simple(sums))
    powers = sums * values / values[pivots, None]
    as_product = _is_simple(powers) or not _is_simple(sums)
    if _is_simple(powers) and _is_simple(sums):
        move = axes[0] / scales / values
        as_product = _follows_products(fit, chosen, _PROBE * move / np.abs(move).max(), stop)
    texts = tuple(_product(row, names) for row in powers) if as_product else tuple(_sum(row, names) for row in sums)
    return Combinations(texts, not _is_simple(powers if as_product else sums))


def _echelon(rows: Floats) -> tuple[Floats, list[int]]:
    """The same row space, where each row has a leading 1 in a column of its own; and those columns."""
    rows, pivots = rows.copy(), []
    for k in range(len(rows)):
        strengths = np.abs(rows[k:]).max(axis=0)
        column = int((strengths > 0.01 * strengths.max()).argmax())
        other = k + int(np.abs(rows[k:, column]).argmax())
        rows[[k, other]] = rows[[other, k]]
        lead = rows[k] / rows[k, column]
        rows -= np.outer(rows[:, column], lead)
        rows[k] = lead
        pivots.append(column)
    return np.where(np.abs(rows) > 1e-4, rows, 0.0), pivots


def _is_simple(rows: Floats) -> bool:
    halves = 2 * rows[rows != 0]
    return bool(
        ((np.abs(halves - halves.round()) < 2 * _ROUNDING) & (np.abs(halves) < 9) & (halves.round() != 0)).all()
    )


def _follows_products(fit: Fit, chosen: Indices, move: Floats, stop: Stop | None) -> bool:
    """At a = b, a*b and a + b look alike to first order. A finite move tells them apart."""
    objective, changes = Objective(fit.problem, stop and stop.final), []
    for factors in (np.exp(move), 1 + move):
        values = fit.values.copy()
        values[chosen] *= factors
        try:
            predictions = objective.evaluate(fit.problem.unknowns.to_point(values)).predictions
        except (SolveError, InputError, StoppedError):
            predictions = np.full(len(objective.measured), np.inf)
        changes.append(np.linalg.norm((predictions - fit.minimum.predictions) * objective.weights))
    return bool(changes[0] <= changes[1])


def _rounded(value: float) -> float:
    half = round(2 * value) / 2
    return half if half and abs(value - half) < _ROUNDING else value


def _product(powers: Floats, names: list[str]) -> str:
    terms = sorted(
        ((power < 0, name, f"{_rounded(abs(power)):.3g}") for power, name in zip(powers, names, strict=True) if power),
        key=lambda term: term[0],
    )
    return "".join(
        f"{'/' if below else '*'}{name}{'' if power == '1' else f'^{power}'}" for below, name, power in terms
    )[1:]


def _sum(weights: Floats, names: list[str]) -> str:
    return spell_sum(map(_rounded, weights), names)
