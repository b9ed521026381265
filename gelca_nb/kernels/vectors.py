"""The two things that Numba cannot say: a reinterpreted float, and a load of eight at once."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDTH = 8


@intrinsic
def _bits_of(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(32))

    return types.int32(types.float32), generate


@intrinsic
def _float_from(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.FloatType())

    return types.float32(types.int32), generate


@intrinsic
def _blend(typing: Any, earlier: Any, later: Any, lateness: Any, offsets: Any, weights: Any) -> Any:
    """Eight neighbouring floats at each flat offset, summed with `weights` and blended in time."""
    vector = ir.VectorType(ir.FloatType(), WIDTH)
    lane = ir.IntType(32)
    result = types.UniTuple(types.float32, WIDTH)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def scaled(values: Any, factor: Any) -> Any:
            first = builder.insert_element(vector(None), factor, lane(0))
            everywhere = builder.shuffle_vector(first, first, ir.VectorType(lane, WIDTH)(None))
            return builder.fmul(values, everywhere, flags=["contract"])

        def weighted_sum(array: Any) -> Any:
            data = context.make_array(earlier)(context, builder, array).data
            total = None
            for offset, weight in zip(
                *(cgutils.unpack_tuple(builder, a) for a in arguments[3:]), strict=True
            ):
                address = builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())
                term = scaled(builder.load(address, align=4), weight)
                total = term if total is None else builder.fadd(total, term, flags=["contract"])
            return total

        before, after = weighted_sum(arguments[0]), weighted_sum(arguments[1])
        blended = builder.fadd(before, scaled(builder.fsub(after, before), arguments[2]), flags=["contract"])
        return context.make_tuple(
            builder, result, [builder.extract_element(blended, lane(n)) for n in range(WIDTH)]
        )

    return result(earlier, later, types.float32, offsets, weights), generate


# An intrinsic is called without its first argument, which a type checker cannot know.
bits_of: Any = _bits_of
float_from: Any = _float_from
blend: Any = _blend
