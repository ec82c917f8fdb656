"""Shorter LLVM code for what kernels mostly do, since compiling takes time by the instruction.

LLVM would remove all that is left out here, so the machine code is as good. Anything unusual, and
all indexing under NUMBA_BOUNDSCHECK, is left to Numba.
"""

from typing import Any

from numba.core import cgutils, ir, lowering, types

_WORD = cgutils.intp_t
_BORROWING_OPERATIONS = ("getiter", "iternext", "getitem", "static_getitem")


class LeanLower(lowering.Lower):
    def __init__(self, context: Any, library: Any, function: Any, *others: Any, **named: Any):
        if _only_borrows(context, function):
            context = context.subtarget(enable_nrt=False)
        super().__init__(context, library, function, *others, **named)

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt:  # Deleting only serves to count references.
            super().delvar(name)

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if (pointer := self._entry(array, index)) is None:
            return super().lower_getitem(result, expr, array, index, signature)
        element = self.typeof(array.name).dtype
        value = self.context.unpack_value(self.builder, element, pointer)
        return self.context.cast(self.builder, value, element, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        is_number = isinstance(self.typeof(value.name), types.Number | types.Boolean)
        if not is_number or (pointer := self._entry(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        element = self.typeof(array.name).dtype
        number = self._cast_var(value, signature.args[2])
        number = self.context.cast(self.builder, number, signature.args[2], element)
        return self.context.pack_value(self.builder, element, number, pointer)

    def _entry(self, array: Any, index: Any) -> Any:
        """The address of one number in a contiguous array, or None for any other indexing."""
        kind, by = self.typeof(array.name), self.typeof(index.name)
        axes = tuple(by) if isinstance(by, types.Tuple | types.UniTuple) else (by,)
        if self.context.enable_boundscheck or not _is_plain(kind, axes):
            return None
        builder, fields = self.builder, self.context.data_model_manager[kind]
        value, given = self.loadvar(array.name), self.loadvar(index.name)
        places = cgutils.unpack_tuple(builder, given) if axes != (by,) else [given]
        offset = _WORD(0)
        for axis, (axis_type, place) in enumerate(zip(axes, places, strict=True)):
            wide = types.intp if axis_type.signed else types.uintp
            place = self.context.cast(builder, place, axis_type, wide)
            length = builder.extract_value(value, [fields.get_field_position("shape"), axis])
            if axis_type.signed:  # A negative index counts from the end.
                negative = builder.icmp_signed("<", place, _WORD(0))
                place = builder.select(negative, builder.add(place, length), place)
            offset = builder.add(builder.mul(offset, length), place) if axis else place
        return builder.gep(
            builder.extract_value(value, fields.get_field_position("data")), [offset]
        )


def _is_plain(array: Any, axes: tuple[Any, ...]) -> bool:
    return (
        type(array) is types.Array
        and array.layout == "C"
        and array.aligned
        and isinstance(array.dtype, types.Number | types.Boolean)
        and array.ndim == len(axes)
        and all(isinstance(axis, types.Integer) for axis in axes)
    )


def _only_borrows(context: Any, function: Any) -> bool:
    """Whether every array in the function is the caller's, or a view of one, and stays inside.

    Then there are no references to count.
    """

    def owns(kind: Any) -> bool:
        return context.data_model_manager[kind].contains_nrt_meminfo()

    containers = types.List | types.Set | types.DictType | types.ListType | types.UnicodeType
    if owns(function.restype) or any(isinstance(t, containers) for t in function.typemap.values()):
        return False
    for step, signature in function.calltypes.items():
        if signature is None:
            continue
        operation = step.op if isinstance(step, ir.Expr) else None
        if operation in _BORROWING_OPERATIONS or isinstance(step, ir.SetItem | ir.StaticSetItem):
            # An array as the index, or as the value that is stored, may be copied.
            if any(map(owns, signature.args[1:])):
                return False
        elif owns(signature.return_type) or isinstance(step, ir.Print):
            return False
    return True
