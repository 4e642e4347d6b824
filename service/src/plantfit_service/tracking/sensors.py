"""What the innovations of one measured name reveal: spikes, a lasting misfit, and the size of its noise."""

import math
from dataclasses import dataclass

_LASTING = 3  # outliers in a row are no spikes
_OUTLIER = 0.6  # of the spike threshold: a change often begins with a reading that just passes

# Page's cumulative sums. With normal innovations, each raises a false alarm about once in 140,000 readings.
_ALLOWANCE, _ALARM, _LARGEST_SUM = 0.5, 10.0, 14.0
_LARGEST_SCORE = 4.0
_SPREAD_RATE, _SPREAD_ALARM = 0.05, 3.5

_FIRST_SIGMA = 0.02  # of the reading
_LEAST_SIGMA = 1e-6  # of the reading
_NOVICE, _MEMORY = 6, 100  # readings


@dataclass
class Sensor:
    """tracking_state.proto documents each field."""

    rise: float = 0.0
    fall: float = 0.0
    spread: float = 1.0
    outliers: int = 0
    count: int = 0
    variance: float = 0.0
    reading: float = 0.0
    innovation: float = 0.0

    @property
    def is_biased(self) -> bool:
        return self.outliers >= _LASTING or max(self.rise, self.fall) > _ALARM

    @property
    def misfits(self) -> bool:
        return self.is_biased or self.spread > _SPREAD_ALARM

    @property
    def is_novice(self) -> bool:
        """Whether the learned sigma is still too rough to judge a reading by."""
        return self.count < _NOVICE

    def judge(self, score: float, threshold: float) -> bool:
        """Notes an innovation, in standard deviations. Says whether it is a spike."""
        self.outliers = min(self.outliers + 1, _LASTING) if abs(score) > _OUTLIER * threshold else 0
        is_spike = abs(score) > threshold and self.outliers < _LASTING
        score = max(-_LARGEST_SCORE, min(score, _LARGEST_SCORE))
        self.spread += _SPREAD_RATE * (score * score - self.spread)
        if is_spike:
            return True
        self.rise = max(0.0, min(self.rise + score - _ALLOWANCE, _LARGEST_SUM))
        self.fall = max(0.0, min(self.fall - score - _ALLOWANCE, _LARGEST_SUM))
        return False

    def learned_sigma(self, reading: float, innovation: float) -> float:
        """A guess from the reading's size gives way to the learned variance, which is widened while it is young."""
        if not self.is_novice:
            return max(math.sqrt(self.variance * (1 + 2 / self.count)), _LEAST_SIGMA * abs(self.reading)) or 1.0
        guess = max(_FIRST_SIGMA * abs(reading), abs(innovation)) / 2**self.count
        return math.hypot(math.sqrt(self.variance * (1 + 2 / max(self.count, 1))), guess) or 1.0

    def learn(self, reading: float, innovation: float) -> None:
        """Averages half the squared difference of successive innovations, which a slow error of the model leaves alone.

        A reading that equals the last says nothing: a coarse or frozen sensor would otherwise seem perfect.
        """
        if self.count and reading == self.reading:
            return
        if self.count:
            sample = (innovation - self.innovation) ** 2 / 2
            if not self.is_novice:
                sample = min(sample, (_LARGEST_SCORE * self.learned_sigma(reading, innovation)) ** 2)
            self.variance += 2 / (self.count + 1) * (sample - self.variance)
        self.count, self.reading, self.innovation = min(self.count + 1, _MEMORY), reading, innovation
