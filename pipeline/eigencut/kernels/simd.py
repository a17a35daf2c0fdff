"""Vectors that Numba keeps in registers, and prefetch.

These are LLVM's generic vectors. It lowers them to whatever the processor has (AVX-512, AVX2,
NEON or scalar code), so the kernels are portable and differ only in rounding.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

CACHE_LINE = 64

# Callers leave out the first parameter, which Numba's type stubs do not know.
intrinsic: Any = extending.intrinsic


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype} x {lanes})")


def _parts(manager: Any, dtype: Any, lanes: int) -> list[Any]:
    """LLVM's types for a vector. It would carry 24 or 48 lanes through a loop one by one."""
    sizes = [1 << bit for bit in reversed(range(lanes.bit_length())) if lanes >> bit & 1]
    return [ir.VectorType(manager.lookup(dtype).get_value_type(), size) for size in sizes]


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        parts = _parts(manager, vector.dtype, vector.lanes)
        super().__init__(manager, vector, ir.LiteralStructType(parts))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Pointer to element `args[1]` of the C-ordered array `args[0]`, counted flat."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _pointers(builder: Any, start: Any, parts: Any) -> Iterator[Any]:
    """To each part of a vector that lies in memory from `start` on."""
    for part in parts:
        yield builder.bitcast(start, part.as_pointer())
        start = builder.gep(start, [cgutils.int32_t(part.count)])


def _unpack(builder: Any, vector: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, vector, len(vector.type.elements))


def _times(builder: Any, scalar: Any, part: Any) -> Any:
    first = builder.insert_element(ir.Constant(part.type, None), scalar, cgutils.int32_t(0))
    everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, part.type.count), None)
    return builder.fmul(builder.shuffle_vector(first, first, everywhere), part, flags=("contract",))


@intrinsic
def zeros(typer: Any, array: Any, lanes: Any) -> Any:
    """A vector of the array's type. `lanes` is a tuple, whose length Numba knows statically."""
    vector = Vector(array.dtype, len(lanes))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.Constant(context.get_value_type(vector), None)

    return vector(array, lanes), build


@intrinsic
def load(typer: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """`array.flat[offset : offset + lanes]`."""
    vector = Vector(array.dtype, len(lanes))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _address(context, builder, signature, args)
        pointers = _pointers(builder, start, context.get_value_type(vector).elements)
        return cgutils.make_anonymous_struct(builder, [builder.load(p, align=1) for p in pointers])

    return vector(array, offset, lanes), build


@intrinsic
def add(typer: Any, total: Any, factor: Any, vector: Any) -> Any:
    """`total + factor * vector`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalar = context.cast(builder, args[1], factor, total.dtype)
        sums = [
            builder.fadd(part, _times(builder, scalar, other), flags=("contract",))
            for part, other in zip(
                _unpack(builder, args[0]), _unpack(builder, args[2]), strict=True
            )
        ]
        return cgutils.make_anonymous_struct(builder, sums)

    return total(total, factor, vector), build


@intrinsic
def scale(typer: Any, factor: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalar = context.cast(builder, args[0], factor, vector.dtype)
        parts = [_times(builder, scalar, part) for part in _unpack(builder, args[1])]
        return cgutils.make_anonymous_struct(builder, parts)

    return vector(factor, vector), build


@intrinsic
def store(typer: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write the vector, rounded if the array has the narrower type."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kinds = _parts(context.data_model_manager, array.dtype, vector.lanes)
        pointers = _pointers(builder, _address(context, builder, signature, args), kinds)
        for part, kind, pointer in zip(_unpack(builder, args[2]), kinds, pointers, strict=True):
            builder.store(part if part.type == kind else builder.fptrunc(part, kind), pointer, 1)

    return types.void(array, offset, vector), build


@intrinsic
def prefetch(typer: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Start loading the cache lines of `array.flat[offset : offset + lanes]`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        integer, byte = cgutils.int32_t, cgutils.voidptr_t
        kind = ir.FunctionType(ir.VoidType(), [byte, integer, integer, integer])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        start = builder.bitcast(_address(context, builder, signature, args), byte)
        size = len(lanes) * array.dtype.bitwidth // 8
        # Rows that are not whole lines start anywhere, and may end on one line more.
        last = [size - 1] if size > CACHE_LINE and size % (CACHE_LINE // 2) else []
        for line in [*range(0, size, CACHE_LINE), *last]:
            # Read access, keep in every cache level, data and not code.
            builder.call(
                function, [builder.gep(start, [integer(line)]), integer(0), integer(3), integer(1)]
            )

    return types.void(array, offset, lanes), build


@intrinsic
def count_bits(typer: Any, word: Any) -> Any:
    """The bits of a uint64 that are set."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(word), build
