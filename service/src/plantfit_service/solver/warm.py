"""Getting the solver's kernels ready before the first request."""

from plantfit_service.native.compiler import is_cached
from plantfit_service.solver.driver import SOLVE


def is_warm() -> bool:
    """Whether they are on disk, so that `warm_up` only has to load them."""
    return is_cached(SOLVE)


def warm_up() -> None:
    _ = SOLVE.call
