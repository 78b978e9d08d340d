"""Eight floats at a time, for rows so short that a loop would spend its time on getting started.

`eight(array, first)` stands for `array[first : first + 8]`. It takes + - * / and comparisons, with
its like or with a number, and rounds as a loop over the floats would.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from leo_nbiot_env.compiled.intrinsics import address_in, spread
from leo_nbiot_env.compiled.jit import Array, or_interpreted

_ARITHMETIC = {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}
_COMPARISONS = {operator.lt: "<", operator.gt: ">", operator.ge: ">=", operator.eq: "=="}


class _Vector(types.Type):
    def __init__(self, name: str, item: Any) -> None:
        self.in_llvm = ir.VectorType(item, 8)
        super().__init__(name)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.in_llvm)


_FLOATS, _FLAGS = _Vector("EightFloats", ir.DoubleType()), _Vector("EightFlags", ir.IntType(1))


def _widened(builder: Any, values: Any) -> list[Any]:
    return [one if one.type == _FLOATS.in_llvm else spread(builder, one) for one in values]


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Point to the eight that the first two arguments name."""
    array, first = arguments[:2]
    return address_in(context, builder, signature.args[0], array, first, _FLOATS.in_llvm)


def _define(operation: Any) -> None:
    @infer_global(operation)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, named: Any) -> Any:
            result = _FLOATS if operation in _ARITHMETIC else _FLAGS
            return (
                result(*kinds)
                if _FLOATS in kinds and {*kinds} <= {_FLOATS, types.float64}
                else None
            )

    @lower_builtin(operation, _Vector, _Vector)
    @lower_builtin(operation, _Vector, types.float64)
    @lower_builtin(operation, types.float64, _Vector)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if operation in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[operation])(*_widened(builder, arguments))
        return builder.fcmp_ordered(_COMPARISONS[operation], *_widened(builder, arguments))


for _operation in (*_ARITHMETIC, *_COMPARISONS):
    _define(_operation)


@or_interpreted(lambda array, first: array[first : first + 8].copy())
@intrinsic
def eight(typing_context: Any, array: Any, first: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        return builder.load(pointer, align=8)

    return (_FLOATS(array, types.int64), generate) if array.dtype == types.float64 else None


@or_interpreted(lambda value: np.full(8, value))
@intrinsic
def eight_times(typing_context: Any, value: float) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return spread(builder, arguments[0])

    return _FLOATS(types.float64), generate


def _put_plainly(array: Array, first: int, values: Array | float) -> None:
    array[first : first + 8] = values


@or_interpreted(_put_plainly)
@intrinsic
def put_eight(typing_context: Any, array: Any, first: int, values: Any) -> Any:
    """Set `array[first : first + 8] = values`, which may be one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        builder.store(*_widened(builder, arguments[2:]), pointer, align=8)
        return context.get_dummy_value()

    return (
        (types.void(array, types.int64, values), generate) if array.dtype == types.float64 else None
    )


def _either_plainly(condition: Any, first: Any, second: Any) -> Any:
    if isinstance(condition, np.ndarray):
        return np.where(condition, first, second)
    return first if condition else second


@or_interpreted(_either_plainly)
@intrinsic
def either(typing_context: Any, condition: Any, first: Any, second: Any) -> Any:
    """This is `np.where` without a branch, for eight conditions or one that is hard to guess."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choices = _widened(builder, arguments[1:]) if condition == _FLAGS else arguments[1:]
        chosen = builder.select(arguments[0], *choices)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    if condition == _FLAGS:
        return _FLOATS(condition, first, second), generate
    kind = typing_context.unify_types(types.unliteral(first), types.unliteral(second))
    return kind(types.boolean, kind, kind), generate


@or_interpreted(np.maximum)
@intrinsic
def larger(typing_context: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _FLOATS(_FLOATS, _FLOATS), generate


@or_interpreted(np.max)
@intrinsic
def most_of(typing_context: Any, values: Any) -> Any:
    """Return the largest of eight, of which none may be NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [_FLOATS.in_llvm])
        reduce = cgutils.get_or_insert_function(
            builder.module, kind, "llvm.vector.reduce.fmax.v8f64"
        )
        return builder.call(reduce, arguments, fastmath=("nnan", "nsz"))

    return types.float64(_FLOATS), generate


@or_interpreted(lambda flags: int(np.argmax([*flags, True])))
@intrinsic
def first_true(typing_context: Any, flags: Any) -> Any:
    """Return the place of the first of eight conditions that holds, or 8."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.cttz(builder.bitcast(arguments[0], ir.IntType(8)), cgutils.false_bit)
        return builder.zext(place, ir.IntType(64))

    return types.int64(_FLAGS), generate


@or_interpreted(np.count_nonzero)
@intrinsic
def count_true(typing_context: Any, flags: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(
            builder.zext(builder.bitcast(arguments[0], ir.IntType(8)), ir.IntType(64))
        )

    return types.int64(_FLAGS), generate
