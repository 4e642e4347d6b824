"""All that tracking remembers: the nodes within the horizon, and an arrival cost for what came before."""

import bisect
from dataclasses import dataclass

import numpy as np

from plantfit_service.model.spec import Floats, Indices
from plantfit_service.solver.structs import EPSILON
from plantfit_service.tracking.sensors import Sensor

NEVER = -1e300  # when an input was logged that has not been
_SAME_TIME = 16 * EPSILON
_BY_NODE = ("times", "points", "guesses", "noise", "inputs", "input_times", "readings", "sigmas", "weights")


@dataclass(eq=False)
class Window:
    """tracking_state.proto documents each field."""

    times: Floats  # [node]
    points: Floats  # [node, variable]
    guesses: Floats  # [node, algebraic state]
    noise: Floats  # [node, variable]
    inputs: Floats  # [node, input], as is the next
    input_times: Floats
    readings: Floats  # [node, name], as are the next two
    sigmas: Floats
    weights: Floats
    arrival_mean: Floats  # [variable]
    arrival_covariance: Floats  # [variable, variable], as is the next
    covariance: Floats
    sizes: Floats  # [variable]
    sensors: dict[str, Sensor]

    def __len__(self) -> int:
        return len(self.times)

    @property
    def time(self) -> float:
        return self.times.item(-1)

    @property
    def pace(self) -> float:
        """The mean time between nodes; 0 if there is only one."""
        return (self.time - self.times.item(0)) / max(len(self) - 1, 1)

    def find(self, time: float) -> tuple[int, bool]:
        """The first node that is not before a time, and whether it is at that time, to within rounding."""
        times, margin = self.times.tolist(), _SAME_TIME * abs(time)
        node = bisect.bisect_left(times, time - margin)
        return node, node < len(times) and times[node] <= time + margin

    def insert(self, node: int, time: float) -> None:
        """Adds a node without measurements, as a copy of the one before. It shares the noise of the one after."""
        rows = np.arange(len(self) + 1)
        rows[node:] -= 1
        self._select(rows)
        self.times[node] = time
        self.readings[node] = self.sigmas[node] = self.weights[node] = self.noise[node] = 0.0
        if node + 1 < len(self):
            before, after = self.times[node - 1], self.times[node + 1]
            self.noise[node] = self.noise[node + 1] * ((time - before) / (after - before))
            self.noise[node + 1] *= (after - time) / (after - before)

    def log_input(self, node: int, column: int, time: float, value: float) -> bool:
        """Holds a value from a node until the input's next one. Says whether that changed anything."""
        values, logged = self.inputs[node:, column], self.input_times[node:, column]
        reach = logged <= time
        changed = bool((reach & ((values != value) | (logged == NEVER))).any())
        values[reach], logged[reach] = value, time
        return changed

    def variances(self) -> Floats:
        """Of the measurements [node, name]; infinite where there is none to use."""
        variances = np.full(self.sigmas.shape, np.inf)
        np.divide(self.sigmas**2, self.weights, out=variances, where=self.weights > 0)
        return variances

    def start_at(self, node: int, mean: Floats, covariance: Floats) -> None:
        """Forgets the nodes before this one. The mean and the covariance are what they say of it."""
        self._select(slice(node, None))
        self.arrival_mean, self.arrival_covariance = mean, covariance

    def collapse(self) -> None:
        """Keeps the last node alone, with its estimate as the arrival cost. That needs no solve."""
        self.start_at(len(self) - 1, self.points[-1].copy(), self.covariance.copy())
        self.weights[:] = 0.0

    def _select(self, rows: Indices | slice) -> None:
        for name in _BY_NODE:
            setattr(self, name, getattr(self, name)[rows])
