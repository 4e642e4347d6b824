"""Four doubles that kernels treat as one number, so that each operation is one vector instruction.

Rows of sensitivities are short, and LLVM's automatic vectoriser spends more on entering such a loop than
in it. Rows are padded to a multiple of LANES, and their loops are written with these instead.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from plantfit_service.native.memory import Reals

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class Lanes:
    """Supports + - * / with its own kind and with floats."""

    if TYPE_CHECKING:

        def __add__(self, other: "Lanes | float") -> "Lanes": ...
        def __sub__(self, other: "Lanes | float") -> "Lanes": ...
        def __mul__(self, other: "Lanes | float") -> "Lanes": ...
        def __rmul__(self, other: float) -> "Lanes": ...
        def __truediv__(self, other: "Lanes | float") -> "Lanes": ...


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _define_operator(instruction: str, *operators: Any) -> None:
    pairs = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, a) for a in arguments), flags=("contract",))

    for each in operators:
        type_callable(each)(lambda _: lambda a, b: _lanes if (a, b) in pairs else None)
        for pair in pairs:
            lower_builtin(each, *pair)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _signed(signature: Any, emit: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, arguments: emit(builder, *arguments)


def _vector_pointer(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())


def _load(_: Any, pointer: Any, index: Any) -> Any:
    return _signed(_lanes(pointer, types.int64), lambda b, p, i: b.load(_vector_pointer(b, p, i), align=8))


def _store(_: Any, pointer: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _vector_pointer(builder, arguments[0], arguments[1]), align=8)
        return context.get_dummy_value()

    return types.void(pointer, types.int64, _lanes), generate


def _splat(_: Any, value: Any) -> Any:
    return _signed(_lanes(types.float64), _spread)


def _first(_: Any, value: Any) -> Any:
    return _signed(types.float64(_lanes), lambda b, v: b.extract_element(v, _INDEX(0)))


def _with_first(_: Any, value: Any, head: Any) -> Any:
    return _signed(_lanes(_lanes, types.float64), lambda b, v, x: b.insert_element(v, x, _INDEX(0)))


def _magnitude(_: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64"), [vector])

    return _signed(_lanes(_lanes), emit)


def _larger(_: Any, a: Any, b: Any) -> Any:
    return _signed(_lanes(_lanes, _lanes), lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))


def _total(_: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        a, b, c, d = (builder.extract_element(vector, _INDEX(i)) for i in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return _signed(types.float64(_lanes), emit)


def _largest(_: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        best, *others = (builder.extract_element(vector, _INDEX(i)) for i in range(LANES))
        for other in others:
            best = builder.select(builder.fcmp_ordered(">", other, best), other, best)
        return best

    return _signed(types.float64(_lanes), emit)


load: Callable[[Reals, int], Lanes] = intrinsic(_load)
store: Callable[[Reals, int, Lanes], None] = intrinsic(_store)
splat: Callable[[float], Lanes] = intrinsic(_splat)
first: Callable[[Lanes], float] = intrinsic(_first)
with_first: Callable[[Lanes, float], Lanes] = intrinsic(_with_first)
magnitude: Callable[[Lanes], Lanes] = intrinsic(_magnitude)
larger: Callable[[Lanes, Lanes], Lanes] = intrinsic(_larger)  # the second where either is NaN
total: Callable[[Lanes], float] = intrinsic(_total)
largest: Callable[[Lanes], float] = intrinsic(_largest)
