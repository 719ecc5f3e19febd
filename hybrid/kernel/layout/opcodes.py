"""The operations of the tape. An instruction puts `op(a, b, c)` in `out`; all four are registers."""

from zlib import crc32

# These work on a whole row at once.
(
    COPY, ADD, SUBTRACT, MULTIPLY, DIVIDE, PRODUCT, MULTIPLY_ADD, NEGATE, LESS, AT_MOST, EQUAL, UNEQUAL,
    AND, OR, NOT, IF_ELSE, MIN, MAX, ABS, SQRT, EXP, LOG, FLOOR, CEIL,
    GATE,  # the rate `a`, or 0 while the stock `b` holds less than `c`. A faulty rate passes, to be found.
    WITHIN,  # whether `a` and `b` are at most `c` apart
    SCATTER,  # the root of `a`, plus `b`; or 0 where `c` is
) = range(27)  # fmt: skip

END = 27  # `a` holds the value of a formula
CALL = 28  # run the tape that starts at `b`
STREAM = 29  # later draws come from stream `b`
DRAW = 30  # by the law `c`, from the arguments that stand side by side from `a` on; `b` is a size or a table

# These go lane by lane.
LOOKUP = 31  # `c` is the table
(
    MODULO, POWER, ROUND, LOG10, SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH,
    GAMMA_FUNCTION, ERFC,
) = range(32, 50)  # fmt: skip


def law_code(name: str) -> int:
    """The number by which `DRAW` names a distribution. It follows from the name, so no list is kept."""
    return crc32(name.encode())
