"""The options of a fit by smoothing. The protos document each field."""

from collections.abc import Mapping
from dataclasses import field
from enum import Enum

from plantfit_service.frozen import frozen

LEAST_WEIGHT, MOST_WEIGHT = 1e-6, 1e10  # beyond them, rounding hides either the equations or the data


class Shape(Enum):
    FREE = "free"
    POSITIVE = "positive"
    BOUNDED = "bounded"
    INCREASING = "increasing"
    DECREASING = "decreasing"


@frozen()
class SmoothingOptions:
    shapes: Mapping[str, Shape] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    weight: float | None = None
    knot_density: float | None = None
