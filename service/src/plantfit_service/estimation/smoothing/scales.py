"""What makes the equations of different states comparable with each other and with the data, whatever the units."""

from collections.abc import Sequence

import numpy as np

from plantfit_service.estimation.smoothing.assembly import Depth
from plantfit_service.estimation.smoothing.basis import Basis
from plantfit_service.estimation.smoothing.batch import Batch
from plantfit_service.estimation.smoothing.points import Points, rows_between
from plantfit_service.model.spec import Floats

_STIFFEST = 100.0


def state_sizes(tables: Sequence[Floats], fallback: Floats) -> Floats:
    """[state], the root mean square of the coefficients [spline, state] of all experiments, unless that is 0."""
    sizes = np.sqrt(np.mean(np.concatenate(tables) ** 2, axis=0))
    return np.where(sizes > 0, sizes, fallback)


def state_sigmas(batches: Sequence[Batch], sigmas: Floats, sizes: Floats) -> Floats:
    """[state]: a measured state's median sigma. Any other gets the same share of its size as the data have."""
    rows = np.concatenate([batch.rows for batch in batches]) - len(sizes)
    measured = np.concatenate([batch.measured for batch in batches])
    medians = {row: np.median(sigmas[rows == row]) for row in np.unique(rows)}
    precisions = [np.sqrt(np.mean(measured[rows == row] ** 2)) / sigma for row, sigma in medians.items()]
    return np.array([medians.get(state, size / (max(precisions) or 1.0)) for state, size in enumerate(sizes)])


def _reaches(batch: Batch, basis: Basis, coefficients: Floats, parameters: Floats, sigmas: Floats) -> Floats:
    """[Gauss point, state], how far each rate or equation moves when every state moves by its sigma."""
    nodes = basis.quadrature[0]
    points = Points(batch.code.pattern, basis, batch.inputs, nodes, rows_between(0, len(sigmas), len(nodes)))
    points.parameters[:], points.scales[:] = parameters, sigmas
    points.assemble(coefficients, Depth.VALUES)
    return np.nan_to_num(points.reaches.reshape(len(nodes), -1), posinf=0.0)


def equation_weights(batch: Batch, basis: Basis, coefficients: Floats, parameters: Floats, sigmas: Floats) -> Floats:
    """[state], at a penalty weight of 1: sqrt(T) / sigma for an experiment of length T.

    An algebraic equation counts as a rate that would close its gap between one measurement and the next. A stiff
    rate counts for no more than one that is _STIFFEST times as fast, or its rounding errors would drown the data.
    """
    length = basis.knots[-1] - basis.knots[0]
    gap = length / len(np.unique(batch.times))
    reach = np.median(_reaches(batch, basis, coefficients, parameters, sigmas), axis=0)
    of_equations = gap * np.where(reach > 0, reach, sigmas)
    return np.asarray(
        np.sqrt(length) / np.where(batch.algebraic, of_equations, np.hypot(sigmas, gap * reach / _STIFFEST))
    )
