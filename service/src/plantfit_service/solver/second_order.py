"""Second derivatives by the parameters, from one solve of the lifted model for each of them."""

from collections.abc import Sequence

import numpy as np

from plantfit_service.model.cache import CompiledModel
from plantfit_service.model.spec import Experiment, Floats
from plantfit_service.solver.columns import ByParameter
from plantfit_service.solver.options import SolverOptions
from plantfit_service.solver.solver import Solution, Solver
from plantfit_service.stop import Stop


class SecondOrderRun:
    """One experiment, prepared as by `Solver.prepare`; `indices` are those of the parameters to differentiate by."""

    def __init__(
        self,
        model: CompiledModel,
        experiment: Experiment,
        names: Sequence[str],
        times: Floats | None,
        indices: Sequence[int],
        options: SolverOptions | None = None,
        stop: Stop | None = None,
        *,
        allow_undefined: bool = False,
    ) -> None:
        self.solver, self._indices = Solver(model, options, stop, lifted=True), list(indices)
        wrt = [ByParameter(index) for index in indices]
        self._run = self.solver.prepare(experiment, names, times, wrt, allow_undefined=allow_undefined)

    def along(self, parameters: Floats, direction: Floats) -> Solution:
        """J v [time, name] and H v [time, name, index], for a direction v with one entry per index."""
        full = np.zeros(len(parameters))
        full[self._indices] = direction
        return self._run.solve(np.concatenate((parameters, full)))

    def solve(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The first derivatives [time, name, index], and the second [time, name, index, index]."""
        count = len(self._indices)
        first = np.empty((len(self._run.times), len(self._run.names), count))
        second = np.empty((*first.shape, count))
        # A direction as long as its parameter gives the derivatives the size of the states.
        for k, length in enumerate(np.where(parameters == 0, 1.0, np.abs(parameters))[self._indices]):
            values, sensitivities = self.along(parameters, length * (np.arange(count) == k))
            first[:, :, k], second[:, :, k] = values / length, sensitivities / length
        return first, (second + second.swapaxes(2, 3)) / 2
