"""Makes the kernel of smoothing ready ahead of the first call."""

from plantfit_service.estimation.smoothing.assembly import ASSEMBLE
from plantfit_service.native.compiler import is_cached


def is_warm() -> bool:
    """Whether the kernel is on disk."""
    return is_cached(ASSEMBLE)


def warm_up() -> None:
    """Compiles the kernel, or loads it."""
    _ = ASSEMBLE.call
