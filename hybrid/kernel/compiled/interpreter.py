"""Runs a tape, over all lanes or over one. `model.expressions.functions` defines each operation."""

from hybrid.kernel.compiled.core.elementary import INF, NAN, c_pow, exp, log
from hybrid.kernel.compiled.core.native import compiled, from_c, generic
from hybrid.kernel.compiled.core.simd import Registers, ceil, floor, greater, lesser, rows_of, sqrt, where
from hybrid.kernel.compiled.random.draws import draw
from hybrid.kernel.layout import opcodes as op
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE, Instruction, Points
from hybrid.kernel.layout.records import Array
from hybrid.kernel.layout.registers import LANES
from hybrid.model.expressions.table import CLOSE

_NAMES = "round log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh tgamma erfc"
(
    _round, _log10, _sin, _cos, _tan, _asin, _acos, _atan, _sinh, _cosh, _tanh, _asinh, _acosh, _atanh,
    _tgamma, _erfc,
) = (from_c(name, float, float) for name in _NAMES.split())  # fmt: skip
_fmod = from_c("fmod", float, float, float)


@generic
def execute(code: Array[Instruction], v: Registers) -> Array[Instruction]:
    """Carry out instructions up to the first that does not work on rows, and return that one."""
    while True:
        step = code[0]
        kind = step.op
        if kind == op.MULTIPLY:
            value = v[step.a] * v[step.b]
        elif kind == op.PRODUCT:
            value = v[step.a] * v[step.b] * v[step.c]
        elif kind == op.ADD:
            value = v[step.a] + v[step.b]
        elif kind == op.MULTIPLY_ADD:
            value = v[step.a] * v[step.b] + v[step.c]
        elif kind == op.SUBTRACT:
            value = v[step.a] - v[step.b]
        elif kind == op.DIVIDE:
            value = v[step.a] / v[step.b]
        elif kind == op.COPY:
            value = v[step.a]
        elif kind == op.GATE:
            value = v[step.a]
            value = where((v[step.b] < v[step.c]) & (value > 0.0) & (value < INF), 0.0, value)
        elif kind == op.NEGATE:
            value = -v[step.a]
        elif kind == op.LESS:
            value = where(v[step.a] < v[step.b], 1.0, 0.0)
        elif kind == op.AT_MOST:
            value = where(v[step.a] <= v[step.b], 1.0, 0.0)
        elif kind == op.EQUAL:
            value = where(v[step.a] == v[step.b], 1.0, 0.0)
        elif kind == op.UNEQUAL:
            value = where(v[step.a] != v[step.b], 1.0, 0.0)
        elif kind == op.AND:
            value = where((v[step.a] != 0.0) & (v[step.b] != 0.0), 1.0, 0.0)
        elif kind == op.OR:
            value = where((v[step.a] != 0.0) | (v[step.b] != 0.0), 1.0, 0.0)
        elif kind == op.NOT:
            value = where(v[step.a] == 0.0, 1.0, 0.0)
        elif kind == op.IF_ELSE:
            value = v[step.a]
            value = where(value != value, value, where(value != 0.0, v[step.b], v[step.c]))
        elif kind == op.MIN:
            value = v[step.b]
            value = where(value != value, value, lesser(v[step.a], value))
        elif kind == op.MAX:
            value = v[step.b]
            value = where(value != value, value, greater(v[step.a], value))
        elif kind == op.ABS:
            value = abs(v[step.a])
        elif kind == op.SQRT:
            value = sqrt(v[step.a])
        elif kind == op.EXP:
            value = exp(v[step.a])
        elif kind == op.LOG:
            value = log(v[step.a])
        elif kind == op.FLOOR:
            value = floor(v[step.a])
        elif kind == op.CEIL:
            value = ceil(v[step.a])
        elif kind == op.WITHIN:
            value = where(abs(v[step.a] - v[step.b]) <= v[step.c], 1.0, 0.0)
        elif kind == op.SCATTER:
            value = where(v[step.c] > 0.0, sqrt(v[step.a]) + v[step.b], 0.0)
        else:
            return code
        v[step.out] = value
        code = code + 1


@compiled
def _modulo(a: float, b: float) -> float:
    rest: float = _fmod(a, b)
    return rest + b if rest != 0.0 and (rest < 0.0) != (b < 0.0) else rest


@compiled
def _look_up(m: Machine, table: Points, value: float) -> float:
    x = m.program.numbers + table.first
    y = x + table.size
    if not table.linear and abs(value) < INF:
        value += CLOSE * abs(value)
    if table.period > 0.0:
        value = x[0] + _modulo(value - x[0], table.period)
    if value != value:
        return NAN
    low, high = 0, table.size
    while high - low > 1:
        middle = (low + high) >> 1
        if x[middle] <= value:
            low = middle
        else:
            high = middle
    if not table.linear or high == table.size or value < x[0]:
        return y[low]
    return y[low] + (y[high] - y[low]) * (value - x[low]) / (x[high] - x[low])


@compiled
def _apply(m: Machine, step: Instruction, a: float, b: float) -> float:
    kind = step.op
    value: float
    if kind == op.LOOKUP:
        value = _look_up(m, m.program.tables[step.c], a)
    elif kind == op.MODULO:
        value = _modulo(a, b)
    elif kind == op.POWER:
        value = c_pow(a, b)
    elif kind <= op.LOG10:
        value = _round(a) if kind == op.ROUND else _log10(a)
    elif kind <= op.TAN:
        value = _sin(a) if kind == op.SIN else _cos(a) if kind == op.COS else _tan(a)
    elif kind <= op.ATAN:
        value = _asin(a) if kind == op.ASIN else _acos(a) if kind == op.ACOS else _atan(a)
    elif kind <= op.TANH:
        value = _sinh(a) if kind == op.SINH else _cosh(a) if kind == op.COSH else _tanh(a)
    elif kind <= op.ATANH:
        value = _asinh(a) if kind == op.ASINH else _acosh(a) if kind == op.ACOSH else _atanh(a)
    else:
        value = _tgamma(a) if kind == op.GAMMA_FUNCTION else _erfc(a)
    return value


@compiled
def run_rows(m: Machine, tape: int) -> int:
    """Run a tape that holds no draw, in every lane. Returns the register of its value."""
    v = m.values
    code = m.program.code + tape
    while True:
        code = execute(code, rows_of(v))
        step = code[0]
        if step.op == op.END:
            return step.a
        if step.op == op.CALL:
            run_rows(m, step.b)
        else:
            a, b, value = NAN, NAN, NAN
            for lane in range(LANES):
                # Lanes that keep step have the same time, so most functions of it are worked out once.
                if v[step.a + lane] != a or v[step.b + lane] != b or (a == 0.0 and step.op != op.LOOKUP):
                    a, b = v[step.a + lane], v[step.b + lane]
                    value = _apply(m, step, a, b)
                v[step.out + lane] = value
        code = code + 1


@compiled
def run_lane(m: Machine, tape: int) -> float:
    own = m.own
    code = m.program.code + tape
    while True:
        code = execute(code, own)
        step = code[0]
        if step.op == op.END:
            return own[step.a]
        if step.op == op.DRAW:
            own[step.out] = draw(m, step.c, own + step.a, step.b)
        elif step.op == op.CALL:
            run_lane(m, step.b)
        elif step.op == op.STREAM:
            m.stream = step.b
        else:
            own[step.out] = _apply(m, step, own[step.a], own[step.b])
        code = code + 1


@compiled
def evaluate(m: Machine, formula: int) -> float:
    """The value of a formula in the present lane."""
    first = m.program.code[formula]
    return m.own[first.a] if first.op == op.END else run_lane(m, formula)


@compiled
def evaluate_or(m: Machine, formula: int, absent: float) -> float:
    return absent if formula == NONE else evaluate(m, formula)


@compiled
def duration(m: Machine, formula: int, redrawn: int) -> float:
    value = evaluate(m, formula)
    tries = 0
    while redrawn and value < 0.0 and tries < 10_000:
        value = evaluate(m, formula)
        tries += 1
    return value
