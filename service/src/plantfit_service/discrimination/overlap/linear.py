"""The linear overlap (Lorenz et al. 2006, equation 2.15), and its maximum by damped Gauss-Newton.

A measurement with misfit r and deviation sigma meets a model with variance V = sum of J_j^2 v_j there. Their overlap is

    F = sqrt(2 sigma sqrt(V) / (sigma^2 + V)) exp(-r^2 / (2 (sigma^2 + V))) = exp(-a^2 - b^2),

with a = r / sqrt(2 (sigma^2 + V)) and b^2 = ln cosh(ln(sqrt(V) / sigma)) / 2. The sum of F thus has the gradient of a
least-squares problem in a and b with the weights F, whose Gauss-Newton step the search takes.
"""

import numpy as np

from plantfit_service.discrimination.overlap.evaluator import Evaluator
from plantfit_service.discrimination.overlap.result import Estimate, Scatter
from plantfit_service.errors import SolveError, StoppedError
from plantfit_service.frozen import frozen
from plantfit_service.inference.quantiles import half_width
from plantfit_service.model.spec import Floats

_MAX_ITERATIONS = 500
_TRUNCATION = 1e-6  # of the largest singular value, once the columns have length 1
_CONVERGED, _LEVEL = 1e-8, 1e-5  # promised gains in the mean overlap: at the end, and at most if no step helps
_LEAST_DAMPING, _MOST_DAMPING = 1e-8, 1e8
_FLOOR = 1e-14  # of the starting variance. At exactly 0 the slope of F is infinite.


@frozen(eq=False)
class Position:
    """`vector` holds the means and then the variances v. Misfits and V are in units of each measurement's sigma."""

    vector: Floats
    predictions: Floats
    jacobian: Floats
    misfits: Floats
    variances: Floats
    overlaps: Floats


def linear_overlap(misfits: Floats, variances: Floats) -> Floats:
    """F, for r and V in units of sigma."""
    likeness = np.sqrt(2 * np.sqrt(variances) / (1 + variances))
    return np.asarray(likeness * np.exp(-(misfits**2) / (2 * (1 + variances))))


def position_at(evaluator: Evaluator, vector: Floats) -> Position:
    problem, (means, variances) = evaluator.problem, np.split(vector, 2)
    predictions, jacobian = evaluator.linearise(problem.unknowns.to_values(means))
    data = problem.measurements
    with np.errstate(over="ignore", invalid="ignore"):
        misfits, total = (predictions - data.values) / data.sigmas, jacobian**2 @ variances / data.sigmas**2
        return Position(vector, predictions, jacobian, misfits, total, np.nan_to_num(linear_overlap(misfits, total)))


def gauss_newton_system(evaluator: Evaluator, at: Position) -> tuple[Floats, Floats]:
    """The residuals sqrt(F) (a, b), and sqrt(F) times their derivatives by the vector. d sum(F) = -2 J'r."""
    (means, variances), sigmas = np.split(at.vector, 2), evaluator.problem.measurements.sigmas[:, None]
    bend = evaluator.bend(evaluator.problem.unknowns.to_values(means), at.jacobian, 2 * at.jacobian * variances)
    live = at.overlaps > 0
    r, v, weights = at.misfits[live, None], at.variances[live, None], np.sqrt(at.overlaps[live, None])
    dr = (np.hstack((at.jacobian, np.zeros_like(bend))) / sigmas)[live]
    dv = (np.hstack((bend, at.jacobian**2)) / sigmas**2)[live]
    a = r / np.sqrt(2 * (1 + v))
    da = dr / np.sqrt(2 * (1 + v)) - a * dv / (2 * (1 + v))
    u = np.log(v) / 2
    b = np.sign(u) * np.sqrt(np.log1p(2 * np.sinh(u / 2) ** 2) / 2)
    db = np.divide(np.tanh(u), 4 * b, out=np.full_like(u, 0.5), where=b != 0) * dv / (2 * v)
    return np.vstack((weights * a, weights * b))[:, 0], np.vstack((weights * da, weights * db))


def maximise_linear(evaluator: Evaluator, values: Floats, errors: Floats) -> Estimate:
    """Searches from the fit's `values` twice: with its standard `errors` as spreads, and with ones like the noise."""
    problem, means = evaluator.problem, evaluator.problem.unknowns.to_point(values)
    effects = np.mean((evaluator.linearise(values)[1] / problem.measurements.sigmas[:, None]) ** 2, axis=0)
    matching = np.divide(1, len(means) * effects, out=np.zeros_like(effects), where=effects > 0)
    standard = (errors / problem.unknowns.slopes(values)) ** 2
    standard = np.where(np.isfinite(standard) & (standard > 1e-6 * matching), standard, matching)
    ends = [_Search(evaluator, matching).run(np.concatenate((means, start))) for start in (standard, matching)]
    best, converged = max(ends, key=lambda end: end[0].overlaps.mean() + _LEVEL * end[1])
    means, variances = np.split(best.vector, 2)
    scatter = Scatter(means, np.sqrt(np.where(variances > _FLOOR * matching, variances, 0.0)))
    reach = half_width(problem.options.confidence, 0) * np.sqrt(best.variances) * problem.measurements.sigmas
    average = best.predictions
    return Estimate(scatter, converged, best.overlaps, average, average - reach, average + reach)


class _Search:
    """Keeps the means within their bounds, and the variances above their floor."""

    def __init__(self, evaluator: Evaluator, variances: Floats) -> None:
        lower, upper = evaluator.problem.unknowns.point_bounds()
        self.evaluator, self.damping = evaluator, 1e-2
        self.lower = np.concatenate((lower, _FLOOR * variances))
        self.upper = np.concatenate((upper, np.full(len(upper), np.inf)))

    def run(self, start: Floats) -> tuple[Position, bool]:
        """The best position, and whether it is a maximum."""
        at = position_at(self.evaluator, start)
        try:
            for _ in range(_MAX_ITERATIONS):
                residuals, jacobian = gauss_newton_system(self.evaluator, at)
                slope = -residuals @ jacobian
                free = ~(((at.vector <= self.lower) & (slope < 0)) | ((at.vector >= self.upper) & (slope > 0)))
                gain = slope @ _damped_step(residuals, jacobian * free, 0.0) / len(at.overlaps)
                if gain < _CONVERGED:
                    return at, True
                if (following := self._advance(at, residuals, jacobian * free)) is None:
                    return at, bool(gain < _LEVEL)
                at = following
        except (SolveError, StoppedError):
            pass  # the position reached still has its overlap
        return at, False

    def _advance(self, at: Position, residuals: Floats, jacobian: Floats) -> Position | None:
        while self.damping < _MOST_DAMPING:
            step = self._bounded_step(at.vector, residuals, jacobian)
            if best := self._improved(at, at.vector + step):
                self.damping = max(self.damping / 5, _LEAST_DAMPING)
                # The weights F overstate the curvature, so a step tends to fall short.
                while longer := self._improved(best, at.vector + (step := 2 * step)):
                    best = longer
                return best
            self.damping *= 10
        return None

    def _bounded_step(self, vector: Floats, residuals: Floats, jacobian: Floats) -> Floats:
        """An entry that would cross its bound stops there, and the others are solved for again."""
        pinned, step = np.zeros(len(vector), bool), np.zeros(len(vector))
        while True:
            rest = _damped_step(residuals + jacobian @ (step * pinned), jacobian * ~pinned, self.damping)
            wanted = np.where(pinned, step, rest)
            step = wanted.clip(self.lower - vector, self.upper - vector)
            if not (crossing := np.abs(step - wanted) > 0).any():
                return step
            pinned |= crossing

    def _improved(self, known: Position, vector: Floats) -> Position | None:
        try:
            trial = position_at(self.evaluator, vector.clip(self.lower, self.upper))
        except SolveError:
            return None
        return trial if trial.overlaps.sum() > known.overlaps.sum() else None


def _damped_step(residuals: Floats, jacobian: Floats, damping: float) -> Floats:
    """Minimises |r + J d|^2 + damping |D d|^2 over the directions that the truncated SVD keeps. D has J's norms."""
    norms = np.linalg.norm(jacobian, axis=0)
    step, used = np.zeros(len(norms)), norms > 0
    if used.any():
        left, singular, right = np.linalg.svd(jacobian[:, used] / norms[used], full_matrices=False)
        kept = singular > _TRUNCATION * singular[0]
        gains = singular[kept] / (singular[kept] ** 2 + damping)
        step[used] = -(gains * (residuals @ left[:, kept])) @ right[kept] / norms[used]
    return step
