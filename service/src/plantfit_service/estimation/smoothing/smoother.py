"""The inner problem: the smooths of one experiment that balance its data against the model, at given parameters."""

import math

import numpy as np

from plantfit_service.errors import SolveError
from plantfit_service.estimation.smoothing.assembly import Depth
from plantfit_service.estimation.smoothing.band import Factor, IndefiniteError, multiply
from plantfit_service.estimation.smoothing.basis import Basis
from plantfit_service.estimation.smoothing.batch import Batch
from plantfit_service.estimation.smoothing.points import Points, rows_between
from plantfit_service.estimation.smoothing.shapes import Shapes
from plantfit_service.frozen import frozen
from plantfit_service.model.equations import rate_field
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop

_NEAR = 0.03  # the share of the cost that a step promises, below which second derivatives help
_ROUNDING_GAIN = 1e-8  # the share below which steps that no longer shrink are rounding
_MEMORY = 3  # a step must beat the worst of so many costs, since one along the model's solutions leaves them at first
_SHORTEST_STEP = 1e-10


@frozen(eq=False)
class Weights:
    sigmas: Floats  # [measurement]
    state_sigmas: Floats  # [state], as are the rest
    equations: Floats
    slacks: Floats  # over which the model's corners are rounded


@frozen(eq=False)
class Smooth:
    """A solution of the inner problem. Derivatives are by the searched parameters, in the user's units."""

    parameters: Floats
    slacks: Floats
    coefficients: Floats
    sensitivities: Floats  # [coefficient, searched]
    residuals: Floats  # [measurement], (fitted - measured) / sigma
    jacobian: Floats  # [measurement, searched]
    equation_residuals: Floats  # [Gauss point, state], weighted


class Smoother:
    """Minimises |(fitted - measured) / sigma|^2 + the integral of |weight * (x' - f)|^2 over the coefficients."""

    def __init__(self, batch: Batch, basis: Basis, sizes: Floats, stop: Stop) -> None:
        self.batch, self.basis, self.steps, self._stop = batch, basis, 0, stop
        self._count, self._n = len(batch.times), len(sizes)
        nodes = basis.quadrature[0]
        self._times = np.concatenate((batch.times, nodes))
        self._rows = np.concatenate((batch.rows[:, None] + np.arange(2), rows_between(0, self._n, len(nodes))))
        self.points = Points(
            batch.code.pattern, basis, batch.inputs, self._times, self._rows, self._count, batch.searched
        )
        self.points.targets[: self._count] = batch.measured
        self.shapes = Shapes(basis, batch.limits, batch.start_limits, sizes, batch.pinned)

    def weigh(self, weights: Weights) -> None:
        self.weights, self.points.slacks[:] = weights, weights.slacks
        self.points.weights[: self._count] = 1 / weights.sigmas
        self.points.weights[self._count :] = np.outer(np.sqrt(self.basis.quadrature[1]), weights.equations).ravel()

    def solve(self, parameters: Floats, guess: Floats, tolerance: float, patience: int) -> Smooth:
        """Iterates until a step would change the weighted residuals by less than the tolerance.

        The derivatives follow from the implicit function theorem: the gradient by the coefficients stays
        zero, so dc/dp = -H^-1 d(gradient)/dp with the exact Hessian H. Raises SolveError or StoppedError.
        """
        points = self.points
        points.parameters[:] = parameters
        initial, initial_slopes = self.batch.initial_states(parameters)
        guess = guess.copy()
        guess[self.batch.pinned] = initial
        with np.errstate(all="ignore"):
            coefficients, step, factor = self._search(self.shapes.project(guess), tolerance, patience)
            sensitivities = factor.solve(-points.mixed, initial_slopes)
        by_coefficients = points.kept_jacobian()
        return Smooth(
            parameters,
            points.slacks.copy(),
            self.shapes.project(coefficients + step),
            sensitivities,
            points.residuals[: self._count] + by_coefficients @ step,
            points.direct + by_coefficients @ sensitivities,
            points.residuals[self._count :].reshape(-1, self._n).copy(),
        )

    def _search(self, coefficients: Floats, tolerance: float, patience: int) -> tuple[Floats, Floats, Factor]:
        """The last point assembled, the negligible step from it, and the factor of its Hessian."""
        costs, last_gain = [self._assemble(coefficients)], math.inf
        if costs[0] == math.inf:
            raise self._undefined()
        self.shapes.tighten(self.points.band[:, 0] + self.basis.flatten(self.weights.state_sigmas**-2))
        for iteration in range(patience):
            self._stop.check()
            exact = last_gain < _NEAR * costs[-1]
            step, factor, gain = self._step(coefficients, exact)
            if gain <= tolerance**2 or 0.25 * last_gain < gain < _ROUNDING_GAIN * costs[-1]:
                if not exact:
                    step, factor, _ = self._step(coefficients, exact=True)
                return coefficients, step, factor
            length, allowed = 1.0, max(costs[-_MEMORY:]) + _ROUNDING_GAIN * costs[-1]
            while (cost := self._assemble(coefficients + length * step)) > allowed - 1e-4 * length * gain:
                length *= 0.3
                if length < _SHORTEST_STEP:
                    raise self._unsettled(coefficients, iteration)
            coefficients, last_gain = coefficients + length * step, gain
            costs.append(cost)
        raise self._unsettled(coefficients, patience)

    def _assemble(self, coefficients: Floats) -> float:
        """The cost; infinite where it or its derivatives are undefined."""
        points = self.points
        points.assemble(coefficients, Depth.NEWTON)
        cost = float(points.residuals @ points.residuals) + self.shapes.energy(coefficients)
        return cost if math.isfinite(cost + points.band[:, 0].sum()) else math.inf

    def _step(self, coefficients: Floats, exact: bool) -> tuple[Floats, Factor, float]:
        """Newton's step if `exact` and that leads downhill, else Gauss-Newton's; its factor; and its gain d'Hd."""
        self.steps += 1
        band = self.points.band + self.points.curvature if exact else self.points.band
        if exact and not math.isfinite(band.sum()):
            return self._step(coefficients, exact=False)
        try:
            step, factor = self.shapes.step(coefficients, band, self.points.gradient, semidefinite=not exact)
        except IndefiniteError:
            if exact:
                return self._step(coefficients, exact=False)
            raise self._unsettled(coefficients, 0) from None
        return step, factor, abs(float(step @ multiply(band, step)))

    def linearise(self, smooth: Smooth) -> Factor:
        """Leaves the points assembled at a smooth. Gives the factor of Gauss-Newton's Hessian, without the shapes."""
        self.points.parameters[:] = smooth.parameters
        self.points.assemble(smooth.coefficients, Depth.GAUSS_NEWTON)
        return Factor(self.points.band, self.batch.pinned, semidefinite=True)

    def free_modes(self, factor: Factor) -> Floats:
        """[coefficient, read off], H^-1 e: how the smooths yield to a pull on each initial value that is read off."""
        pulls = np.zeros((self.basis.size, len(self.batch.read_off)))
        pulls[list(self.batch.read_off.values()), np.arange(pulls.shape[1])] = 1.0
        return factor.solve(pulls)

    def equation_residuals(self, coefficients: Floats) -> Floats:
        """[Gauss point, state], weighted, at the parameters last used."""
        self.points.assemble(coefficients, Depth.VALUES)
        return self.points.residuals[self._count :].reshape(-1, self._n).copy()

    def _undefined(self) -> SolveError:
        broken = ~np.isfinite(self.points.residuals)
        if not broken.any():
            return SolveError(
                self.batch.name, self.basis.knots[0], "the model's derivatives along the smooths overflow"
            )
        time, place = self._locate(int(broken.argmax()))
        remedy = "if a state has left its range, give it a shape under [smoothing]"
        return SolveError(self.batch.name, time, f"{place} is not finite along the smooths; {remedy}")

    def _unsettled(self, coefficients: Floats, steps: int) -> SolveError:
        self.points.assemble(coefficients, Depth.VALUES)
        time, place = self._locate(self._count + int(np.abs(self.points.residuals[self._count :]).argmax()))
        cause = f"the smooths have not converged after {steps} steps, and fit {place} worst here"
        return SolveError(self.batch.name, time, f"{cause}; try other starting values, or shooting")

    def _locate(self, residual: int) -> tuple[float, str]:
        spec = self.batch.spec
        if residual < self._count:
            return self._times[residual], spec.measurable[self.batch.rows[residual] - self._n]
        node, index = divmod(residual - self._count, self._n)
        return self._times[self._count + node], rate_field(spec.states[index].name, spec.states[index].algebraic)
