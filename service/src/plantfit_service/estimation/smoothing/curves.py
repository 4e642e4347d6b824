"""The smooths, the outputs along them, and the equation residuals, as trajectories."""

import numpy as np

from plantfit_service.estimation.smoothing.assembly import Depth
from plantfit_service.estimation.smoothing.basis import Basis
from plantfit_service.estimation.smoothing.batch import Batch
from plantfit_service.estimation.smoothing.points import Points, rows_between
from plantfit_service.estimation.smoothing.smoother import Smooth
from plantfit_service.model.spec import Floats
from plantfit_service.solver.simulate import Trajectory


def curves_at(batch: Batch, basis: Basis, smooth: Smooth, times: Floats) -> tuple[Trajectory, Trajectory]:
    """The states and outputs, and the equation residuals."""
    names, n = batch.spec.measurable, len(batch.algebraic)
    ranges = rows_between(0, batch.code.rows, len(times))
    points = Points(batch.code.pattern, basis, batch.inputs, times, ranges)
    points.parameters[:], points.slacks[:] = smooth.parameters, smooth.slacks
    points.assemble(smooth.coefficients, Depth.VALUES)
    table = points.residuals.reshape(len(times), -1)
    table[:, :n] *= np.where(batch.algebraic, 1, -1)
    # The sum of the splines is 1 only up to rounding.
    table[:, n : 2 * n] = table[:, n : 2 * n].clip(batch.limits.lower, batch.limits.upper)

    curves = Trajectory.of_values(batch.name, times, names, table[:, n:])
    return curves, Trajectory.of_values(batch.name, times, names[:n], table[:, :n])


def fine_times(basis: Basis) -> Floats:
    """The knots, and the times halfway between."""
    return np.union1d(basis.knots, (basis.knots[:-1] + basis.knots[1:]) / 2)
