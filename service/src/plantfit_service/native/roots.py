"""A quick root for choosing step sizes, where `pow` would take a tenth of a small model's time."""

from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.extending import intrinsic

from plantfit_service.native.compiler import kernel

_ONE = 1023 << 52  # the bits of 1.0


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda _, value: (target(source), generate))


_bits_of: Callable[[float], int] = _reinterpret(types.float64, types.int64)
_number_of: Callable[[int], float] = _reinterpret(types.int64, types.float64)


@kernel
def _bulge(bits: int) -> int:
    """log2(1 + f) - f for the fraction f of these bits, in their units: 355/1024 f (1 - f), to within 0.008."""
    fraction = bits >> 26 & (1 << 26) - 1
    return (fraction * ((1 << 26) - fraction) >> 10) * 355


@kernel
def rough_root(value: float, degree: int) -> float:
    """Of a positive number, to within 1%. The bits of a double are nearly its logarithm."""
    bits = _bits_of(value)
    bits = (bits - _ONE + _bulge(bits) >> 24) * int((1 << 24) / degree) + _ONE
    return _number_of(bits - _bulge(bits))
