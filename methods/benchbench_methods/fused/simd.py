"""Vectors of eight numbers as numba values.

LLVM vectorises only long, flat loops by itself, and a regime has about 25 particles. Explicit
vectors make short, nested loops as quick. LLVM maps them to whatever the processor has.

Arithmetic and comparisons work as on scalars, and a scalar operand is spread over the lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8

Vector = Any
"""Eight float32, uint32 or bool values, inside a kernel."""

# Callers never pass an intrinsic's first argument, which its declared type would demand.
intrinsic: Any = extending.intrinsic


class _VectorType(types.Type):
    def __init__(self, scalar: Any, element: Any) -> None:
        super().__init__(f"vector({scalar})")
        self.scalar, self.llvm = scalar, ir.VectorType(element, LANES)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, kind.llvm)


_REALS = _VectorType(types.float32, ir.FloatType())
_WORDS = _VectorType(types.uint32, ir.IntType(32))
_FLAGS = _VectorType(types.boolean, ir.IntType(1))
_HOLDING = {kind.scalar: kind for kind in (_REALS, _WORDS)}


def _shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(_WORDS.llvm, order))


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: _VectorType) -> Any:
    if given == kind:
        return value
    scalar = context.cast(builder, value, given, kind.scalar)
    first = builder.insert_element(ir.Constant(kind.llvm, None), scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _common(*operands: Any) -> _VectorType | None:
    return next((kind for kind in operands if isinstance(kind, _VectorType)), None)


def _define(functions: list[Any], emit: dict[_VectorType, Any], result: Any = None) -> None:
    """Give binary `functions` a meaning for vectors. `emit` builds the code for each kind."""

    def typer(left: Any, right: Any) -> Any:
        kind = _common(left, right)
        return (result or kind) if kind in emit else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common(*signature.args)
        assert kind is not None
        pairs = zip(values, signature.args, strict=True)
        return emit[kind](builder, *(_spread(context, builder, v, t, kind) for v, t in pairs))

    for function in functions:
        type_callable(function)(lambda _: typer)
        lower_builtin(function, _VectorType, _VectorType)(lower)
        lower_builtin(function, _VectorType, types.Number)(lower)
        lower_builtin(function, types.Number, _VectorType)(lower)


def _real(name: str) -> Callable[..., Any]:
    # "contract" lets a product and a sum become one fused multiply-add.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _compare(symbol: str) -> dict[_VectorType, Any]:
    return {
        _REALS: lambda builder, a, b: builder.fcmp_ordered(symbol, a, b),
        _WORDS: lambda builder, a, b: builder.icmp_unsigned(symbol, a, b),
    }


def _choose(symbol: str) -> dict[_VectorType, Any]:
    """The first operand if it compares so with the second, else the second, even if NaN."""
    return {_REALS: lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)}


def _larger_word(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_unsigned(">", a, b), a, b)


def larger(left: Any, right: Any) -> Vector:
    """Each lane's larger value. A NaN in `right` comes through."""
    raise TypeError("only kernels can call this")


def smaller(left: Any, right: Any) -> Vector:
    """Each lane's smaller value. A NaN in `right` comes through."""
    raise TypeError("only kernels can call this")


_define([operator.add, operator.iadd], {_REALS: _real("fadd"), _WORDS: ir.IRBuilder.add})
_define([operator.sub, operator.isub], {_REALS: _real("fsub"), _WORDS: ir.IRBuilder.sub})
_define([operator.mul, operator.imul], {_REALS: _real("fmul"), _WORDS: ir.IRBuilder.mul})
_define([operator.truediv], {_REALS: _real("fdiv")})
_define([operator.xor], {_WORDS: ir.IRBuilder.xor})
_define([operator.and_], {_WORDS: ir.IRBuilder.and_})
_define([operator.lshift], {_WORDS: ir.IRBuilder.shl})
_define([operator.rshift], {_WORDS: ir.IRBuilder.lshr})
_define([operator.lt], _compare("<"), _FLAGS)
_define([operator.gt], _compare(">"), _FLAGS)
_define([larger], _choose(">") | {_WORDS: _larger_word})
_define([smaller], _choose("<"))


def _unary(given: Any, result: Any, emit: Callable[[Any, Any], Any]) -> Any:
    @intrinsic
    def function(_: Any, value: Any) -> Any:
        if value != given:
            return None
        return result(given), lambda context, builder, signature, values: emit(builder, values[0])

    return function


def _call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _fold(emit: Callable[..., Any]) -> Callable[[Any, Any], Any]:
    def fold(builder: Any, value: Any) -> Any:
        for distance in (4, 2, 1):
            other = _shuffle(builder, value, value, [lane ^ distance for lane in range(LANES)])
            value = emit(builder, value, other)
        return builder.extract_element(value, ir.IntType(32)(0))

    return fold


def _scan(emit: Callable[..., Any]) -> Callable[[Any, Any], Any]:
    def scan(builder: Any, value: Any) -> Any:
        # Within each half first: shuffles that cross the halves are slow.
        for order in ([8, 0, 1, 2, 8, 4, 5, 6], [8, 8, 0, 1, 8, 8, 4, 5], [8, 8, 8, 8, 3, 3, 3, 3]):
            earlier = _shuffle(builder, value, ir.Constant(value.type, None), order)
            value = emit(builder, value, earlier)
        return value

    return scan


def _count(builder: Any, flags: Any) -> Any:
    return builder.ctpop(builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64)))


absolute = _unary(_REALS, _REALS, lambda builder, v: _call(builder, "llvm.fabs.v8f32", v))
sqrt = _unary(_REALS, _REALS, lambda builder, v: _call(builder, "llvm.sqrt.v8f32", v))
total = _unary(_REALS, types.float32, _fold(ir.IRBuilder.fadd))
largest = _unary(_REALS, types.float32, _fold(_choose(">")[_REALS]))
running_sum = _unary(_REALS, _REALS, _scan(ir.IRBuilder.fadd))
running_largest = _unary(_WORDS, _WORDS, _scan(_larger_word))
last_word = _unary(_WORDS, _WORDS, lambda builder, v: _shuffle(builder, v, v, [LANES - 1] * LANES))
count = _unary(_FLAGS, types.int64, _count)
to_bits = _unary(_REALS, _WORDS, lambda builder, v: builder.bitcast(v, _WORDS.llvm))
from_bits = _unary(_WORDS, _REALS, lambda builder, v: builder.bitcast(v, _REALS.llvm))
to_real = _unary(_WORDS, _REALS, lambda builder, v: builder.sitofp(v, _REALS.llvm))
truncate = _unary(_REALS, _WORDS, lambda builder, v: builder.fptosi(v, _WORDS.llvm))


@intrinsic
def lanes(_: Any) -> Any:
    """The words 0 to 7."""
    return _WORDS(), lambda *_: ir.Constant(_WORDS.llvm, list(range(LANES)))


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Eight float32 copies of a number."""
    return _REALS(value), lambda c, builder, s, v: _spread(c, builder, v[0], value, _REALS)


@intrinsic
def where(_: Any, flags: Any, yes: Any, no: Any) -> Any:
    """`yes` in the flagged lanes and `no` in the rest."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (yes, no), strict=True)
        return builder.select(values[0], *(_spread(context, builder, *p, _REALS) for p in pairs))

    return _REALS(flags, yes, no), lower


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, index = signature.args[:2]
    if hasattr(index, "types"):
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), index.types, strict=True))
    else:
        parts = [(values[1], index)]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    view = context.make_array(array)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, array, view, indices)
    return builder.bitcast(pointer, _HOLDING[array.dtype].llvm.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight values from `array[index]` on. Nothing checks the bounds."""
    if array.layout != "C":
        return None
    return _HOLDING[array.dtype](array, index), lambda c, builder, s, v: builder.load(
        _address(c, builder, s, v), align=4
    )


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """Eight copies of `array[index]`, with no check for a negative index."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        value = builder.load(builder.bitcast(address, ir.FloatType().as_pointer()))
        return _spread(context, builder, value, types.float32, _REALS)

    return _REALS(array, index), lower


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write eight values from `array[index]` on. Nothing checks the bounds."""
    if array.layout != "C" or vector != _HOLDING[array.dtype]:
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(array, index, vector), lower


@intrinsic
def gather_fours(_: Any, array: Any, index: Any, rows: Any) -> Any:
    """Read a row of four for each lane, counted from `array[index]`, as four vectors."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        four = ir.VectorType(ir.FloatType(), 4).as_pointer()
        start = builder.bitcast(_address(context, builder, signature, values), four)
        places = (builder.extract_element(values[2], ir.IntType(32)(n)) for n in range(LANES))
        read = [builder.load(builder.gep(start, [place]), align=4) for place in places]
        # Plain loads and a transpose within each half are quicker than a processor's own gather.
        a, b, c, d = (_shuffle(builder, read[n], read[n + 4], [*range(LANES)]) for n in range(4))
        columns = []
        for order in ([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]):
            pairs = _shuffle(builder, a, b, order), _shuffle(builder, c, d, order)
            columns.append(_shuffle(builder, *pairs, [0, 1, 8, 9, 4, 5, 12, 13]))
            columns.append(_shuffle(builder, *pairs, [2, 3, 10, 11, 6, 7, 14, 15]))
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_REALS, 4)(array, index, rows), lower


@intrinsic
def assume(_: Any, fact: Any) -> Any:
    """Promise the optimiser that `fact` is true."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.assume(values[0])
        return context.get_dummy_value()

    return types.none(types.boolean), lower
