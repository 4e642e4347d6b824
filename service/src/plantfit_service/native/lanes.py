"""Four doubles that kernels treat as one number, so that each operation is one vector instruction.

Rows of sensitivities are short, and LLVM's automatic vectoriser spends more on entering such a loop than
in it. Rows are padded to a multiple of LANES, and their loops are written with these instead.

A sparse product does better to carry a "panel" of 8 or 12 columns at once. A kernel that is given `zeros_8()`
or `zeros_12()`, and reads by `load_like`, is compiled for that width.
"""

import functools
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
    """A panel is an array of vectors. One long vector would get 512-bit stores, which later loads must wait for."""

    def __init__(self, vectors: int) -> None:
        super().__init__(name=f"Lanes{vectors}")
        self.vectors = vectors


_lanes = _LanesType(1)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR if kind.vectors == 1 else ir.ArrayType(_VECTOR, kind.vectors))


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _split(builder: Any, value: Any, vectors: int) -> list[Any]:
    """The vectors of a panel, or of a number that is spread over one."""
    if isinstance(value.type, ir.ArrayType):
        return [builder.extract_value(value, k) for k in range(vectors)]
    return [value if value.type == _VECTOR else _spread(builder, value)] * vectors


def _join(builder: Any, vectors: list[Any]) -> Any:
    return vectors[0] if len(vectors) == 1 else cgutils.pack_array(builder, vectors)


def _result_of(a: Any, b: Any) -> Any:
    kinds = {a, b} - {types.float64}
    return kind if len(kinds) == 1 and isinstance(kind := kinds.pop(), _LanesType) else None


def _define_operator(instruction: str, *operators: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(*(_split(builder, each, signature.return_type.vectors) for each in arguments), strict=True)
        return _join(builder, [getattr(builder, instruction)(*pair, flags=("contract",)) for pair in pairs])

    for each in operators:
        type_callable(each)(lambda _: _result_of)
        for pair in ((_LanesType, _LanesType), (_LanesType, types.float64), (types.float64, _LanesType)):
            lower_builtin(each, *pair)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _signed(signature: Any, emit: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, arguments: emit(builder, *arguments)


def _places(builder: Any, pointer: Any, index: Any, vectors: int) -> list[Any]:
    start = builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())
    return [builder.gep(start, [_INDEX(k)]) for k in range(vectors)]


def _read(builder: Any, pointer: Any, index: Any, vectors: int = 1) -> Any:
    return _join(builder, [builder.load(place, align=8) for place in _places(builder, pointer, index, vectors)])


def _load(_: Any, pointer: Any, index: Any) -> Any:
    return _signed(_lanes(pointer, types.int64), _read)


def _load_like(_: Any, like: Any, pointer: Any, index: Any) -> Any:
    return _signed(like(like, pointer, types.int64), lambda b, _, p, i: _read(b, p, i, like.vectors))


def _store(_: Any, pointer: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _places(builder, arguments[0], arguments[1], value.vectors)
        for vector, place in zip(_split(builder, arguments[2], value.vectors), places, strict=True):
            builder.store(vector, place, align=8)
        return context.get_dummy_value()

    return types.void(pointer, types.int64, value), generate


def _splat(_: Any, value: Any) -> Any:
    return _signed(_lanes(types.float64), _spread)


def _zeros(vectors: int) -> Any:
    return intrinsic(lambda _: _signed(_LanesType(vectors)(), lambda b: _join(b, [_VECTOR([0.0] * LANES)] * vectors)))


def _with_first(_: Any, value: Any, head: Any) -> Any:
    def emit(builder: Any, panel: Any, number: Any) -> Any:
        first, *others = _split(builder, panel, value.vectors)
        return _join(builder, [builder.insert_element(first, number, _INDEX(0)), *others])

    return _signed(value(value, types.float64), emit)


def _magnitude(_: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64"), [vector])

    return _signed(_lanes(_lanes), emit)


def _larger(_: Any, a: Any, b: Any) -> Any:
    return _signed(_lanes(_lanes, _lanes), lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))


def _total(_: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        sums = functools.reduce(builder.fadd, _split(builder, vector, value.vectors))
        a, b, c, d = (builder.extract_element(sums, _INDEX(i)) for i in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return _signed(types.float64(value), emit)


def _largest(_: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        best, *others = (builder.extract_element(vector, _INDEX(i)) for i in range(LANES))
        for other in others:
            best = builder.select(builder.fcmp_ordered(">", other, best), other, best)
        return best

    return _signed(types.float64(_lanes), emit)


load: Callable[[Reals, int], Lanes] = intrinsic(_load)
load_like: Callable[[Lanes, Reals, int], Lanes] = intrinsic(_load_like)
store: Callable[[Reals, int, Lanes], None] = intrinsic(_store)
splat: Callable[[float], Lanes] = intrinsic(_splat)
zeros_8: Callable[[], Lanes] = _zeros(2)
zeros_12: Callable[[], Lanes] = _zeros(3)
with_first: Callable[[Lanes, float], Lanes] = intrinsic(_with_first)
magnitude: Callable[[Lanes], Lanes] = intrinsic(_magnitude)
larger: Callable[[Lanes, Lanes], Lanes] = intrinsic(_larger)  # the second where either is NaN
total: Callable[[Lanes], float] = intrinsic(_total)
largest: Callable[[Lanes], float] = intrinsic(_largest)
