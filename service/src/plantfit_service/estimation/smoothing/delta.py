"""The delta method: how the estimates and the residuals respond to the noise in the data.

With weighted noise e, the smooths follow the data by S = A H^-1 A', where A is the Jacobian of the weighted data
by the coefficients and H the inner Hessian. With the outer Jacobian J, the parameters then move by
J^+ (I - S) e, and the residuals are (I - J J^+)(I - S) e. As a fit's errors ignore the bounds, these ignore the shapes.
"""

import numpy as np

from plantfit_service.estimation.smoothing.band import Factor
from plantfit_service.estimation.smoothing.profile import Profile
from plantfit_service.estimation.smoothing.redundancy import ACCURACY, decompose
from plantfit_service.estimation.smoothing.smoother import Smooth, Smoother
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats

_EXACT_UP_TO, _PROBES = 256, 64  # measurements in one experiment; beyond, the traces come from random probes


@frozen(eq=False)
class Response:
    """On the search scale, for sigmas that are right."""

    factor: Floats  # R [unknown, unknown]: the covariance is (R'R)^-1, and R is singular along what is undetermined
    errors: Floats  # [unknown]; infinite for one that is undetermined
    freedom: Floats  # [measurement], the variance of its weighted residual
    solved: bool  # whether the model's own solution comes near the data


class _Linearised:
    """One experiment. Columns are those of its unknowns, in the user's units."""

    def __init__(self, smoother: Smoother, smooth: Smooth) -> None:
        batch, points = smoother.batch, smoother.points
        self.batch, self._factor = batch, smoother.linearise(smooth)
        self._data, initial_slopes = points.kept_jacobian(), smooth.sensitivities[batch.pinned]
        sensitivities = self._factor.solve(-points.mixed, initial_slopes)
        self.jacobian = points.direct + self._data @ sensitivities

        self.start_by_parameters = sensitivities[list(batch.read_off.values())]
        self.start_by_data = (self._data @ smoother.free_modes(self._factor)).T
        self._points, self._initial_slopes = points, initial_slopes

    def full_jacobian(self) -> Floats:
        """The Jacobian with the initial values as parameters like any other, which shows what is determined."""
        batch, points = self.batch, self._points
        own = np.equal.outer(list(batch.read_off), batch.unknowns)
        held = Factor(points.band, np.array([*batch.pinned, *batch.read_off.values()], int), semidefinite=True)
        return np.asarray(
            points.direct + self._data @ held.solve(-points.mixed, np.vstack((self._initial_slopes, own)))
        )

    def unsmoothed(self, vectors: Floats) -> Floats:
        """(I - S) times vectors [measurement, any]."""
        return np.asarray(vectors - self._data @ self._factor.solve(self._data.T @ vectors))

    def left_variances(self) -> Floats:
        """The diagonal of (I - S)^2, or a seeded estimate of it."""
        count = len(self.jacobian)
        if count <= _EXACT_UP_TO:
            return np.asarray((self.unsmoothed(np.eye(count)) ** 2).sum(axis=1))
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (count, _PROBES))
        return np.asarray((self.unsmoothed(probes) ** 2).mean(axis=1))


def respond(profile: Profile, model_jacobian: Floats | None) -> Response:
    """At the profile's best point. The model's Jacobian, if there is one, says what the data determine."""
    slopes = profile.problem.unknowns.slopes(profile.values())
    parts = [_Linearised(*pair) for pair in zip(profile.smoothers, profile.best.smooths, strict=True)]
    jacobian = np.zeros((len(profile.sigmas), len(slopes)))
    for part in parts:
        jacobian[part.batch.span, part.batch.unknowns] = part.jacobian
    jacobian[:, profile.held] = 0.0

    def unsmoothed(vectors: Floats) -> Floats:
        return np.concatenate([part.unsmoothed(vectors[part.batch.span]) for part in parts])

    left, singular_values, right, norms = decompose(jacobian)
    passed = unsmoothed(left)
    gain = (right.T / singular_values / norms[:, None]) @ passed.T  # d values / d e
    for part in parts:
        read_off = list(part.batch.read_off)
        gain[read_off] = part.start_by_parameters @ gain[part.batch.unknowns]
        gain[read_off, part.batch.span] += part.start_by_data
    freedom = np.concatenate([part.left_variances() for part in parts])
    freedom += (left * (left @ (passed.T @ passed) - 2 * unsmoothed(passed))).sum(axis=1)
    full = _full_jacobian(profile, parts) if model_jacobian is None else model_jacobian
    _, singular_values, right, norms = decompose(full)
    errors = np.linalg.norm(gain, axis=1) / slopes
    errors[(np.square(right).sum(axis=0) < 1 - 10 * ACCURACY) | (errors == 0)] = np.inf
    factor = _factor(singular_values[:, None] * right * norms, gain) * slopes
    return Response(factor, errors, freedom.clip(0.0), model_jacobian is not None)


def _full_jacobian(profile: Profile, parts: list[_Linearised]) -> Floats:
    jacobian = np.zeros((len(profile.sigmas), len(profile.start)))
    for part in parts:
        jacobian[part.batch.span, part.batch.unknowns] = part.full_jacobian()
        for j, state in part.batch.read_off.items():
            if np.linalg.norm(jacobian[:, j]) * profile.sizes[state] < ACCURACY * profile.magnitude:
                jacobian[:, j] = 0.0  # rounding, which would pass for an effect once scaled
    return jacobian


def _factor(determined: Floats, gain: Floats) -> Floats:
    """R = L^-1 D, for the combinations D [rank, unknown] that the data determine, whose covariance is L L'."""
    factor = np.zeros((len(gain), len(gain)))
    if len(determined):
        _, spreads, directions = np.linalg.svd((determined @ gain).T, full_matrices=False)
        # A combination that the noise cannot move is one that the search does not estimate either.
        moved = spreads > ACCURACY
        factor[: moved.sum()] = directions[moved] @ determined / spreads[moved, None]
    return factor
