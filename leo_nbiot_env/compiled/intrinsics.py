"""Machine operations that Numba does not offer, in portable LLVM."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from leo_nbiot_env.compiled.jit import Array, or_interpreted

_INT32 = ir.IntType(32)


def address_in(context: Any, builder: Any, kind: Any, array: Any, index: Any, target: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), target.as_pointer())


def spread(builder: Any, value: Any) -> Any:
    """Return a vector that holds one value eight times."""
    first = builder.insert_element(ir.VectorType(value.type, 8)(None), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, 8)(None))


@or_interpreted(lambda array, index: None)
@intrinsic
def prefetch(typing_context: Any, array: Array, index: int) -> Any:
    """Start to fetch `array[index]` into the cache, for writing."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address_in(
            context, builder, signature.args[0], arguments[0], arguments[1], ir.IntType(8)
        )
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT32, _INT32, _INT32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, _INT32(1), _INT32(3), _INT32(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


@intrinsic
def load_eight(typing_context: Any, array: Array, index: int) -> Any:
    """Read the bytes `array[index : index + 8]` as one 64-bit number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address_in(
            context, builder, signature.args[0], arguments[0], arguments[1], ir.IntType(64)
        )
        return builder.load(pointer, align=1)

    return types.uint64(array, types.int64), generate


@intrinsic
def store_eight(typing_context: Any, out: Array, index: int, base: int, offsets: int) -> Any:
    """Write `base` plus each byte of the 64-bit `offsets` to the int32 `out[index : index + 8]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, index, base, offsets = arguments
        eight = ir.VectorType(_INT32, 8)
        wide = builder.zext(builder.bitcast(offsets, ir.VectorType(ir.IntType(8), 8)), eight)
        pointer = address_in(context, builder, signature.args[0], array, index, eight)
        builder.store(builder.add(wide, spread(builder, base)), pointer, align=4)
        return context.get_dummy_value()

    return types.void(out, types.int64, types.int32, types.uint64), generate


@intrinsic
def take_turn(typing_context: Any, counter: Array) -> Any:
    """Add 1 to the int64 `counter[0]` and return what it was. No two threads get one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        pointer = address_in(context, builder, signature.args[0], arguments[0], word(0), word)
        return builder.atomic_rmw("add", pointer, word(1), "acq_rel")

    return types.int64(counter), generate
