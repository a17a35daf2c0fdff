"""Vectors that Numba keeps in registers, and prefetch.

These are LLVM's generic vectors. It lowers them to whatever the processor has (AVX-512, AVX2,
NEON or scalar code), so the kernels are portable and differ only in rounding.
"""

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


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Pointer to element `args[1]` of the C-ordered array `args[0]`, counted flat."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])


@intrinsic
def zeros(typer: Any, array: Any, lanes: Any) -> Any:
    """A vector of the array's type. `lanes` is a tuple, whose length Numba knows statically."""
    vector = Vector(array.dtype, len(lanes))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.Constant(context.get_value_type(vector), None)

    return vector(array, lanes), build


@intrinsic
def add_scaled(typer: Any, array: Any, offset: Any, factor: Any, total: Any) -> Any:
    """`total + factor * array.flat[offset : offset + lanes]`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[3].type
        pointer = builder.bitcast(_address(context, builder, signature, args), kind.as_pointer())
        scaled = _times(context, builder, builder.load(pointer, align=1), args[2], factor, total)
        return builder.fadd(args[3], scaled, flags=("contract",))

    return total(array, offset, factor, total), build


@intrinsic
def scale(typer: Any, factor: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _times(context, builder, args[1], args[0], factor, vector)

    return vector(factor, vector), build


def _times(context: Any, builder: Any, value: Any, factor: Any, kind: Any, vector: Any) -> Any:
    first = builder.insert_element(
        ir.Constant(value.type, None),
        context.cast(builder, factor, kind, vector.dtype),
        cgutils.int32_t(0),
    )
    everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, vector.lanes), None)
    return builder.fmul(
        builder.shuffle_vector(first, first, everywhere), value, flags=("contract",)
    )


@intrinsic
def store(typer: Any, array: Any, offset: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(pointer, args[2].type.as_pointer()), align=1)

    return types.void(array, offset, vector), build


@intrinsic
def prefetch(typer: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Start loading the cache lines of `array.flat[offset : offset + lanes]`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        integer, byte = cgutils.int32_t, cgutils.voidptr_t
        kind = ir.FunctionType(ir.VoidType(), [byte, integer, integer, integer])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        start = builder.bitcast(_address(context, builder, signature, args), byte)
        for line in range(0, len(lanes) * array.dtype.bitwidth // 8, CACHE_LINE):
            # Read access, keep in every cache level, data and not code.
            builder.call(
                function, [builder.gep(start, [integer(line)]), integer(0), integer(3), integer(1)]
            )

    return types.void(array, offset, lanes), build
