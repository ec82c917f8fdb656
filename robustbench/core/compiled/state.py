"""Records that Python and compiled code share by address.

Numba's own records will not do: a `jitclass` cannot be cached, and a `structref` is reference
counted and cannot pass through a C function pointer, which is how one compiled search calls any
oracle. Python owns the memory of a `State`; compiled code only borrows it.
"""

import ctypes
import hashlib
from collections.abc import Callable
from functools import reduce
from typing import Annotated, Any, ClassVar, TypeAlias, get_args, get_origin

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
    unbox,
)
from numpy.typing import NDArray

from robustbench.core.compiled.jit import c_function, intrinsic
from robustbench.core.compiled.memory import start_of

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


class State:
    """Subclass it with annotated fields: numbers, arrays and other states. Numbers start at 0.

    Compiled code may set the numbers and the arrays' entries. Only Python may replace an array.
    """

    _numba_type_: ClassVar[StateType]
    _structure: ClassVar[type]
    _arrays: ClassVar[dict[str, tuple[np.dtype, int]]]
    address: int

    def __init_subclass__(cls) -> None:
        layout = {name: _layout(hint) for name, hint in cls.__annotations__.items()}
        members = [(name, member) for name, (_, member) in layout.items()]
        cls._structure = type("Memory", (ctypes.Structure,), {"_fields_": members})
        fields = {
            name: (kind, getattr(cls._structure, name).offset) for name, (kind, _) in layout.items()
        }
        cls._numba_type_ = StateType(cls.__name__, fields)
        cls._arrays = {
            name: (np.dtype(kind.dtype.name), kind.ndim)
            for name, (kind, _) in layout.items()
            if isinstance(kind, types.Array)
        }

    def __init__(self, **values: Any) -> None:
        memory = self._structure()
        self.__dict__.update(_memory=memory, address=ctypes.addressof(memory))
        for name, value in values.items():
            self._store(name, value)

    def _store(self, name: str, value: Any) -> None:
        if name in self._arrays:
            if (value.dtype, value.ndim) != self._arrays[name] or not value.flags.c_contiguous:
                raise TypeError(f"{name} must be a contiguous array of {self._arrays[name]}")
            self.__dict__[name] = value
            value = (start_of(value), *value.shape)
        elif isinstance(value, State):
            self.__dict__[name] = value
            value = value.address
        elif name not in self._numba_type_.fields:
            raise AttributeError(name)
        setattr(self.__dict__["_memory"], name, value)

    __setattr__ = _store

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__dict__["_memory"], name)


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
