"""How far intervals and regions reach. A `freedom` is that of the noise's estimate, and 0 if the noise is known."""

import functools

from scipy import special


@functools.lru_cache(maxsize=256)
def half_width(confidence: float, freedom: float) -> float:
    """Of an interval, in standard errors: by Student's t, or by the normal law."""
    tail = (1 - confidence) / 2
    return -float(special.stdtrit(freedom, tail) if freedom else special.ndtri(tail))


@functools.lru_cache(maxsize=256)
def joint_level(confidence: float, dimensions: int, freedom: float) -> float:
    """The squared radius of the region of m parameters, in standard errors: m F(m, freedom), or chi-square(m)."""
    if not freedom:
        return float(special.chdtri(dimensions, 1 - confidence))
    return dimensions * float(special.fdtri(dimensions, freedom, confidence))
