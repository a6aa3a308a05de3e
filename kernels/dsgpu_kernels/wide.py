"""Several vectors in one SIMD register, for the CPU forms of the hottest kernels.

A block has shape (n, width), so a vertex's values are one load. `lanes` is any tuple of that many floats: its type
tells the compiler the width and the precision, which must be the block's.
"""

import math
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba.extending import intrinsic, models, register_model


class _Format(NamedTuple):
    """What `exp_above` needs to know of a precision."""

    mantissa: int  # bits
    terms: int  # of Taylor's series, an even number: enough to be exact to rounding
    # As a sum. In float64 the first term's multiples are exact; in float32 one term costs a rounding of the exponent.
    ln2: tuple[float, ...]


_FORMATS = {
    64: _Format(52, 12, (0.6931471803691238, 1.9082149292705877e-10)),
    32: _Format(23, 6, (math.log(2),)),
}


class _Wide(numba.types.Type):
    def __init__(self, lanes: Any) -> None:
        self.dtype = lanes.dtype
        self.vector = ir.VectorType(ir.DoubleType() if self.dtype.bitwidth == 64 else ir.FloatType(), len(lanes))
        self.bits = ir.VectorType(ir.IntType(self.dtype.bitwidth), len(lanes))
        super().__init__(f"wide{len(lanes)}_{self.dtype}")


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
    wide = _Wide(lanes)
    return wide(lanes), lambda context, builder, signature, args: wide.vector(None)


@intrinsic
def load(_: Any, block: Any, row: Any, lanes: Any) -> Any:
    wide = _Wide(lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, block, args[0], args[1], wide), align=8, typ=wide.vector)

    return wide(block, numba.int64, lanes), emit


@intrinsic
def store(_: Any, block: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, block, args[0], args[1], value), align=8)

    return numba.void(block, numba.int64, value), emit


def _address_of_entry(context: Any, builder: Any, kind: Any, array: Any, entry: Any, wide: _Wide) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [entry]), wide.vector.as_pointer())


@intrinsic
def load_at(_: Any, array: Any, entry: Any, lanes: Any) -> Any:
    """From any entry on, counted through the whole array."""
    wide = _Wide(lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address_of_entry(context, builder, array, args[0], args[1], wide)
        return builder.load(address, align=8, typ=wide.vector)

    return wide(array, numba.int64, lanes), emit


@intrinsic
def store_at(_: Any, array: Any, entry: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address_of_entry(context, builder, array, args[0], args[1], value), align=8)

    return numba.void(array, numba.int64, value), emit


@intrinsic
def prefetch(_: Any, block: Any, row: Any, lanes: Any) -> Any:
    """Start to bring a row into the cache."""
    wide = _Wide(lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = ir.IntType(32)
        address = builder.bitcast(_address(context, builder, block, args[0], args[1], wide), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind),
            [address, word(0), word(3), word(1)],
        )

    return numba.void(block, numba.int64, lanes), emit


@intrinsic
def converted(_: Any, x: Any, lanes: Any) -> Any:
    """In the precision of `lanes`."""
    wide = _Wide(lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if wide.dtype == x.dtype:
            return args[0]
        return (builder.fpext if wide.dtype.bitwidth == 64 else builder.fptrunc)(args[0], wide.vector)

    return wide(x, lanes), emit


@intrinsic
def doubles(_: Any, lanes: Any) -> Any:
    """As many lanes, of float64."""
    kind = numba.types.UniTuple(numba.float64, len(lanes))
    return kind(lanes), lambda context, builder, signature, args: context.get_value_type(kind)(None)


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
def add_square(_: Any, base: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(args[0], builder.fmul(args[1], args[1], flags=["contract"]), flags=["contract"])

    return x(x, x), emit


@intrinsic
def add_product(_: Any, base: Any, x: Any, y: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(args[0], builder.fmul(args[1], args[2], flags=["contract"]), flags=["contract"])

    return x(x, x, x), emit


@intrinsic
def add_size(_: Any, base: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = x.bits
        unsigned = builder.and_(builder.bitcast(args[1], bits), bits([2 ** (x.dtype.bitwidth - 1) - 1] * bits.count))
        return builder.fadd(args[0], builder.bitcast(unsigned, x.vector))

    return x(x, x), emit


@intrinsic
def spread(_: Any, value: Any, lanes: Any) -> Any:
    wide = _Wide(lanes)
    return wide(wide.dtype, lanes), lambda context, builder, signature, args: _everywhere(builder, args[0], wide)


@intrinsic
def exp_above(_: Any, x: Any, least: Any) -> Any:
    """exp(x) for x up to 0, and 0 where x is not above `least`, whose own exp must be a normal number.

    It is 2^k exp(r) with |r| < 0.35, by Taylor's series.
    """
    form = _FORMATS[x.dtype.bitwidth]
    rounder = 1.5 * 2.0**form.mantissa  # adding it leaves the nearest whole number in the low bits

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = x.bits

        def constant(value: float) -> Any:
            return x.vector([value] * bits.count)

        def fused(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

        shifted = fused(args[0], constant(math.log2(math.e)), constant(rounder))
        k = builder.fsub(shifted, constant(rounder))
        r = args[0]
        for term in form.ln2:
            r = fused(k, constant(-term), r)
        square = builder.fmul(r, r)
        even, odd = constant(1 / math.factorial(form.terms)), constant(1 / math.factorial(form.terms - 1))
        for power in range(form.terms - 2, -1, -2):  # two chains, so that neither waits for the other
            even = fused(even, square, constant(1 / math.factorial(power)))
            odd = fused(odd, square, constant(1 / math.factorial(power - 1))) if power else odd
        octaves = builder.shl(builder.bitcast(shifted, bits), bits([form.mantissa] * bits.count))
        value = builder.bitcast(builder.add(builder.bitcast(fused(r, odd, even), bits), octaves), x.vector)
        return builder.select(
            builder.fcmp_ordered(">", args[0], _everywhere(builder, args[1], x)), value, constant(0.0)
        )

    return x(x, x.dtype), emit


@intrinsic
def scale(_: Any, factor: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_everywhere(builder, args[0], x), args[1])

    return x(x.dtype, x), emit


@intrinsic
def add_scaled(_: Any, base: Any, factor: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(_everywhere(builder, args[1], x), args[2], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return x(x, x.dtype, x), emit
