"""Structs and raw pointers, shared between Python and kernels.

A kernel that takes one struct of pointers compiles several times faster than one that takes tuples of
arrays, costs nothing to call, and counts no references. Nothing is bounds-checked: sizes are settled in
Python, where the struct is made.
"""

import ctypes
import operator
import struct
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)
from numpy.typing import NDArray

_WORD = ir.IntType(64)
_ALIGNMENT = 8  # words: a cache line


class Reals:
    """In a kernel, a pointer to doubles. Adding an integer moves it."""

    if TYPE_CHECKING:

        def __getitem__(self, index: int) -> float: ...
        def __setitem__(self, index: int, value: float) -> None: ...
        def __add__(self, offset: int) -> "Reals": ...


class Ints:
    """In a kernel, a pointer to 64-bit integers. Adding an integer moves it."""

    if TYPE_CHECKING:

        def __getitem__(self, index: int) -> int: ...
        def __setitem__(self, index: int, value: int) -> None: ...
        def __add__(self, offset: int) -> "Ints": ...


_DTYPES = {Reals: np.dtype(np.float64), Ints: np.dtype(np.int64)}


class Struct:
    """A block of 8-byte fields, declared by annotations: int, float, Reals, Ints or another Struct.

    Python gives each pointer field a contiguous array, or a count of zeroed entries to allocate; numbers
    default to 0. Afterwards `array(name)` gives a pointer field, and a number reads and writes through to
    the block. A kernel gets the struct from its address through `caster`, and may assign the numbers.
    """

    unchanging: ClassVar[tuple[str, ...]] = ()  # numbers that no kernel assigns, which makes their loops faster
    _fields: ClassVar[dict[str, tuple[int, type]]]
    _pointers: ClassVar[set[str]]
    _format: ClassVar[struct.Struct]
    _kinds: ClassVar[dict[str, type["Struct"]]] = {}

    def __init_subclass__(cls) -> None:
        cls._fields = {name: (i, kind) for i, (name, kind) in enumerate(cls.__annotations__.items())}
        cls._pointers = {name for name, (_, kind) in cls._fields.items() if kind not in (int, float)}
        cls._format = struct.Struct("".join("d" if kind is float else "q" for _, kind in cls._fields.values()))
        Struct._kinds[_StructType(cls).name] = cls
        for name, (index, kind) in cls._fields.items():
            if kind in (int, float):
                setattr(cls, name, _Number(index, kind))

    def __init__(self, **given: Any) -> None:
        if missing := self._pointers - given.keys():
            raise TypeError(f"{type(self).__name__} needs {missing.pop()!r}")
        fields, held = self._fields, self.__dict__
        words, size, spans = [0] * len(fields), _round_up(len(fields)), {}
        for name, value in given.items():
            index, kind = fields[name]
            if kind is int or kind is float:
                words[index] = value
            elif kind is not Reals and kind is not Ints:
                held[name], words[index] = value, value.address
            elif isinstance(value, np.ndarray):
                if value.dtype != _DTYPES[kind] or not value.flags.c_contiguous:
                    raise TypeError(f"{type(self).__name__}.{name} needs a contiguous array of {kind.__name__}")
                held[name], words[index] = value, address_of(value)
            else:
                spans[name] = (index, size, size + value)
                size += (value + _ALIGNMENT - 1) & -_ALIGNMENT
        block = np.zeros(size + _ALIGNMENT, np.int64)
        skipped = -(base := address_of(block)) // 8 % _ALIGNMENT
        self.address: int = base + 8 * skipped
        self._spans, self._ints = spans, block[skipped:]
        self._reals = self._ints.view(np.float64)
        for index, first, _ in spans.values():
            words[index] = base + 8 * (skipped + first)
        self._format.pack_into(block.data, 8 * skipped, *words)

    def array(self, name: str) -> NDArray[Any]:
        """The array behind a pointer field. Most are never read from Python, so each is made when first asked for."""
        if (array := self.__dict__.get(name)) is None:
            _, first, last = self._spans[name]
            array = self.__dict__[name] = (self._reals if self._fields[name][1] is Reals else self._ints)[first:last]
        return array


def address_of(array: NDArray[Any]) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # quicker than the other way
    except (TypeError, ValueError):  # it is read-only, or empty
        return array.ctypes.data


def _round_up(count: int) -> int:
    return -(-count // _ALIGNMENT) * _ALIGNMENT


class _Number:
    def __init__(self, index: int, kind: type) -> None:
        self._index, self._kind = index, kind

    def __get__(self, owner: Struct, _: type) -> Any:
        return (owner._reals if self._kind is float else owner._ints).item(self._index)

    def __set__(self, owner: Struct, value: float) -> None:
        (owner._reals if self._kind is float else owner._ints)[self._index] = value


class _StructType(types.Type):
    def __init__(self, kind: type) -> None:
        super().__init__(name=f"{kind.__module__}.{kind.__name__}")

    def is_constant(self, name: str) -> bool:
        kind = Struct._kinds[self.name]
        return name in kind._pointers or name in kind.unchanging

    def field(self, name: str) -> tuple[int, Any]:
        index, kind = Struct._kinds[self.name]._fields[name]
        if issubclass(kind, Struct):
            return index, _StructType(kind)
        return index, _FIELD_TYPES[kind]


_FIELD_TYPES = {
    int: types.int64,
    float: types.float64,
    Reals: types.CPointer(types.float64),
    Ints: types.CPointer(types.int64),
}


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _StructAttributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:
        return kind.field(name)[1] if name in Struct._kinds[kind.name]._fields else None


def _field_pointer(context: Any, builder: Any, kind: _StructType, value: Any, name: str) -> tuple[Any, Any]:
    index, field = kind.field(name)
    return builder.bitcast(builder.gep(value, [_WORD(index)]), context.get_value_type(field).as_pointer()), field


@lower_getattr_generic(_StructType)
def _read_field(context: Any, builder: Any, kind: _StructType, value: Any, name: str) -> Any:
    pointer, _ = _field_pointer(context, builder, kind, value, name)
    loaded = builder.load(pointer)
    if kind.is_constant(name):
        # LLVM may then keep it in a register across stores.
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
    return loaded


@lower_setattr_generic(_StructType)
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    pointer, field = _field_pointer(context, builder, signature.args[0], arguments[0], name)
    if signature.args[0].is_constant(name):
        raise TypeError(f"a kernel cannot assign the field {name!r}")
    builder.store(context.cast(builder, arguments[1], signature.args[1], field), pointer)


def _cast_to(kind: Any) -> Any:
    def cast(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(kind))

        return kind(types.int64), generate

    return intrinsic(cast)


Kind = TypeVar("Kind", bound=Struct)


def caster(kind: type[Kind]) -> Callable[[int], Kind]:
    """A function by which kernels turn an address into a struct of this kind."""
    return _cast_to(_StructType(kind))  # type: ignore[no-any-return]


reals_at: Callable[[int], Reals] = _cast_to(_FIELD_TYPES[Reals])


@type_callable(operator.add)
def _type_moved_pointer(_: Any) -> Any:
    def typer(pointer: Any, offset: Any) -> Any:
        return pointer if isinstance(pointer, types.CPointer) and isinstance(offset, types.Integer) else None

    return typer


@lower_builtin(operator.add, types.CPointer, types.Integer)
def _move_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(arguments[0], [arguments[1]])


def _call_by_address(result: Any, *parameters: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        returned = ir.VoidType() if result is types.void else context.get_value_type(result)
        kind = ir.FunctionType(returned, [argument.type for argument in arguments[1:]])
        value = builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value() if result is types.void else value

    return result(types.int64, *parameters), generate


def _call_entry(_: Any, code: Any, address: Any) -> Any:
    return _call_by_address(types.int64, types.int64)


def _call_model(_: Any, code: Any, variables: Any, values: Any, partials: Any) -> Any:
    return _call_by_address(types.void, variables, values, partials)


def _is_raised(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flag = builder.load_atomic(builder.inttoptr(arguments[0], _WORD.as_pointer()), "monotonic", 8)
        return builder.icmp_signed("!=", flag, _WORD(0))

    return types.boolean(types.int64), generate


call_entry: Callable[[int, int], int] = intrinsic(_call_entry)  # (Entry.address, argument)
call_model: Callable[[int, Reals, Reals, Reals], None] = intrinsic(_call_model)  # (code, variables, values, partials)
is_raised: Callable[[int], bool] = intrinsic(_is_raised)  # (Stop.address)
