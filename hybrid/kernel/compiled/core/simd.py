"""Rows: one number for each lane, as an LLVM vector, so that vector instructions do not depend on luck.

Operators and the functions here take rows, single numbers or a mix. LLVM splits a row to fit any processor.
A whole row suits work that streams through memory. Longer sums would run out of registers, so they take a
row in parts, NARROW or WIDE.
"""

import operator
import struct
from collections.abc import Callable
from typing import Annotated, Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from hybrid.kernel.compiled.core.native import (
    VECTOR,
    RowsType,
    check_index,
    declared,
    primitive,
    shifted,
    span_of,
    typed,
)
from hybrid.kernel.layout.registers import LANES

_ELEMENTS = {
    types.float64: ir.DoubleType(),
    types.float32: ir.FloatType(),
    types.int64: ir.IntType(64),
    types.boolean: ir.IntType(1),
}
_LANE = ir.IntType(32)
NARROW, WIDE = 2 * VECTOR, 4 * VECTOR


class SimdType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, width: int = LANES) -> None:
        self.element, self.width = element, width
        super().__init__(f"Simd({element}, {width})")


register_model(SimdType)(
    lambda manager, kind: models.PrimitiveModel(
        manager, kind, ir.VectorType(_ELEMENTS[kind.element], kind.width)
    )
)

Row = Annotated[Any, SimdType(types.float64)]
# Registers and their values in generic code: of all lanes or of one.
Registers = Any
Value = Any


def _element(kind: Any) -> Any:
    return kind.element if isinstance(kind, SimdType) else types.unliteral(kind)


def _shaped(element: Any, *like: Any) -> Any:
    widths = [kind.width for kind in like if isinstance(kind, SimdType)]
    return SimdType(element, widths[0]) if widths else element


def _common(*kinds: Any) -> Any:
    """Single numbers take on the type of a row beside them."""
    rows = [kind for kind in kinds if isinstance(kind, SimdType)]
    if rows:
        return rows[0]
    return types.float64 if types.float64 in kinds else _element(kinds[0])


def _as(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    if isinstance(given, SimdType):
        if given != wanted:
            raise TypeError(f"{given} beside {wanted}")
        return value
    value = context.cast(builder, value, given, _element(wanted))
    if not isinstance(wanted, SimdType):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(empty, value, _LANE(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_LANE, wanted.width), None))


def _all_as(context: Any, builder: Any, values: Any, given: Any, wanted: Any) -> list[Any]:
    return [_as(context, builder, value, kind, wanted) for value, kind in zip(values, given, strict=True)]


def _like(value: Any, element: Any) -> Any:
    return ir.VectorType(element, value.type.count) if isinstance(value.type, ir.VectorType) else element


def _filled(kind: Any, number: float) -> Any:
    return ir.Constant(kind, [number] * kind.count if isinstance(kind, ir.VectorType) else number)


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    element = getattr(kind, "element", kind)
    suffix = ("" if kind is element else f"v{kind.count}") + element.intrinsic_name
    return builder.call(declared(builder, f"llvm.{name}.{suffix}", kind, [kind] * len(values)), values)


def _define(operations: tuple[Any, ...], write: Callable[..., Any], tests: bool = False) -> None:
    def typer(a: Any, b: Any) -> Any:
        if not (isinstance(a, SimdType) or isinstance(b, SimdType)):
            return None
        return _shaped(types.boolean, a, b) if tests else _common(a, b)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common(*signature.args)
        a, b = _all_as(context, builder, values, signature.args, kind)
        return write(builder, isinstance(kind.element, types.Float), a, b)

    for operation in operations:
        typed(operation, typer)
        for other in (SimdType, types.Number, types.Boolean):
            lower_builtin(operation, SimdType, other)(lower)
            if other is not SimdType:
                lower_builtin(operation, other, SimdType)(lower)


def _arithmetic(name: str, on_reals: str, on_bits: str) -> None:
    operations = (getattr(operator, name), getattr(operator, f"i{name.rstrip('_')}"))
    _define(operations, lambda builder, real, a, b: getattr(builder, on_reals if real else on_bits)(a, b))


def _comparison(operation: Any, sign: str) -> None:
    on_reals = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"
    _define(
        (operation,),
        lambda builder, real, a, b: getattr(builder, on_reals if real else "icmp_signed")(sign, a, b),
        tests=True,
    )


for _names in (
    ("add", "fadd", "add"), ("sub", "fsub", "sub"), ("mul", "fmul", "mul"), ("truediv", "fdiv", ""),
    ("and_", "", "and_"), ("or_", "", "or_"), ("xor", "", "xor"),
    ("lshift", "", "shl"), ("rshift", "", "lshr"),
):  # fmt: skip
    _arithmetic(*_names)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _comparison(getattr(operator, _name), _sign)


def _unary(operation: Any, write: Callable[[Any, Any], Any]) -> None:
    typed(operation, lambda a: a if isinstance(a, SimdType) else None)
    lower_builtin(operation, SimdType)(lambda context, builder, _, values: write(builder, values[0]))


_unary(operator.neg, lambda builder, a: builder.fneg(a))
_unary(operator.invert, lambda builder, a: builder.xor(a, _filled(a.type, 1)))
_unary(abs, lambda builder, a: _llvm(builder, "fabs", a))


def _row_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    offset = context.cast(builder, values[1], signature.args[1], types.int64)
    row, (address, size) = signature.args[0].kind, span_of(builder, signature.args[0], values[0])
    for double in (0, row.width * row.element.bitwidth // 64 - 1):
        check_index(context, builder, builder.add(offset, offset.type(double)), size)
    return builder.bitcast(shifted(builder, address, offset, float), context.get_value_type(row).as_pointer())


def _store_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    row = _as(context, builder, values[2], signature.args[2], signature.args[0].kind)
    builder.store(row, _row_address(context, builder, signature, values), align=8)
    return context.get_dummy_value()


typed(operator.getitem, lambda rows, offset: rows.kind if isinstance(rows, RowsType) else None)
typed(operator.setitem, lambda rows, offset, value: types.none if isinstance(rows, RowsType) else None)
lower_builtin(operator.getitem, RowsType, types.Integer)(
    lambda context, builder, *call: builder.load(_row_address(context, builder, *call), align=8)
)
lower_builtin(operator.setitem, RowsType, types.Integer, types.Any)(_store_row)


def _mapping(result: Callable[[Any], Any], write: Callable[..., Any]) -> Callable[..., Any]:
    def apply(typing: Any, x: Any) -> Any:
        return result(x)(x), lambda context, builder, signature, values: write(builder, values[0])

    return primitive(apply)


def _conversion(element: Any, write: Callable[..., Any]) -> Callable[..., Any]:
    return _mapping(
        lambda x: _shaped(element, x), lambda builder, x: write(builder, x, _like(x, _ELEMENTS[element]))
    )


def _same(write: Callable[..., Any]) -> Callable[..., Any]:
    return _mapping(lambda x: x, write)


def _mask_bits(builder: Any, mask: Any) -> Any:
    narrow = (
        builder.bitcast(mask, ir.IntType(mask.type.count)) if isinstance(mask.type, ir.VectorType) else mask
    )
    return builder.zext(narrow, ir.IntType(64))


def _bits_of(builder: Any, x: Any) -> tuple[Any, int, int]:
    """The bits of real numbers, the width of their fraction, and the bits of the root of a half."""
    if getattr(x.type, "element", x.type) == ir.FloatType():
        return builder.bitcast(x, _like(x, _LANE)), 23, struct.unpack("i", struct.pack("f", 0.5**0.5))[0]
    return builder.bitcast(x, _like(x, ir.IntType(64))), 52, struct.unpack("q", struct.pack("d", 0.5**0.5))[0]


def _mantissa(builder: Any, x: Any) -> Any:
    bits, width, root_half = _bits_of(builder, x)
    above = builder.and_(
        builder.sub(bits, _filled(bits.type, root_half)), _filled(bits.type, (1 << width) - 1)
    )
    return builder.bitcast(builder.add(above, _filled(bits.type, root_half)), x.type)


def _exponent(builder: Any, x: Any) -> Any:
    bits, width, root_half = _bits_of(builder, x)
    bias = 127 if width == 23 else 1023
    biased = builder.lshr(
        builder.add(bits, _filled(bits.type, (bias << width) - root_half)), _filled(bits.type, width)
    )
    lifted = builder.bitcast(builder.or_(biased, _filled(bits.type, (bias + width) << width)), x.type)
    return builder.fsub(lifted, _filled(x.type, 2.0**width + bias))


def _power_of_two(builder: Any, k: Any) -> Any:
    bits, width, _ = _bits_of(builder, k)
    # Adding 2**width leaves a whole number in the lowest bits, without a conversion that AVX2 lacks.
    biased = builder.fadd(k, _filled(k.type, 2.0**width + (127 if width == 23 else 1023)))
    return builder.bitcast(builder.shl(builder.bitcast(biased, bits.type), _filled(bits.type, width)), k.type)


def _view(element: Any, width: int) -> Callable[..., Any]:
    return _mapping(lambda array: RowsType(SimdType(element, width)), lambda builder, array: array)


def _halves(builder: Any, row: Any) -> list[Any]:
    width = row.type.count // 2
    places = [ir.Constant(ir.VectorType(_LANE, width), list(range(k, k + width))) for k in (0, width)]
    return [builder.shuffle_vector(row, row, half) for half in places]


def _folding(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def write(builder: Any, row: Any) -> Any:
        while row.type.count > 1:
            row = combine(builder, *_halves(builder, row))
        return builder.extract_element(row, _LANE(0))

    return _mapping(lambda row: row.element, write)


rows_of, wide_of, narrow_of = (_view(types.float64, width) for width in (LANES, WIDE, NARROW))
# Offsets count doubles here too, so lane k of a row of singles is at k / 2.
wide_singles_of, narrow_singles_of = (_view(types.float32, width) for width in (WIDE, NARROW))
sum_of = _folding(lambda builder, a, b: builder.fadd(a, b))
least_of = _folding(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
# Bit k is set where lane k is true; so this is also the test for any lane.
lanes_in = _mapping(lambda mask: types.int64, _mask_bits)
mask_of = _mapping(
    lambda bits: SimdType(types.boolean),
    lambda builder, bits: builder.bitcast(
        builder.trunc(bits, ir.IntType(LANES)), ir.VectorType(ir.IntType(1), LANES)
    ),
)
count_of = _same(lambda builder, bits: builder.ctpop(bits))
first_of = _same(lambda builder, bits: builder.cttz(bits, ir.IntType(1)(1)))
floor = _same(lambda builder, x: _llvm(builder, "floor", x))
ceil = _same(lambda builder, x: _llvm(builder, "ceil", x))
nearest = _same(lambda builder, x: _llvm(builder, "rint", x))
sqrt = _same(lambda builder, x: _llvm(builder, "sqrt", x))
# x = mantissa(x) * 2 ** exponent(x), with the mantissa between the roots of a half and of 2.
mantissa = _same(_mantissa)
exponent = _same(_exponent)
power_of_two = _same(_power_of_two)
to_single = _conversion(types.float32, lambda builder, x, kind: builder.fptrunc(x, kind))
to_double = _conversion(types.float64, lambda builder, x, kind: builder.fpext(x, kind))
as_bits = _conversion(types.int64, lambda builder, x, kind: builder.bitcast(x, kind))
from_bits = _conversion(types.float64, lambda builder, x, kind: builder.bitcast(x, kind))
# The low 32 bits, read as a signed number.
signed_word = _conversion(
    types.float32, lambda builder, x, kind: builder.sitofp(builder.trunc(x, _like(x, _LANE)), kind)
)


def _on_bits(write: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.bitcast(write(builder, *(_bits_of(builder, x)[0] for x in values)), values[0].type)

        return a(a, b), lower

    return primitive(apply)


def _sums_before(builder: Any, row: Any) -> Any:
    def moved(row: Any, by: int) -> Any:
        places = [lane - by if lane >= by else LANES for lane in range(LANES)]
        return builder.shuffle_vector(
            row, _filled(row.type, 0), ir.Constant(ir.VectorType(_LANE, LANES), places)
        )

    # Small counts fit bytes, and a row of bytes fits one register.
    counts = builder.trunc(builder.fptosi(row, _like(row, _LANE)), _like(row, ir.IntType(8)))
    sums = moved(counts, 1)
    for power in range(LANES.bit_length() - 1):
        sums = builder.add(sums, moved(sums, 1 << power))
    return builder.sitofp(builder.zext(sums, _like(row, _LANE)), row.type)


# For a row of 0 and 1: how many of the lanes before each hold 1.
sums_before = _same(_sums_before)


def _sign_test(combine: str, comparison: str, pattern: int) -> Callable[..., Any]:
    def write(builder: Any, row: Any) -> Any:
        bits = _bits_of(builder, row)[0]
        while bits.type.count > NARROW:
            bits = getattr(builder, combine)(*_halves(builder, bits))
        signs = builder.bitcast(builder.icmp_signed("<", bits, _filled(bits.type, 0)), ir.IntType(NARROW))
        return builder.icmp_signed(comparison, signs, signs.type(pattern))

    return _mapping(lambda row: types.boolean, write)


# These read sign bits, which spares the packing of masks that AVX2 needs.
any_negative, all_negative = _sign_test("or_", "!=", 0), _sign_test("and_", "==", -1)
# Takes 1 from a whole number between 2**23 and 2**24 where the second is negative.
count_down = _on_bits(lambda builder, a, b: builder.add(a, builder.ashr(b, _filled(b.type, 31))))
least_not_negative = _on_bits(lambda builder, a, b: builder.select(builder.icmp_unsigned("<", a, b), a, b))


@primitive
def lane_numbers(typing: Any, like: Any) -> Any:
    row = ir.Constant(ir.VectorType(ir.DoubleType(), like.width), list(map(float, range(like.width))))
    return like(like), lambda *_: row


@primitive
def filled(typing: Any, like: Any, number: Any) -> Any:
    """`number`, in the shape and type of `like`."""
    return like(like, number), lambda context, builder, _, values: _as(
        context, builder, values[1], number, like
    )


@primitive
def where(typing: Any, mask: Any, then: Any, otherwise: Any) -> Any:
    kind = _shaped(_element(_common(then, otherwise)), mask, then, otherwise)

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_all_as(context, builder, values[1:], signature.args[1:], kind))

    return kind(mask, then, otherwise), write


def _chooser(sign: str) -> Callable[..., Any]:
    def choose(typing: Any, a: Any, b: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            x, y = _all_as(context, builder, values, signature.args, signature.return_type)
            return builder.select(builder.fcmp_ordered(sign, y, x), y, x)

        return _common(a, b)(a, b), write

    return primitive(choose)


# One instruction each. A NaN in the first argument is kept, and one in the second is not.
lesser = _chooser("<")
greater = _chooser(">")


@primitive
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _llvm(builder, "fmuladd", *_all_as(context, builder, values, signature.args, _common(a, b, c)))

    return _common(a, b, c)(a, b, c), write


@primitive
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """From the constant term up. Even and odd terms are summed side by side, which halves the wait."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [
            _as(context, builder, builder.extract_value(values[1], power), types.float64, x)
            for power in range(len(coefficients))
        ]
        square = builder.fmul(values[0], values[0])
        sums = []
        for chain in (terms[0::2], terms[1::2]):
            total = chain.pop()
            while chain:
                total = _llvm(builder, "fmuladd", total, square, chain.pop())
            sums.append(total)
        return _llvm(builder, "fmuladd", sums[1], values[0], sums[0])

    return x(x, coefficients), write
