"""The memory that Python and compiled code share: arrays and records."""

import ctypes
import hashlib
import math
import mmap
import struct
from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeAlias, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)
from numpy.typing import DTypeLike, NDArray

from robustbench.core.compiled.jit import c_function, intrinsic

# --------------------------------------------------------------------------------------------------
# Where an array lies, and room that a kernel seldom needs.


_DATA_OFFSET = object.__basicsize__
"""NumPy's C interface fixes the data pointer as an array's first field after Python's header."""
_CACHE_LINE = 64
_QUICK_TO_CLEAR = 1 << 18
"""So many bytes are cleared sooner than a few new pages are mapped."""
_pointer_at = ctypes.c_size_t.from_address


def start_of(array: np.ndarray) -> int:
    """`array.ctypes.data`, in a tenth of the time. A solve's set-up asks some hundred times."""
    return _pointer_at(id(array) + _DATA_OFFSET).value


def reserved(*shape: int, dtype: DTypeLike = np.float64) -> Any:
    """Zeros that start on a cache line. If they are many, they cost nothing until they are used.

    NumPy asks for huge pages, and clearing just one of those takes as long as a small solve.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > _QUICK_TO_CLEAR:
        return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype).reshape(shape)
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -start_of(memory) % _CACHE_LINE)


# --------------------------------------------------------------------------------------------------
# Records that Python and compiled code share by address.
#
# Numba's own records will not do: a `jitclass` cannot be cached, and a `structref` is reference
# counted and cannot pass through a C function pointer, which is how one compiled search calls any
# oracle. Python owns the memory of a `State`; compiled code only borrows it.


Variables: TypeAlias = NDArray[np.uint32]
"""Unsigned, which spares each look-up through them Numba's test for a negative index."""
Keys: TypeAlias = NDArray[np.int64]
Matrix: TypeAlias = Annotated[NDArray[np.float64], 2]
IndexMatrix: TypeAlias = Annotated[NDArray[np.int32], 2]
VariableMatrix: TypeAlias = Annotated[NDArray[np.uint32], 2]

_WORD = ir.IntType(64)
_POINTER = ir.IntType(8).as_pointer()
_SCALARS = {
    int: (types.int64, ctypes.c_int64),
    float: (types.float64, ctypes.c_double),
    bool: (types.boolean, ctypes.c_bool),
}


class StateType(types.Type):
    """A pointer to a `State`; `fields` gives each field's type and offset in bytes."""

    def __init__(self, name: str, fields: dict[str, tuple[types.Type, int]]) -> None:
        self.fields = fields
        super().__init__(f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:8]}")


class _ArrayField:
    """Writes an array's address and shape into the record, which keeps the array alive.

    It has no `__get__`, so Python reads the field straight from the record's `__dict__`.
    """

    def __init__(self, name: str, kind: types.Array, offset: int) -> None:
        self._name, self._offset, self._dimensions = name, offset, kind.ndim
        self._dtype = np.dtype(kind.dtype.name)
        self._write = struct.Struct(f"Q{kind.ndim}q").pack_into

    def __set__(self, state: Any, array: Any) -> None:
        is_same_kind = array.dtype == self._dtype and array.ndim == self._dimensions
        if not (is_same_kind and array.flags.c_contiguous):
            wanted = f"{self._dtype} with {self._dimensions} dimension(s)"
            raise TypeError(f"{self._name} must be a contiguous array of {wanted}")
        state.__dict__[self._name] = array
        self._write(state, self._offset, start_of(array), *array.shape)


class _StateField:
    """The same for a field that points to another record."""

    def __init__(self, name: str, offset: int) -> None:
        self._name, self._offset, self._write = name, offset, struct.Struct("Q").pack_into

    def __set__(self, state: Any, other: "State") -> None:
        state.__dict__[self._name] = other
        self._write(state, self._offset, other.address)


def _layout(hint: Any) -> tuple[types.Type, Any]:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if hasattr(hint, "_numba_type_"):
        return hint._numba_type_, ctypes.c_int64
    array, dimensions = get_args(hint) if get_origin(hint) is Annotated else (hint, 1)
    element = get_args(array)[-1]
    element = (get_args(element) or (element,))[0]
    kind = types.Array(from_dtype(np.dtype(element)), dimensions, "C")
    return kind, ctypes.c_int64 * (1 + dimensions)


if TYPE_CHECKING:  # As a plain class, a state lets mypy find a misspelt field. ctypes takes any.
    _Structure: TypeAlias = object
    _StructureType: TypeAlias = type
else:
    _Structure, _StructureType = ctypes.Structure, type(ctypes.Structure)


class _LaysOutFields(_StructureType):
    """ctypes takes a structure's fields only once its class exists, so a metaclass gives them."""

    def __init__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any]) -> None:
        super().__init__(name, bases, namespace)
        if ctypes.Structure in bases:
            return
        layout = {field: _layout(hint) for field, hint in cls.__annotations__.items()}
        cls._fields_ = [(field, member) for field, (_, member) in layout.items()]
        fields = {field: (kind, getattr(cls, field).offset) for field, (kind, _) in layout.items()}
        cls._numba_type_ = StateType(name, fields)
        for field, (kind, offset) in fields.items():
            if isinstance(kind, types.Array):
                setattr(cls, field, _ArrayField(field, kind, offset))
            elif isinstance(kind, StateType):
                setattr(cls, field, _StateField(field, offset))


class State(_Structure, metaclass=_LaysOutFields):
    """Subclass it with annotated fields: numbers, arrays and other states. Numbers start at 0.

    Compiled code may set the numbers and the arrays' entries. Only Python may replace an array.
    A solve sets some 200 fields, so the numbers are left to ctypes, which needs no Python for them.
    """

    _numba_type_: ClassVar[StateType]
    address: int

    def __init__(self, **values: Any) -> None:
        if not values.keys() <= self._numba_type_.fields.keys():
            raise AttributeError(min(values.keys() - self._numba_type_.fields.keys()))
        super().__init__(**values)
        self.address = ctypes.addressof(self)  # type: ignore[arg-type]


@typeof_impl.register(State)
def _type_of(state: State, _: Any) -> StateType:
    """Numba would otherwise take a structure for a buffer of numbers."""
    return state._numba_type_


register_model(StateType)(models.OpaqueModel)


@unbox(StateType)
def _unbox(_: StateType, state: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(state, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StateType

    def generic_resolve(self, state: StateType, name: str) -> types.Type | None:  # type: ignore[override]
        return state.fields[name][0] if name in state.fields else None


def _place(builder: Any, pointer: Any, offset: int, kind: ir.Type) -> Any:
    return builder.bitcast(builder.gep(pointer, [_WORD(offset)]), kind.as_pointer())


@lower_getattr_generic(StateType)
def _read(context: Any, builder: Any, state: StateType, pointer: Any, name: str) -> Any:
    kind, offset = state.fields[name]
    if not isinstance(kind, types.Array):
        place = _place(builder, pointer, offset, context.get_data_type(kind))
        return context.unpack_value(builder, kind, place)
    element = context.get_data_type(kind.dtype)
    size = _WORD(context.get_abi_sizeof(element))
    shape = [
        builder.load(_place(builder, pointer, offset + 8 * (1 + axis), _WORD))
        for axis in range(kind.ndim)
    ]
    fields = {
        "nitems": reduce(builder.mul, shape),
        "itemsize": size,
        "data": builder.load(_place(builder, pointer, offset, element.as_pointer())),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, [*(builder.mul(n, size) for n in shape[1:]), size]),
    }
    # Numba's `populate_array` takes three times the instructions. The owner stays null.
    array, model = context.get_constant_null(kind), context.data_model_manager[kind]
    for field, value in fields.items():
        array = builder.insert_value(array, value, model.get_field_position(field))
    return array


@lower_setattr_generic(StateType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, offset = signature.args[0].fields[name]
    if kind not in (types.int64, types.float64, types.boolean):
        raise TypeError(f"compiled code cannot replace {name}")
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    place = _place(builder, arguments[0], offset, context.get_data_type(kind))
    context.pack_value(builder, kind, value, place)


@intrinsic
def call(_: Any, function: Any, first: Any, second: Any) -> Any:
    """Call the C function `int64 f(void*, void*)` at an address; address 0 just returns 1.

    Each argument is a state or an address.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = [
            value if isinstance(kind, StateType) else builder.inttoptr(value, _POINTER)
            for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
        ]
        result = cgutils.alloca_once_value(builder, _WORD(1))
        with builder.if_then(cgutils.is_not_null(builder, arguments[0])):
            prototype = ir.FunctionType(_WORD, [_POINTER, _POINTER]).as_pointer()
            builder.store(builder.call(builder.inttoptr(arguments[0], prototype), pointers), result)
        return builder.load(result)

    return types.int64(types.int64, first, second), generate


def operation(function: Callable[..., int], first: type[State], second: type[State]) -> int:
    """The address at which `call` reaches a kernel of two states. The first call compiles it."""
    return c_function(function, (first._numba_type_, second._numba_type_)).address


def enlarged(array: Any, length: int) -> Any:
    """`array` with room for `length` rows, and to spare."""
    if length <= len(array):
        return array
    larger = np.zeros((2 * length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
