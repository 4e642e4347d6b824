"""A quick root for choosing step sizes, where `pow` would take a tenth of a small model's time."""

from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.extending import intrinsic

from plantfit_service.native.compiler import kernel

_MANTISSA = 52  # bits
_BIAS = 1023
_BULGE = 0.3466  # log2(1 + f) is f + _BULGE f (1 - f), to within 0.008


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda _, value: (target(source), generate))


_bits_of: Callable[[float], int] = _reinterpret(types.float64, types.int64)
_number_of: Callable[[int], float] = _reinterpret(types.int64, types.float64)


@kernel
def rough_root(value: float, degree: int) -> float:
    """Of a positive number, to within 1%. The bits of a double are nearly its logarithm."""
    logarithm = _bits_of(value) * 2.0**-_MANTISSA
    fraction = logarithm - int(logarithm)
    logarithm = (logarithm - _BIAS + _BULGE * fraction * (1 - fraction)) / degree + _BIAS
    fraction = logarithm - int(logarithm)
    return _number_of(int((logarithm - _BULGE * fraction * (1 - fraction)) * 2.0**_MANTISSA))
