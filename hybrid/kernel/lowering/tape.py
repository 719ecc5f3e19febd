"""Expressions to tapes: registers are handed out, and instructions written."""

import math
from array import array
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate

from hybrid.kernel.layout import opcodes
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import BOUNDS_END, FIRST_FREE, SPARE, T
from hybrid.model.distributions import laws
from hybrid.model.distributions.means import weights_of
from hybrid.model.expressions.ordering import needed_first
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import TIME, Draw, Expr, Lookup, Name, Op, names_in, op
from hybrid.model.flat import HIDDEN, NEARLY_WHOLE
from hybrid.model.time import bounds

_SIGNS = {
    "+": "add", "-": "subtract", "*": "multiply", "/": "divide", "%": "modulo", "^": "power", "neg": "negate",
    "<": "less", "<=": "at_most", "==": "equal", "!=": "unequal",
}  # fmt: skip
_REVERSED = {">": "<", ">=": "<="}
_CHAINS = ("+", "min", "max")
# A formula works out so many variables by itself. For more it calls a tape that others share.
_OWN_VARIABLES = 16
_SHARED_CODE = 2_000_000


def _opcode(name: str) -> int:
    return int(getattr(opcodes, _SIGNS.get(name, name).upper()))


class Assembler:
    def __init__(self, stride: int, variables: Mapping[str, Expr]) -> None:
        self.stride = stride
        self.variables = dict(variables)
        self.size = FIRST_FREE
        self.names = {TIME.name: T, bounds.END.name: BOUNDS_END}
        self.constants: dict[int, float] = {}
        self.code = array("q")
        self.numbers: list[float] = []
        self.tables: list[dict[str, float]] = []
        self._constants: dict[str, int] = {}
        self._tables: dict[Table, int] = {}
        self._homes: dict[str, int] = {}  # the registers of variables
        self._known: dict[str, int] = {}  # the variables that the present tape has worked out
        self._temporary: set[int] = set()
        self._free: list[int] = []
        self._shared: dict[tuple[str, ...], tuple[int, dict[str, int]]] = {}

    def register(self, name: str | None = None, count: int = 1) -> int:
        first = self.size
        self.size += count * self.stride
        if name is not None:
            self.names[name] = first
        return first

    def constant(self, value: float) -> int:
        key = value.hex()
        if key not in self._constants:
            self._constants[key] = self.register()
            self.constants[self._constants[key]] = value
        return self._constants[key]

    def named(self, register: int) -> Name:
        """So that an expression can read a register."""
        self.names[f"{HIDDEN}register {register}"] = register
        return Name(f"{HIDDEN}register {register}")

    def tape(self, steps: Sequence[tuple[int, Expr] | int], value: Expr = 0.0) -> int:
        """Assignments to registers, in order. A plain number among them names the stream of later draws."""
        start = self._begin({})
        for step in steps:
            if isinstance(step, int):
                self._write(opcodes.STREAM, SPARE, SPARE, step)
            else:
                self._work_out(names_in(step[1]))
                self._assign(*step)
        self._work_out(names_in(value))
        return self._end(start, value)

    def values(self, exprs: Iterable[Expr]) -> tuple[int, list[int]]:
        """A tape, or NONE if none is needed, after which these registers hold the values."""
        start, registers = self._begin({}), []
        for expr in exprs:
            self._work_out(names_in(expr))
            registers.append(self._kept(expr, None))
        return self._end(start, 0.0) if len(self.code) > 5 * start else NONE, registers

    def formula(self, expr: Expr | None, known: dict[str, int] | None = None) -> int:
        """`known` gives registers that already hold the variables."""
        if expr is None:
            return NONE
        wanted = tuple(name for name in names_in(expr) if name in self.variables and known is None)
        if not self._are_many(wanted):
            start = self._begin({} if known is None else known)
            self._work_out(wanted)
            return self._end(start, expr)
        if len(self.code) > _SHARED_CODE and wanted not in self._shared:
            wanted = tuple(self.variables)
        if wanted not in self._shared:
            start = self._begin({})
            self._work_out(wanted)
            self._shared[wanted] = self._end(start, 0.0), self._known
        shared, known = self._shared[wanted]
        start = self._begin(known)
        self._write(opcodes.CALL, SPARE, SPARE, shared)
        return self._end(start, expr)

    def _are_many(self, names: Sequence[str]) -> bool:
        found = list(names)
        for name in found:
            found += [inner for inner in self._variables_in(name) if inner not in found[:_OWN_VARIABLES]]
            if len(found) > _OWN_VARIABLES:
                return True
        return False

    def _variables_in(self, name: str) -> list[str]:
        return [inner for inner in names_in(self.variables[name]) if inner in self.variables]

    def _begin(self, known: dict[str, int]) -> int:
        self._known = known
        return len(self.code) // 5

    def _end(self, start: int, value: Expr) -> int:
        result = self._value(value)
        self._write(opcodes.END, SPARE, result)
        self._release(result)
        return start

    def _work_out(self, names: Iterable[str]) -> None:
        wanted = [name for name in names if name in self.variables]
        for name, _ in needed_first(wanted, self._variables_in, self._known):
            self._known[name] = self._homes[name] = self._kept(self.variables[name], self._homes.get(name))

    def _kept(self, expr: Expr, home: int | None) -> int:
        if isinstance(expr, float | Name):
            return self._value(expr)
        return self._assign(self.register() if home is None else home, expr)

    def _assign(self, register: int, expr: Expr) -> int:
        result = self._value(expr)
        if result in self._temporary and self.code[-4] == result:
            self.code[-4] = register
        else:
            self._write(opcodes.COPY, register, result)
        self._release(result)
        return register

    def _write(self, opcode: int, out: int, a: int, b: int = SPARE, c: int = SPARE) -> None:
        self.code.extend((opcode, out, a, b, c))

    def _release(self, *registers: int) -> None:
        self._free += [register for register in dict.fromkeys(registers) if register in self._temporary]

    def _spare(self) -> int:
        register = self._free.pop() if self._free else self.register()
        self._temporary.add(register)
        return register

    def _compute(self, opcode: int, *arguments: int) -> int:
        self._release(*arguments)
        out = self._spare()
        # A function of one argument is given it twice, so that nothing else looks like a change of argument.
        self._write(opcode, out, *(arguments * 2 if len(arguments) == 1 else arguments))
        return out

    def _value(self, expr: Expr) -> int:
        if isinstance(expr, Name):
            return self._known[expr.name] if expr.name in self._known else self.names[expr.name]
        if isinstance(expr, Op):
            return self._operation(expr)
        if isinstance(expr, Lookup):
            out = self._compute(opcodes.LOOKUP, self._value(expr.arg))
            self.code[-1] = self._table(expr.table)
            return out
        return self._draw(expr) if isinstance(expr, Draw) else self.constant(float(expr))

    def _operation(self, expr: Op) -> int:
        name, args = expr
        if name in _REVERSED:
            name, args = _REVERSED[name], args[::-1]
        if name in _CHAINS:
            total = self._value(args[0])
            for term in args[1:]:
                if name == "+" and isinstance(term, Op) and term.op == "*":
                    total = self._compute(opcodes.MULTIPLY_ADD, *map(self._value, term.args), total)
                else:
                    total = self._compute(_opcode(name), total, self._value(term))
            return total
        if name == "*" and isinstance(args[0], Op) and args[0].op == "*":
            return self._compute(opcodes.PRODUCT, *map(self._value, (*args[0].args, args[1])))
        if name == "/" and isinstance(args[1], float) and abs(math.frexp(args[1])[0]) == 0.5:
            return self._operation(Op("*", (args[0], 1 / args[1])))
        if name == "^" and args[1] in (2.0, 3.0, 4.0):
            base = self._value(args[0])
            power = self._compute(
                *(opcodes.PRODUCT, base) if args[1] == 3 else (opcodes.MULTIPLY,), base, base
            )
            return self._compute(opcodes.MULTIPLY, power, power) if args[1] == 4 else power
        return self._compute(_opcode(name), *map(self._value, args))

    def _draw(self, draw: Draw) -> int:
        if draw.law == laws.MIXTURE:
            return self._mixture(draw.args[0::2], draw.args[1::2])
        first = self.register(count=max(3, len(draw.args)))
        for place, argument in enumerate(draw.args):
            if isinstance(argument, float):
                self.constants[first + place * self.stride] = argument
            else:
                self._assign(first + place * self.stride, argument)
        extra = self._table(draw.table) if draw.table else laws.phases_of(draw)
        out = self._spare()
        self._write(opcodes.DRAW, out, first, extra, opcodes.law_code(draw.law))
        return out

    def _mixture(self, weights: Sequence[Expr], parts: Sequence[Expr]) -> int:
        weights = [w if isinstance(w, float) else self.named(self._kept(w, None)) for w in weights]
        rest, value = self._kept(Draw("uniform", (0.0, 1.0)), None), self.register()
        self._assign(value, parts[0])
        for weight, part in zip(weights, parts[1:], strict=False):
            self._assign(rest, op("-", self.named(rest), weight))
            self._assign(value, op("if_else", op("<", self.named(rest), 0.0), self.named(value), part))
        adds_up = op("<=", op("abs", op("-", op("+", *weights), 1.0)), NEARLY_WHOLE)
        sound = op("and", adds_up, op(">=", op("min", *weights), 0.0))
        return self._value(op("if_else", sound, self.named(value), math.nan))

    def _table(self, table: Table) -> int:
        if table not in self._tables:
            self._tables[table] = len(self.tables)
            size, period = len(table.x), table.period or 0.0
            self.tables.append(
                {"first": len(self.numbers), "size": size, "linear": table.linear, "period": period}
            )
            self.numbers += [*table.x, *table.y, *accumulate(weights_of(table))]
        return self._tables[table]
