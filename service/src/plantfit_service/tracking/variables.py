"""The tracked variables: the differential states, then the parameters that are not fixed, on their search scale."""

import math
from collections.abc import Mapping

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.model.checks import require_known
from plantfit_service.model.spec import Floats, Parameter
from plantfit_service.tracking.options import LARGEST, Plant

# The defaults, as shares of a variable's size.
_DRIFT, _PROCESS_NOISE = 1e-2, 1e-4  # from one node to the next
_LEAST_SHARE = 0.1  # of its size, below which a parameter's drift no longer shrinks with its value
_PARAMETER_UNCERTAINTY, _STATE_UNCERTAINTY = 0.5, 0.1


class Variables:
    """Arrays are by variable. `sizes` are the window's: the magnitudes at the start, in the user's units."""

    def __init__(self, plant: Plant) -> None:
        spec, self.options = plant.model.spec, plant.options
        self.differential = np.array([i for i, state in enumerate(spec.states) if not state.algebraic], np.int64)
        self.algebraic = np.array([i for i, state in enumerate(spec.states) if state.algebraic], np.int64)
        self.tracked = np.array([j for j, each in enumerate(spec.parameters) if not each.fixed], np.int64)
        states = [state for state in spec.states if not state.algebraic]
        self.parameters = [each for each in spec.parameters if not each.fixed]
        self.names = [each.name for each in states] + [each.name for each in self.parameters]
        self.state_count = len(states)
        self.logarithmic = np.array([False] * len(states) + [each.log for each in self.parameters], bool)
        bounds = [(0.0 if state.positive else -math.inf, math.inf) for state in states]
        self.lower, self.upper = np.array(bounds + [_search_bounds(each) for each in self.parameters]).reshape(-1, 2).T
        self._check()

    def __len__(self) -> int:
        return len(self.names)

    def _check(self) -> None:
        options, states, parameters = self.options, self.names[: self.state_count], self.names[self.state_count :]
        if not self.names:
            raise InputError("parameters", "there is nothing to track: no differential state, and no free parameter")
        free = "a parameter that is not fixed"
        require_known(options.drift, parameters, "track.drift", free)
        require_known(options.max_uncertainty, parameters, "track.max_uncertainty", free)
        require_known(options.process_noise, states, "track.process_noise", "a differential state")
        require_known(options.uncertainty, self.names, "track.uncertainty", f"a differential state or {free}")

    def to_point(self, values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=self.logarithmic)

    def to_values(self, points: Floats) -> Floats:
        return np.exp(points, out=points.copy(), where=self.logarithmic)

    def clip(self, points: Floats) -> Floats:
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def scales(self, sizes: Floats, point: Floats) -> Floats:
        """The sizes on the search scale. They grow with the estimates."""
        return np.where(self.logarithmic, 1.0, np.maximum(sizes, np.abs(point)))

    def default_uncertainty(self, sizes: Floats, point: Floats) -> Floats:
        scales = self.scales(sizes, point)
        scales[: self.state_count] *= _STATE_UNCERTAINTY
        scales[self.state_count :] *= _PARAMETER_UNCERTAINTY
        return scales

    def given(self, option: Mapping[str, float], sizes: Floats, defaults: Floats) -> Floats:
        """An option's standard deviations on the search scale, and the defaults where it names none."""
        deviations = defaults.copy()
        for name, deviation in option.items():
            i = self.names.index(name)
            deviations[i] = deviation / sizes[i] if self.logarithmic[i] else deviation
        return deviations

    def noise(self, sizes: Floats, point: Floats, interval: float, pace: float) -> Floats:
        """The variance of the random step over an interval. `pace` is the usual time between nodes."""
        options, floors = self.options, sizes.copy()
        floors[self.state_count :] *= _LEAST_SHARE
        defaults = self.scales(floors, point) / math.sqrt(pace)
        defaults[: self.state_count] *= 0.0 if options.process_noise else _PROCESS_NOISE
        defaults[self.state_count :] *= 0.0 if options.drift else _DRIFT
        rates = self.given({**options.process_noise, **options.drift}, sizes, defaults) ** 2
        return np.minimum(rates * interval, LARGEST**2)

    def room(self, sizes: Floats, point: Floats, covariance: Floats) -> Floats:
        """The variance that drift may still add before each parameter's error reaches its ceiling."""
        default = self.default_uncertainty(sizes, point)
        ceiling = np.maximum(2 * self.given(self.options.uncertainty, sizes, default), default)
        ceiling = self.given(self.options.max_uncertainty, sizes, ceiling)
        ceiling[: self.state_count] = math.inf
        return np.maximum(ceiling**2 - covariance.diagonal(), 0.0)


def _search_bounds(parameter: Parameter) -> tuple[float, float]:
    if not parameter.log:
        return parameter.lower, parameter.upper
    return math.log(parameter.lower) if parameter.lower > 0 else -math.inf, math.log(parameter.upper)
