"""Parameters that the model itself leaves undetermined.

A change of the parameters that leaves the model's solution as it is can still change how freely the smooths
follow the data. The search would run off along it, and the end of that road would seem well determined.
So the model's own Jacobian, by shooting, says what the data determine, and the search holds the rest still.
"""

import numpy as np
from scipy import linalg

from plantfit_service.errors import SolveError, StoppedError
from plantfit_service.estimation.smoothing.profile import Profile
from plantfit_service.model.spec import Floats
from plantfit_service.solver.columns import ByParameter

ACCURACY = 1e-7  # of the Jacobians of smoothing, which come from normal equations
_RTOL = 1e-8
_STRAY = 0.25  # of the data's variation about their means
_LEAST_PIVOT = 1e-3


def model_jacobian(profile: Profile) -> Floats | None:
    """[measurement, unknown] at the best point, weighted, in the user's units.

    None if there is no solution in time, or it strays from the data, as an unstable one may: its rank then says little.
    """
    problem, values = profile.problem, profile.values()
    measurements = problem.measurements
    jacobian, predictions = np.zeros((len(measurements), len(values))), np.empty(len(measurements))
    for batch in profile.batches:
        rows, column = np.unique(batch.rows - len(batch.algebraic), return_inverse=True)
        names, wrt = [batch.spec.measurable[row] for row in rows], [ByParameter(p) for p in batch.searched]
        run = profile.solver.prepare(batch.experiment, names, batch.times, wrt)
        run.job.rtol = _RTOL
        try:
            solution = run.solve(problem.parameter_values(batch.index, values))
        except (SolveError, StoppedError):
            return None
        own = np.arange(len(column)), column
        predictions[batch.span] = solution.values[own]
        jacobian[batch.span, batch.unknowns] = solution.sensitivities[own]
    weighted = measurements.values / profile.sigmas
    variation = sum(float(np.var(weighted[span]) * len(weighted[span])) for _, _, span in measurements.series)
    if np.linalg.norm(predictions / profile.sigmas - weighted) > np.sqrt(_STRAY * variation + 2 * profile.best.cost):
        return None
    return np.asarray(jacobian / profile.sigmas[:, None])


def decompose(jacobian: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """U, s, V' of the Jacobian with its columns scaled to length 1, cut at its rank; and the scales."""
    norms = np.linalg.norm(jacobian, axis=0)
    used = norms > 0
    left, singular_values, compact = np.linalg.svd(jacobian[:, used] / norms[used], full_matrices=False)
    kept = singular_values > 10 * ACCURACY
    right = np.zeros((kept.sum(), len(norms)))
    right[:, used] = compact[kept]
    return left[:, kept], singular_values[kept], right, np.where(used, norms, 1.0)


def choose_held(jacobian: Floats, profile: Profile) -> list[int]:
    """As few searched unknowns as stop every move that the Jacobian does not see; those already held, if they do."""
    right = decompose(jacobian)[2]
    if len(right) == jacobian.shape[1]:
        return []
    unseen = np.eye(jacobian.shape[1]) - right.T @ right
    unseen[:, profile.read_off] = 0.0
    triangle, order = linalg.qr(unseen, mode="r", pivoting=True)
    count = int((np.abs(triangle.diagonal()) > _LEAST_PIVOT).sum())
    if count == len(profile.held) and (not count or linalg.svdvals(unseen[:, profile.held])[-1] > _LEAST_PIVOT):
        return profile.held
    return sorted(map(int, order[:count]))
