"""Makes the kernels of a fit ready ahead of the first call."""

import numpy as np

from plantfit_service.estimation.optimiser.factor import scatter
from plantfit_service.estimation.optimiser.loop import ADVANCE, RUN
from plantfit_service.estimation.residuals import EVALUATE
from plantfit_service.native.compiler import is_cached

_ENTRIES = (ADVANCE, RUN, EVALUATE)


def is_warm() -> bool:
    """Whether the kernels are on disk."""
    return all(map(is_cached, (*_ENTRIES, scatter)))


def warm_up() -> None:
    """Compiles the kernels, or loads them."""
    for entry in _ENTRIES:
        _ = entry.call
    scatter(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0)))
