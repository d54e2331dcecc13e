"""A SIMD value for numba kernels: one number from each of `LANES` neighbouring paths.

A kernel reads like scalar code, ``for p in range(0, paths, LANES)``, and is vectorised by
construction: LLVM maps the vectors to the machine's registers. Lanes hold float32, uint32 or
a mask. A scalar operand is cast to the lanes' type, so nothing is promoted to float64.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

from qlstop.numerics.arrays import LANES as LANES

Lanes: TypeAlias = Any

_I1, _I32, _I64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)


_BYTES = ir.VectorType(ir.IntType(8), 64)


class _LanesType(types.Type):
    def __init__(self, scalar: Any, element: Any) -> None:
        super().__init__(f"Lanes({scalar})")
        self.scalar = scalar
        self.vector = ir.VectorType(element, LANES)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, lanes.vector)


_REAL = _LanesType(types.float32, ir.FloatType())
_WORD = _LanesType(types.uint32, _I32)
_MASK = _LanesType(types.boolean, _I1)
_COUNTING = ir.Constant(_WORD.vector, list(range(LANES)))


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, scalar, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_WORD.vector, None))


def _widen(context: Any, builder: Any, given: Any, values: Any, lanes: _LanesType) -> list[Any]:
    return [
        value
        if isinstance(kind, _LanesType)
        else _broadcast(builder, context.cast(builder, value, kind, lanes.scalar))
        for kind, value in zip(given, values, strict=True)
    ]


def _lanes_among(given: Any) -> Any:
    return next((kind for kind in given if isinstance(kind, _LanesType)), None)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _operator(functions: list[Any], emit: Callable[..., Any], *, compares: bool = False) -> None:
    def typer(left: Any, right: Any) -> Any:
        lanes = _lanes_among((left, right))
        return _MASK if lanes and compares else lanes

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _lanes_among(signature.args)
        operands = _widen(context, builder, signature.args, values, lanes)
        return emit(builder, lanes == _REAL, *operands)

    for function in functions:
        type_callable(function)(lambda _: typer)
        for pair in (_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType):
            lower_builtin(function, *pair)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, real: bool, left: Any, right: Any) -> Any:
        if real:
            return getattr(builder, f"f{name}")(left, right, flags=("contract",))
        return getattr(builder, name)(left, right)

    return emit


for _name in ("add", "sub", "mul"):
    _operator([getattr(operator, _name), getattr(operator, f"i{_name}")], _arithmetic(_name))
_operator([operator.truediv, operator.itruediv], _arithmetic("div"))
_operator([operator.and_], lambda builder, _, left, right: builder.and_(left, right))
_operator([operator.or_], lambda builder, _, left, right: builder.or_(left, right))
_operator([operator.xor, operator.ixor], lambda builder, _, left, right: builder.xor(left, right))
_operator([operator.lshift], lambda builder, _, left, right: builder.shl(left, right))
_operator([operator.rshift], lambda builder, _, left, right: builder.lshr(left, right))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _operator(
        [getattr(operator, _name)],
        lambda builder, real, left, right, symbol=_symbol: (
            builder.fcmp_ordered if real else builder.icmp_unsigned
        )(symbol, left, right),
        compares=True,
    )


def _unary(given: Any, result: Any, emit: Callable[[Any, Any], Any]) -> Any:
    @intrinsic
    def function(_: Any, value: Any) -> Any:
        if value != given:
            return None
        return result(value), lambda _, builder, __, values: emit(builder, values[0])

    return function


def _library(name: str) -> Any:
    symbol = f"llvm.{name}.v{LANES}f32"
    return _unary(_REAL, _REAL, lambda builder, x: _call(builder, symbol, _REAL.vector, x))


sqrt, absolute, floor = _library("sqrt"), _library("fabs"), _library("floor")
as_word = _unary(_REAL, _WORD, lambda builder, x: builder.bitcast(x, _WORD.vector))
as_real = _unary(_WORD, _REAL, lambda builder, x: builder.bitcast(x, _REAL.vector))
to_word = _unary(_REAL, _WORD, lambda builder, x: builder.fptosi(x, _WORD.vector))
to_real = _unary(_WORD, _REAL, lambda builder, x: builder.sitofp(x, _REAL.vector))  # signed
reverse_bits = _unary(
    _WORD, _WORD, lambda builder, x: _call(builder, f"llvm.bitreverse.v{LANES}i32", x.type, x)
)
pack = _unary(  # a mask as the low bits of an integer
    _MASK,
    types.uint64,
    lambda builder, x: builder.zext(builder.bitcast(x, ir.IntType(LANES)), _I64),
)


@intrinsic
def fill(_: Any, value: Any) -> Any:
    """The same number in every lane: float32 for a float, uint32 for an integer."""
    lanes = _REAL if isinstance(value, types.Float) else _WORD

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widen(context, builder, signature.args, values, lanes)[0]

    return lanes(value), lower


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, 2, ... as uint32."""
    return _WORD(), lambda *_: _COUNTING


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane."""
    lanes = _lanes_among((yes, no)) or _REAL

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = _widen(context, builder, signature.args[1:], values[1:], lanes)
        return builder.select(values[0], *choices)

    return lanes(mask, yes, no), lower


@intrinsic
def high_product(_: Any, left: Any, right: Any) -> Any:
    """The upper 32 bits of the 64-bit product."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.VectorType(_I64, LANES)
        operands = _widen(context, builder, signature.args, values, _WORD)
        product = builder.mul(*(builder.zext(operand, wide) for operand in operands))
        return builder.trunc(builder.lshr(product, _broadcast(builder, _I64(32))), _WORD.vector)

    return _WORD(left, right), lower


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes, in float64 and in a fixed order."""

    def lower(_: Any, builder: Any, __: Any, values: Any) -> Any:
        partial, width = builder.fpext(values[0], ir.VectorType(ir.DoubleType(), LANES)), LANES
        while width > 1:
            width //= 2
            low, high = (
                builder.shuffle_vector(
                    partial, partial, ir.VectorType(_I32, width)(list(range(at, at + width)))
                )
                for at in (0, width)
            )
            partial = builder.fadd(low, high)
        return builder.extract_element(partial, _I32(0))

    return types.float64(value), lower


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The address of ``array[index]``, and how many items are left in its row."""
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    if isinstance(index_kind, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True))
    else:
        parts = [(values[1], index_kind)]
    index = [context.cast(builder, part, part_kind, types.intp) for part, part_kind in parts]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return pointer, builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], index[-1])


def _holds(array: Any) -> Any:
    return {types.float32: _REAL, types.uint32: _WORD}[array.dtype] if array.layout == "C" else None


def _ends_inside(builder: Any, left: Any) -> Any:
    return builder.icmp_signed("<", left, left.type(LANES))


def _masked(builder: Any, action: str, lanes: _LanesType, left: Any) -> tuple[str, Any]:
    """The name of LLVM's masked load or store, and the mask of the `left` lanes in the row."""
    count = _broadcast(builder, builder.trunc(left, _I32))
    name = f"llvm.masked.{action}.v{LANES}{'f32' if lanes == _REAL else 'i32'}.p0"
    return name, builder.icmp_signed("<", _COUNTING, count)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The lanes that start at ``array[index]``; zeros past the end of the row."""
    lanes = _holds(array)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, left = _locate(context, builder, signature, values)
        pointer = builder.bitcast(pointer, lanes.vector.as_pointer())
        result = cgutils.alloca_once(builder, lanes.vector)
        with builder.if_else(_ends_inside(builder, left), likely=False) as (partly, wholly):
            with partly:
                name, mask = _masked(builder, "load", lanes, left)
                arguments = pointer, _I32(4), mask, lanes.vector(None)
                builder.store(_call(builder, name, lanes.vector, *arguments), result)
            with wholly:
                builder.store(builder.load(pointer, align=4, typ=lanes.vector), result)
        return builder.load(result, typ=lanes.vector)

    return (lanes(array, index), lower) if lanes else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the lanes from ``array[index]`` on, stopping at the end of the row."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, left = _locate(context, builder, signature, values)
        pointer = builder.bitcast(pointer, value.vector.as_pointer())
        with builder.if_else(_ends_inside(builder, left), likely=False) as (partly, wholly):
            with partly:
                name, mask = _masked(builder, "store", value, left)
                _call(builder, name, ir.VoidType(), values[2], pointer, _I32(4), mask)
            with wholly:
                builder.store(values[2], pointer, align=4)

    return (types.none(array, index, value), lower) if _holds(array) == value else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for ``array[index]`` ahead of time, in loops with more rows than a processor follows."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(
            _locate(context, builder, signature, values)[0], cgutils.voidptr_t
        )
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _I32(0), _I32(3), _I32(1))

    return types.none(array, index), lower


@intrinsic
def gather(_: Any, array: Any, index: Any, offsets: Any) -> Any:
    """For each lane, the item that lies its offset beyond ``array[index]``. Not checked."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, _ = _locate(context, builder, signature, values)
        result = ir.Constant(_REAL.vector, ir.Undefined)
        for lane in map(_I32, range(LANES)):
            item = builder.load(builder.gep(pointer, [builder.extract_element(values[2], lane)]))
            result = builder.insert_element(result, item, lane)
        return result

    return (_REAL(array, index, offsets), lower) if _holds(array) == _REAL else None


@intrinsic
def read_flags(_: Any, flags: Any, at: Any) -> Any:
    """64 booleans as the bits of a word. Not checked."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(
            _locate(context, builder, signature, values)[0], _BYTES.as_pointer()
        )
        given = builder.load(pointer, align=1, typ=_BYTES)
        return builder.bitcast(builder.icmp_unsigned("!=", given, _BYTES(None)), _I64)

    return types.uint64(flags, at), lower


@intrinsic
def write_flags(_: Any, flags: Any, at: Any, word: Any) -> Any:
    """The bits of a word as 64 booleans. Not checked."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(
            _locate(context, builder, signature, values)[0], _BYTES.as_pointer()
        )
        bits = builder.bitcast(values[2], ir.VectorType(_I1, 64))
        builder.store(builder.zext(bits, _BYTES), pointer, align=1)

    return types.none(flags, at, types.uint64), lower


def of_path(value: Any, path: int) -> Any:
    """One path's share of an array, or a number that all paths share. Each gets its own kernel."""
    raise NotImplementedError("only kernels call this")


@overload(of_path)
def _of_path(value: Any, path: int) -> Any:
    return _item if isinstance(value, types.Array) else _itself


def _item(value: Any, path: int) -> Any:
    return value[path]


def _itself(value: Any, path: int) -> Any:
    return value
