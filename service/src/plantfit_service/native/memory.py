"""Structs and raw pointers, shared between Python and kernels.

A kernel that takes one struct of pointers compiles several times faster than one that takes tuples of
arrays, costs nothing to call, and counts no references. Nothing is bounds-checked: sizes are settled in
Python, where the struct is made.
"""

import ctypes
import inspect
import operator
from array import array
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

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
_LINE = 64  # bytes of a cache line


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


_NUMBERS: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
_CODES: dict[type, str] = {Reals: "d", Ints: "q"}
_DTYPES: dict[type, Any] = {Reals: np.dtype(np.float64), Ints: np.dtype(np.int64)}
_KINDS: dict[str, type["Struct"]] = {}


if TYPE_CHECKING:
    from _ctypes import _PyCStructType as _StructureKind
else:
    _StructureKind = type(ctypes.Structure)


class _Declared(_StructureKind):
    """Turns annotations into the fields of a C struct. The address in a pointer field `x` is called `_at_x`."""

    def __new__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any]) -> Any:
        if ctypes.Structure in bases:
            return super().__new__(cls, name, bases, namespace)
        declared = inspect.get_annotations(type(name, (), namespace))
        slots = {
            field: (field, None) if kind in _NUMBERS else (f"_at_{field}", kind) for field, kind in declared.items()
        }
        added = {
            "_fields_": [(slots[field][0], _NUMBERS.get(kind, ctypes.c_int64)) for field, kind in declared.items()],
            "_numbered": {field: (index, kind) for index, (field, kind) in enumerate(declared.items())},
            "_slots": slots,
            "_unset": frozenset(field for field, (_, kind) in slots.items() if kind),
        }
        made: Any = super().__new__(cls, name, bases, namespace | added)
        _KINDS[f"{made.__module__}.{name}"] = made
        return made


class Struct(ctypes.Structure, metaclass=_Declared):
    """A block of 8-byte fields, declared by annotations: int, float, Reals, Ints or another Struct.

    Python gives each pointer field a contiguous array, a list, or a count of zeroed entries to allocate;
    numbers default to 0. Afterwards `array(name)` gives a pointer field, and a number reads and writes through to
    the block. A kernel gets the struct from its address through `caster`, and may assign the numbers.
    """

    unchanging: ClassVar[tuple[str, ...]] = ()  # numbers that no kernel assigns, which makes their loops faster
    _numbered: ClassVar[dict[str, tuple[int, type]]]
    _slots: ClassVar[dict[str, tuple[str, Any]]]  # where each field is set, and what it points to, if anything
    _unset: frozenset[str]  # the pointers that are still to be given
    _spans: tuple[tuple[str, int], ...] = ()  # each field that is to be allocated, with its offset
    _size = 0  # their bytes

    def __init__(self, **given: Any) -> None:
        self._take(given)
        self._allocate()

    def array(self, name: str) -> NDArray[Any]:
        """The array behind a pointer field. Most are never read from Python, so each is made when first asked for."""
        held: Any = self.__dict__[name]
        if type(held) is not np.ndarray:
            dtype = _DTYPES[self._slots[name][1]]
            if type(held) is tuple:
                held = np.frombuffer(self._block, dtype, held[0], self._skipped + held[1])
            else:
                held = np.frombuffer(held, dtype)
            self.__dict__[name] = held
        return held  # type: ignore[no-any-return]

    def _take(self, given: dict[str, Any]) -> None:
        slots, held, size, spans = self._slots, self.__dict__, self._size, []
        for name, value in given.items():
            slot, kind = slots[name]
            if kind is None:
                setattr(self, slot, value)
                continue
            if type(value) is list:
                value = array(_CODES[kind], value)
                setattr(self, slot, value.buffer_info()[0])
            elif type(value) is np.ndarray:
                if value.dtype != _DTYPES[kind] or not value.flags.c_contiguous:
                    raise TypeError(f"{type(self).__name__}.{name} needs a contiguous array of {kind.__name__}")
                setattr(self, slot, address_of(value))
            elif kind in _CODES:
                spans.append((slot, size))
                count = int(value)
                value, size = (count, size), size + (8 * count + _LINE - 1 & -_LINE)
            else:
                setattr(self, slot, value.address)
            held[name] = value
        held.update(_size=size, _spans=self._spans + tuple(spans), _unset=self._unset.difference(given))

    def _allocate(self) -> None:
        if self._unset:
            raise TypeError(f"{type(self).__name__} needs {min(self._unset)!r}")
        self._block = np.zeros(self._size + _LINE, np.uint8)
        base = address_of(self._block)
        self._skipped = -base % _LINE
        base += self._skipped
        for slot, offset in self._spans:
            setattr(self, slot, base + offset)
        self.address: int = ctypes.addressof(self)


Kind = TypeVar("Kind", bound=Struct)


class Blueprint(Generic[Kind]):
    """Some of a struct's fields, worked out once for many. They share its arrays and lists, but not what it counts."""

    def __init__(self, kind: type[Kind], **given: Any) -> None:
        self._kind, self._draft = kind, kind.__new__(kind)
        self._draft._take(given)

    def build(self, **given: Any) -> Kind:
        made = self._kind.from_buffer_copy(self._draft)
        made.__dict__.update(self._draft.__dict__)
        if given:
            made._take(given)
        made._allocate()
        return made


def address_of(entries: NDArray[Any]) -> int:
    """Quicker than `entries.ctypes.data`."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(entries))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # it is read-only, or empty
        return entries.ctypes.data


class _StructType(types.Type):
    def __init__(self, kind: type) -> None:
        super().__init__(name=f"{kind.__module__}.{kind.__name__}")

    def is_constant(self, name: str) -> bool:
        kind = _KINDS[self.name]
        return kind._slots[name][1] is not None or name in kind.unchanging

    def field(self, name: str) -> tuple[int, Any]:
        index, kind = _KINDS[self.name]._numbered[name]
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
        return kind.field(name)[1] if name in _KINDS[kind.name]._numbered else None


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
