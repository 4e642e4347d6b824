"""SciPy alone: LSODA through odeint, its fastest door, and derivatives by differences."""

import math

import numpy as np
from scipy.integrate import odeint

from plantfit_service.model.graph import Kind
from tests.benchmarks.peers.base import ATOL, RTOL, Peer, PeerError, as_text

DIFFERENCE = RTOL ** (2 / 3)
_ARGUMENTS = {Kind.STATE: "y[{}]", Kind.TIME: "t", Kind.PARAMETER: "p[{}]", Kind.INPUT: "u[{}]"}


class Scipy(Peer):
    def __init__(self, problem):
        super().__init__(problem)
        if any(self.equations.algebraic):
            raise PeerError("it has no algebraic states")
        self.rates = self._function(self.equations.rates, math)
        self.ends = [(self._function(trial.initial, math), self._function(trial.outputs, np)) for trial in self.trials]
        self.pieces = [
            [self._piece(trial, *ends) for ends in zip(trial.edges, trial.edges[1:], strict=False)]
            for trial in self.trials
        ]

    def _function(self, roots, library):
        texts = self.translate(roots, lambda kind, number: _ARGUMENTS[kind].format(number), as_text)
        # The text is made from graph nodes, so it holds nothing but arithmetic.
        return eval(f"lambda y, t, p, u: [{', '.join(texts)}]", dict(vars(library)))  # noqa: S307

    def _piece(self, trial, begin, end):
        samples = np.flatnonzero((trial.times > begin) & (trial.times <= end))
        return np.unique([begin, *trial.times[samples], end]), samples, trial.levels(begin)

    def _rates(self, y, t, p, u):
        return self.rates(y.tolist(), t, p, u)

    def _predictions(self, point):
        p, found = self.problem.parameter_values(0, self.unknowns.to_values(point)).tolist(), []
        for trial, (initial, outputs), pieces in zip(self.trials, self.ends, self.pieces, strict=True):
            state = initial(None, trial.start, p, trial.levels(trial.start))
            table = np.tile(np.array(state, float), (len(trial.times), 1))
            for times, samples, levels in pieces:
                path = odeint(self._rates, state, times, (p, levels), rtol=RTOL, atol=ATOL, mxstep=100_000)
                table[samples], state = path[1 : 1 + len(samples)], path[-1]
            inputs = [series.at(trial.times) for series in trial.inputs]
            found.append(np.array(outputs(table.T, trial.times, p, inputs))[trial.output, trial.sample])
        return np.concatenate(found)

    def _jacobian(self, point, centre):
        steps = DIFFERENCE * np.where(self.unknowns.logarithmic | (point == 0), 1, np.abs(point))
        return np.transpose([self._predictions(point + step) - centre for step in np.diag(steps)]) / steps

    def predict(self, point):
        centre = self._predictions(point)
        return centre, self._jacobian(point, centre)

    def fit(self):
        """The optimiser asks for the Jacobian only where it last asked for the residuals."""
        latest = []

        def residuals(point):
            latest[:] = [self._predictions(point)]
            return (latest[0] - self.measured) * self.weights

        return self.minimise(residuals, jac=lambda point: self._jacobian(point, latest[0]) * self.weights[:, None])
