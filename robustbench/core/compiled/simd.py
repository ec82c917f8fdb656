"""Explicit vectors for compiled kernels, and the loops that are made of them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import intrinsic, kernel
from robustbench.core.compiled.state import Matrix, Variables, start_of

# --------------------------------------------------------------------------------------------------
# Vectors of eight doubles for compiled kernels, on any processor that LLVM supports.
#
# The inner loops here are a few dozen entries long. LLVM's own vectoriser spends most of such a
# loop in its overlap tests and scalar remainder; arrays padded to whole vectors need neither.


LANES = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_WORDS = ir.VectorType(ir.IntType(64), LANES)
_LANE = ir.IntType(32)


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("doubles8")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _DOUBLES)


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(math.prod(shape) + LANES)
    return np.ndarray(shape, np.float64, memory, -start_of(memory) % (8 * LANES))


def _vector_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _DOUBLES.as_pointer())


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, LANES)(lanes))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _sum(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b)


def _reduction(combine: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for distance in (4, 2, 1):
            partner = _shuffle(builder, vector, [lane ^ distance for lane in range(LANES)])
            vector = combine(builder, vector, partner)
        return builder.extract_element(vector, _LANE(0))

    return types.float64(_VECTOR), generate


def _lanewise(combine: Callable[..., Any]) -> Any:
    return _VECTOR(_VECTOR, _VECTOR), lambda _, builder, __, pair: combine(builder, *pair)


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """array[start : start + 8]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_vector_at(context, builder, signature, arguments), align=8)

    return _VECTOR(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """array[start : start + 8] = vector"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _vector_at(context, builder, signature, arguments), align=8)

    return types.none(array, types.int64, _VECTOR), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Eight copies of a number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_DOUBLES(ir.Undefined), arguments[0], _LANE(0))
        return _shuffle(builder, first, [0] * LANES)

    return _VECTOR(types.float64), generate


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prototype = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
        fused = cgutils.get_or_insert_function(builder.module, prototype, "llvm.fmuladd.v8f64")
        return builder.call(fused, arguments)

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), generate


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(_sum)


@intrinsic
def subtract(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(lambda builder, a, b: builder.fsub(a, b))


@intrinsic
def divide(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(lambda builder, a, b: builder.fdiv(a, b))


@intrinsic
def zero_unless_above(_: Any, a: Any, b: Any) -> Any:
    """a where a > b, and 0 elsewhere."""
    return _lanewise(
        lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, _DOUBLES(None))
    )


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(_larger)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(_smaller)


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    return _reduction(_sum)


@intrinsic
def lane_max(_: Any, vector: Any) -> Any:
    return _reduction(_larger)


@intrinsic
def lanes_above(_: Any, a: Any, b: Any) -> Any:
    """A number whose bit i says that a[i] > b[i]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *arguments), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_VECTOR, _VECTOR), generate


def _on_bits(combine: Callable[..., Any]) -> Any:
    def generate(builder: Any, a: Any, b: Any) -> Any:
        words = combine(builder, builder.bitcast(a, _WORDS), builder.bitcast(b, _WORDS))
        return builder.bitcast(words, _DOUBLES)

    return _lanewise(generate)


@intrinsic
def common_bits(_: Any, a: Any, b: Any) -> Any:
    """a & b, for vectors that were loaded from 64-bit integers."""
    return _on_bits(ir.IRBuilder.and_)


@intrinsic
def united_bits(_: Any, a: Any, b: Any) -> Any:
    """a | b, likewise."""
    return _on_bits(ir.IRBuilder.or_)


@intrinsic
def has_bits(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.IntType(64 * LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(arguments[0], whole), whole(0))

    return types.boolean(_VECTOR), generate


@intrinsic
def first_lane(_: Any, bits: Any) -> Any:
    """The lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@intrinsic
def count_lanes(_: Any, bits: Any) -> Any:
    """The number of bits that are set."""
    return types.int64(types.int64), lambda _, builder, __, given: builder.ctpop(given[0])


@intrinsic
def replace(_: Any, array: Any, start: Any, old: Any, new: Any) -> Any:
    """In an array of 32-bit numbers, turn `old` into `new` among the 16 from `start`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.VectorType(_LANE, 2 * LANES)
        place = builder.bitcast(
            _vector_at(context, builder, signature, arguments), kind.as_pointer()
        )
        old, new = (
            builder.shuffle_vector(
                builder.insert_element(kind(None), number, _LANE(0)), kind(None), kind(None)
            )
            for number in arguments[2:]
        )
        numbers = builder.load(place, align=4)
        # LLVM would turn a plain choice into a masked store, which is slow on AMD's processors.
        is_old = builder.sext(builder.icmp_unsigned("==", numbers, old), kind)
        builder.store(
            builder.add(numbers, builder.and_(is_old, builder.sub(new, old))), place, align=4
        )

    return types.none(array, types.int64, types.uint32, types.uint32), generate


# --------------------------------------------------------------------------------------------------
# Loops over arrays of doubles that are padded to whole vectors.


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


@kernel
def fill(target: Floats, value: float, length: int) -> None:
    for i in range(0, length, LANES):
        store(target, i, splat(value))


@kernel
def copy(target: Floats, source: Floats, length: int) -> None:
    for i in range(0, length, LANES):
        store(target, i, load(source, i))


@kernel
def add_multiple(target: Floats, factor: float, source: Floats, length: int) -> None:
    factors = splat(factor)
    for i in range(0, length, LANES):
        store(target, i, multiply_add(factors, load(source, i), load(target, i)))


@kernel
def dot(a: Floats, b: Floats, length: int) -> float:
    """One of the two must be padded with zeros."""
    total = splat(0.0)
    for i in range(0, length, LANES):
        total = multiply_add(load(a, i), load(b, i), total)
    return lane_sum(total)


@kernel
def largest(values: Floats, length: int) -> float:
    best = splat(-np.inf)
    for i in range(0, length, LANES):
        best = maximum(best, load(values, i))
    return lane_max(best)


@kernel
def add_rows(
    target: Floats, matrix: Matrix, rows: Variables, factors: Floats, count: int, length: int
) -> None:
    """target += factors[:count] @ matrix[rows[:count]], with the sums held in registers."""
    i = 0
    while i + 3 * LANES < length:
        a, b = load(target, i), load(target, i + LANES)
        c, d = load(target, i + 2 * LANES), load(target, i + 3 * LANES)
        for k in range(count):
            row, factor = matrix[rows[k]], splat(factors[k])
            a = multiply_add(factor, load(row, i), a)
            b = multiply_add(factor, load(row, i + LANES), b)
            c = multiply_add(factor, load(row, i + 2 * LANES), c)
            d = multiply_add(factor, load(row, i + 3 * LANES), d)
        store(target, i, a)
        store(target, i + LANES, b)
        store(target, i + 2 * LANES, c)
        store(target, i + 3 * LANES, d)
        i += 4 * LANES
    while i < length:
        a = load(target, i)
        for k in range(count):
            a = multiply_add(splat(factors[k]), load(matrix[rows[k]], i), a)
        store(target, i, a)
        i += LANES


@kernel
def top_entries(values: Floats, length: int, floor: float, chosen: Indices, most: int) -> int:
    """Put in `chosen` the places of the `most` largest values above `floor`; return how many."""
    count = 0
    for i in range(0, length, LANES):
        lanes = lanes_above(load(values, i), splat(floor))
        while lanes:
            place = i + first_lane(lanes)
            lanes &= lanes - 1
            if values[place] <= floor:
                continue
            count = min(count + 1, most)
            rank = count - 1
            while rank > 0 and values[chosen[rank - 1]] < values[place]:
                chosen[rank] = chosen[rank - 1]
                rank -= 1
            chosen[rank] = place
            if count == most:
                floor = values[chosen[most - 1]]
    return count
