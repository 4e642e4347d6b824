"""pydiffsol, with forward sensitivities under error control. Inputs are written into each experiment's code."""

import numpy as np
import pydiffsol

from plantfit_service.model.graph import Kind
from tests.benchmarks.peers.base import ATOL, RTOL, Peer, PeerError, as_text


class Diffsol(Peer):
    def __init__(self, problem, method):
        super().__init__(problem)
        self.odes = []
        for trial in self.trials:
            if len(trial.edges) > 2:
                raise PeerError("it has no input series")
            ode = pydiffsol.Ode(
                self._code(trial), matrix_type=pydiffsol.nalgebra_dense, ode_solver=getattr(pydiffsol, method)
            )
            ode.rtol, ode.atol, ode.sens_rtol, ode.sens_atol, ode.t0 = RTOL, ATOL, RTOL, ATOL, trial.start
            self.odes.append(ode)

    def predict(self, point):
        values, slopes = [], []
        for trial, ode in zip(self.trials, self.odes, strict=True):
            try:
                solution = ode.solve_fwd_sens(point, trial.times)
            except RuntimeError as error:
                raise PeerError(error) from None
            values.append(solution.ys[trial.output, trial.sample])
            slopes.append(np.asarray(solution.sens)[:, trial.output, trial.sample].T)
        return np.concatenate(values), np.concatenate(slopes)

    def _code(self, trial):
        searched = [f"p{j}" for j in range(len(self.unknowns))]
        algebraic = self.equations.algebraic
        states = [f"y{i}" for i in range(len(algebraic))]
        leaves = {
            Kind.TIME: ["t"],
            Kind.STATE: states,
            Kind.PARAMETER: self.parameters(searched, as_text),
            Kind.INPUT: [as_text("number", level) for level in trial.levels(trial.start)],
        }

        def texts(roots):
            return self.translate(roots, lambda kind, number: leaves[kind][number], as_text)

        blocks = {
            "in": [f"{name} = 1" for name in searched],
            "u": [f"{name} = {text}" for name, text in zip(states, texts(trial.initial), strict=True)],
        }
        if any(algebraic):
            blocks["dudt"] = [f"d{name} = 0" for name in states]
            blocks["M"] = [
                "0" if is_algebraic else f"d{name}" for name, is_algebraic in zip(states, algebraic, strict=True)
            ]
        blocks |= {"F": texts(self.equations.rates), "out": texts(trial.outputs)}
        return "\n".join(f"{name}_i {{ {', '.join(entries)} }}" for name, entries in blocks.items())
