"""Several vectors in one SIMD register, for the CPU forms of the hottest kernels.

A block has shape (n, width), so a vertex's values are one load. `lanes` is any tuple of that many floats: its type
tells the compiler the width.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, models, register_model


class _Wide(numba.types.Type):
    def __init__(self, width: int) -> None:
        self.vector = ir.VectorType(ir.DoubleType(), width)
        super().__init__(f"wide{width}")


@register_model(_Wide)
class _WideModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Wide) -> None:
        super().__init__(manager, kind, kind.vector)


def _address(context: Any, builder: Any, kind: Any, block: Any, row: Any, wide: _Wide) -> Any:
    data = context.make_array(kind)(context, builder, block).data
    return builder.gep(builder.bitcast(data, wide.vector.as_pointer()), [row])


def _everywhere(builder: Any, value: Any, wide: _Wide) -> Any:
    count = wide.vector.count
    first = builder.insert_element(wide.vector(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), count)([0] * count))


@intrinsic
def zeros(_: Any, lanes: Any) -> Any:
    wide = _Wide(len(lanes))
    return wide(lanes), lambda context, builder, signature, args: wide.vector(None)


@intrinsic
def load(_: Any, block: Any, row: Any, lanes: Any) -> Any:
    wide = _Wide(len(lanes))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, block, args[0], args[1], wide), align=8, typ=wide.vector)

    return wide(block, numba.int64, lanes), emit


@intrinsic
def store(_: Any, block: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, block, args[0], args[1], value), align=8)

    return numba.void(block, numba.int64, value), emit


@intrinsic
def add(_: Any, x: Any, y: Any) -> Any:
    return x(x, y), lambda context, builder, signature, args: builder.fadd(*args)


@intrinsic
def subtract(_: Any, x: Any, y: Any) -> Any:
    return x(x, y), lambda context, builder, signature, args: builder.fsub(*args)


@intrinsic
def multiply(_: Any, x: Any, y: Any) -> Any:
    return x(x, y), lambda context, builder, signature, args: builder.fmul(*args)


@intrinsic
def scale(_: Any, factor: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_everywhere(builder, args[0], x), args[1])

    return x(numba.float64, x), emit


@intrinsic
def add_scaled(_: Any, base: Any, factor: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(_everywhere(builder, args[1], x), args[2], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return x(x, numba.float64, x), emit
