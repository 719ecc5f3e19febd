"""The operations of the tape. An instruction puts `op(a, b, c)` in `out`; all four are registers."""

from zlib import crc32

# These work on a whole row at once.
(
    COPY, ADD, SUBTRACT, MULTIPLY, DIVIDE, PRODUCT, MULTIPLY_ADD, NEGATE, LESS, AT_MOST, EQUAL, UNEQUAL,
    AND, OR, NOT, IF_ELSE, MIN, MAX, ABS, SQRT, EXP, LOG, FLOOR, CEIL,
    GATE,  # the rate `a`, or 0 while the stock `b` holds less than `c`. A faulty rate passes, to be found.
) = range(25)  # fmt: skip

END = 25  # `a` holds the value of a formula
CALL = 26  # run the tape that starts at `b`
STREAM = 27  # later draws come from stream `b`
DRAW = 28  # by the law `c`, from the arguments that stand side by side from `a` on; `b` is a size or a table

# These go lane by lane.
LOOKUP = 29  # `c` is the table
(
    MODULO, POWER, ROUND, LOG10, SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH,
    GAMMA_FUNCTION, ERFC,
) = range(30, 48)  # fmt: skip


def law_code(name: str) -> int:
    """The number by which `DRAW` names a distribution. It follows from the name, so no list is kept."""
    return crc32(name.encode())
