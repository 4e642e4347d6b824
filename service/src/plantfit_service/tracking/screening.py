"""Which measurements of one time enter the window, and with what weight."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from plantfit_service.model.spec import Floats
from plantfit_service.tracking.options import LARGEST, Plant, Reading
from plantfit_service.tracking.sensors import Sensor
from plantfit_service.tracking.window import Window

_SURPRISE = 1.0  # standard deviations of an innovation, while its sensor is biased, that make a jump worth seeking


@dataclass
class Innovation:
    """`status` names a ReadingStatus of the contract without its prefix."""

    reading: Reading
    status: str
    predicted: float = math.nan
    standard_error: float = math.nan
    sigma: float = math.nan

    @property
    def value(self) -> float:
        return self.reading.value - self.predicted

    @property
    def score(self) -> float:
        return self.value / self.standard_error


class Screen:
    """Enters the measurements of one node."""

    def __init__(self, plant: Plant, window: Window, node: int) -> None:
        self._plant, self._window, self._node = plant, window, node
        self._names = plant.model.spec.measurable
        self._entered: dict[int, list[Innovation]] = {}  # by the column of their name
        self.outliers: list[int] = []  # the columns that were used although they lie beyond the threshold
        self.suggests_jump = False

    def sift(self, readings: Iterable[Reading]) -> list[Innovation]:
        """Sets aside what is bad or repeated. The rest have the status FAILED until they are compared."""
        innovations, seen = [], set()
        for reading in readings:
            known = self._window.sigmas[self._node, self._names.index(reading.name)] > 0
            if reading.bad:
                innovations.append(Innovation(reading, "BAD"))
            elif known or (reading.name, reading.value) in seen:
                innovations.append(Innovation(reading, "REPEATED"))
            else:
                innovations.append(Innovation(reading, "FAILED"))
                seen.add((reading.name, reading.value))
        return innovations

    def compare(self, innovations: Iterable[Innovation], values: Floats, errors: Floats) -> None:
        """Judges each against the model's values and their errors, by name, and writes them into the window."""
        for innovation in innovations:
            column = self._names.index(innovation.reading.name)
            if innovation.status == "FAILED" and abs(values[column]) + errors[column] < LARGEST:
                self._judge(innovation, values.item(column), errors.item(column))
                self._entered.setdefault(column, []).append(innovation)
        for column, replicates in self._entered.items():
            self._enter(column, replicates)

    def soften(self, residuals: Floats, errors: Floats) -> None:
        """Widens the sigma of each outlier until it lies at the threshold, so that an absurd value pulls little."""
        for column in self.outliers:
            needed = (residuals[column] / self._plant.options.spike_threshold) ** 2 - errors[column] ** 2
            variance = self._window.sigmas[self._node, column] ** 2
            self._window.weights[self._node, column] = variance / max(needed, variance)

    def withdraw(self) -> None:
        """After a failure: frees the places of the measurements, so that they can be sent again."""
        for column, replicates in self._entered.items():
            used = [each for each in replicates if each.status == "USED"]
            for innovation in used:
                innovation.status = "FAILED"
            if used:
                self._window.sigmas[self._node, column] = self._window.weights[self._node, column] = 0.0

    def _judge(self, innovation: Innovation, predicted: float, error: float) -> None:
        reading, threshold = innovation.reading, self._plant.options.spike_threshold
        sensor = self._window.sensors.setdefault(reading.name, Sensor())
        innovation.predicted = predicted
        given = reading.sigma or self._plant.sigma(reading.name, predicted)
        innovation.sigma = given or sensor.learned_sigma(reading.value, innovation.value)
        innovation.standard_error = math.hypot(error, innovation.sigma)
        is_spike = (given or not sensor.is_novice) and sensor.judge(innovation.score, threshold)
        innovation.status = "SPIKE" if is_spike else "USED"
        if is_spike:
            return
        if not given:
            sensor.learn(reading.value, innovation.value)
        if abs(innovation.score) > threshold:
            self.outliers.append(self._names.index(reading.name))
        self.suggests_jump |= sensor.is_biased and abs(innovation.score) > _SURPRISE and threshold < math.inf

    def _enter(self, column: int, replicates: list[Innovation]) -> None:
        """Replicates become their weighted mean. A spike keeps its place, lest it count again when it is repeated."""
        used = [each for each in replicates if each.status == "USED"]
        kept, place = used or replicates, (self._node, column)
        least = min(each.sigma for each in kept)
        shares = [(least / each.sigma) ** 2 for each in kept]
        total = sum(share * each.reading.value for share, each in zip(shares, kept, strict=True))
        self._window.readings[place] = total / sum(shares)
        self._window.sigmas[place] = least / math.sqrt(sum(shares))
        self._window.weights[place] = bool(used)
