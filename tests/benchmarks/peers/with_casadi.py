"""CasADi: CVODES or IDAS with forward sensitivities, compiled by the C compiler if there is one.

A matrix here is [value, derivative by each search variable]. Each stretch between input steps is integrated afresh.
"""

import contextlib
import io
import operator
import shutil
import tempfile

import casadi
import numpy as np

from plantfit_service.model.graph import Kind
from tests.benchmarks.peers.base import ATOL, RTOL, Peer, PeerError

_OPERATIONS = {
    "number": casadi.SX,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "choose": lambda test, a, b: casadi.if_else(test > 0, a, b),
}
_START_ITERATIONS = 8


def _operate(operation, *operands):
    return (_OPERATIONS.get(operation) or getattr(casadi, operation))(*operands)


class Casadi(Peer):
    """`atols` gives states, by name, a tolerance of their own; other options go to the integrator."""

    def __init__(self, problem, atols=None, scales_columns=True, **options):
        super().__init__(problem)
        self.scales_columns, self.width = scales_columns, 1 + len(self.unknowns)
        algebraic, names = np.array(self.equations.algebraic), self.equations.state_names
        self.kinds = [np.flatnonzero(~algebraic).tolist(), np.flatnonzero(algebraic).tolist()]
        self.t, self.y, self.p = casadi.SX.sym("t"), casadi.SX.sym("y", len(names)), casadi.SX.sym("p", self.width - 1)
        self.u = casadi.SX.sym("u", self.equations.input_count)
        self.options = {"reltol": RTOL, "abstol": ATOL, "nfwd": self.width - 1, "max_num_steps": 100_000}
        self.options |= {"second_order_correction": bool(algebraic.any()), "disable_internal_warnings": True}
        self.options |= {"show_eval_warnings": False, **options}
        if atols:
            self.options["abstolv"] = [atols.get(names[i], ATOL) for rows in self.kinds for i in rows * self.width]
        point = casadi.MX.sym("point", self.width - 1)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            table = casadi.vertcat(*(self._predictions(trial, point) for trial in self.trials))
            self.function = casadi.Function("predict", [point], [casadi.densify(table)])
        self.point, self.table = np.zeros(self.width - 1), np.zeros((self.width, len(self.measured)))
        self.buffer, self.call = self.function.buffer()
        self.buffer.set_arg(0, memoryview(self.point))
        self.buffer.set_res(0, memoryview(self.table))

    def predict(self, point):
        self.point[:] = point
        try:
            with contextlib.redirect_stderr(io.StringIO()):  # a failed integration prints all its arguments
                self.call()
        except RuntimeError as error:
            raise PeerError(error) from None
        if self.buffer.ret():
            raise PeerError("the integrator failed")
        return self.table[0], self.table[1:].T

    def _symbolic(self, roots):
        leaves = {Kind.TIME: [self.t], Kind.STATE: self.y, Kind.INPUT: self.u}
        leaves[Kind.PARAMETER] = self.parameters(casadi.vertsplit(self.p), _operate)
        return casadi.vertcat(*self.translate(roots, lambda kind, number: leaves[kind][number], _operate))

    def _with_derivatives(self, value):
        """A function of (matrix of states, point, time, inputs) that gives the matrix of `value`."""
        slopes = casadi.SX.sym("s", self.y.numel(), self.width - 1)
        derivatives = casadi.jacobian(value, self.y) @ slopes + casadi.jacobian(value, self.p)
        result = casadi.densify(casadi.horzcat(value, derivatives))
        return casadi.Function("f", [casadi.horzcat(self.y, slopes), self.p, self.t, self.u], [result])

    def _consistent(self, states, *arguments):
        """Newton's method on the algebraic rows of the whole matrix."""
        rows = self.kinds[1]
        equations = self._symbolic(self.equations.rates)[rows]
        residual = self._with_derivatives(equations)
        matrix = casadi.Function("j", [self.y, self.p, self.t, self.u], [casadi.jacobian(equations, self.y[rows])])
        for _ in range(_START_ITERATIONS):
            states[rows, :] -= casadi.solve(matrix(states[:, 0], *arguments), residual(states, *arguments), "qr")
        return states

    def _integrator(self, elapsed, repeats):
        (x, z), rates, begin = self.kinds, self._symbolic(self.equations.rates), casadi.SX.sym("begin")
        rates = casadi.substitute(rates, self.t, begin + self.t)
        dae = {"t": self.t, "x": self.y[x], "p": casadi.vertcat(self.p, begin, self.u), "ode": rates[x]}
        dae |= {"z": self.y[z], "alg": rates[z]} if z else {}
        options = dict(self.options)
        if shutil.which("cc") and not repeats:  # over many short stretches the time goes into the restarts
            flags = {"flags": ["-O2", "-march=native"], "cleanup": False}
            options |= {"jit": True, "compiler": "shell", "jit_cleanup": False, "jit_options": flags}
        return casadi.integrator("stretch", "idas" if z else "cvodes", dae, 0, elapsed, options)

    def _predictions(self, trial, point):
        (x, z), n, integrators = self.kinds, self.y.numel(), {}
        at_start = (point, trial.start, trial.levels(trial.start))
        states = {
            trial.start: self._with_derivatives(self._symbolic(trial.initial))(np.zeros((n, self.width)), *at_start)
        }
        for begin, end in zip(trial.edges, trial.edges[1:], strict=False):
            levels = trial.levels(begin)
            if z:
                states[begin] = self._consistent(states[begin], point, begin, levels)
            times = np.union1d(trial.times[(trial.times > begin) & (trial.times < end)], [end])
            if (elapsed := tuple(times - begin)) not in integrators:
                integrators[elapsed] = self._integrator(elapsed, repeats=len(trial.edges) > 2)
            seeds = np.eye(self.width + len(levels), self.width - 1)
            arguments = {"x0": states[begin][x, :], "p": casadi.horzcat(casadi.vertcat(point, begin, *levels), seeds)}
            result = integrators[elapsed](**arguments, **({"z0": states[begin][z, :]} if z else {}))
            path = casadi.vertcat(result["xf"], result["zf"])[np.argsort(x + z).tolist(), :] if z else result["xf"]
            states.update(zip(times, casadi.horzsplit(path, self.width), strict=True))
        outputs = self._with_derivatives(self._symbolic(trial.outputs)).map(len(trial.times))
        inputs = np.array([trial.levels(time) for time in trial.times]).T
        table = outputs(casadi.horzcat(*(states[time] for time in trial.times)), point, trial.times[None], inputs)
        entries = (trial.sample * self.width + np.arange(self.width)[:, None]) * len(trial.outputs) + trial.output
        return casadi.reshape(casadi.vec(table)[entries.ravel().tolist()], -1, self.width)
