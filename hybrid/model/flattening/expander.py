"""From what the user wrote to one flat expression for each stratum."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Protocol

from hybrid.errors import ModelError, suggest
from hybrid.model.catalog import Axes, Catalog, axes_of, dimension_of, spelled
from hybrid.model.declared.labels import in_order_of
from hybrid.model.distributions import laws
from hybrid.model.expressions.functions import COMPARISONS, FUNCTIONS, SPELLINGS
from hybrid.model.expressions.syntax import Call, Chain, Items, Node, Prefix, Reference, parse, shown
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import TIME, Draw, Expr, Lookup, Name
from hybrid.model.flat import HIDDEN
from hybrid.model.flattening.arguments import arguments_of, law_arguments
from hybrid.model.flattening.arrays import Algebra, Array, scalar

STATISTICS = ("peak", "trough", "average", "total", "first_time")
STEADY = Name(HIDDEN + "steady")
_DRAWS = (*laws.LAWS, laws.EMPIRICAL, laws.MIXTURE, laws.PHASE_TYPE)
_REDUCTIONS = {"sum": "+", "min": "min", "max": "max"}
# Chains longer than this are joined pairwise, where the order does not matter, to keep the tree shallow.
_LONG_CHAIN = 16


class Allows(NamedTuple):
    """What may stand in this place."""

    draws: bool = False
    outputs: bool = False  # other outputs, and statistics over time
    steady: bool = False


class Scope(Protocol):
    """What the names in an expression stand for."""

    catalog: Catalog
    algebra: Algebra

    @property
    def table_names(self) -> Collection[str]: ...
    def table(self, name: str) -> Table: ...
    def value(self, flat_name: str) -> Expr: ...
    def member(self, stock: str, member: str, statistics: bool) -> Expr: ...
    def initial(self, expr: Expr) -> Expr: ...
    def statistic(self, kind: str, expr: Expr) -> Expr: ...


class Expander:
    def __init__(self, scope: Scope, allows: Allows) -> None:
        self._scope, self._allows = scope, allows
        self._catalog, self._algebra = scope.catalog, scope.algebra

    def spread(self, given: Any, axes: Axes) -> list[Expr]:
        """One expression for each stratum, from a number, an expression, nested lists or tables by label."""
        if isinstance(given, str):
            is_steady = self._allows.steady and given.strip() == "steady"
            if is_steady:
                return [STEADY] * self._catalog.size(axes)
            given = parse(given)
        if isinstance(given, int | float):
            return [float(given)] * self._catalog.size(axes)
        if isinstance(given, list | dict | Items):
            rest = axes_of(axes[1:])
            return [item for part in self._along(given, axes) for item in self.spread(part, rest)]
        return list(self._algebra.fitted(self._array(given), axes).items)

    def _along(self, given: list[Any] | dict[str, Any] | Items, axes: Axes) -> Sequence[Any]:
        if not axes:
            raise ModelError("this is a list, where one value is needed. Name its dimensions in `over`.")
        dimension = dimension_of(axes[0])
        labels = self._catalog.labels[dimension]
        if isinstance(given, dict):
            return in_order_of(given, labels, dimension)
        parts = given.items if isinstance(given, Items) else given
        if len(parts) != len(labels):
            raise ModelError(
                f"there are {len(parts)} values for the {len(labels)} labels of {dimension}. "
                "Give one for each."
            )
        return parts

    def _array(self, node: Node) -> Array:
        if isinstance(node, float):
            return scalar(node)
        if isinstance(node, Reference):
            return self._reference(node)
        if isinstance(node, Prefix):
            return self._algebra.apply(node.op, self._array(node.operand))
        if isinstance(node, Chain):
            return self._chain(node.ops, [self._array(operand) for operand in node.operands])
        if isinstance(node, Call):
            return self._call(node)
        raise ModelError("a list stands inside an expression. Declare it as a parameter, with `over`.")

    def _reference(self, node: Reference) -> Array:
        if node.name not in self._catalog.entries:
            if node == Reference("t"):
                return scalar(TIME)
            if node == Reference("pi"):
                return scalar(math.pi)
            raise self._unknown(node.name)
        section, axes, strata = self._catalog.select(node.name, node.labels)
        if section == "outputs" and not self._allows.outputs:
            raise ModelError(
                f"{shown(node.name)} is an output, known only at the end. Declare it as a variable."
            )
        self._algebra.spend(len(strata))
        if node.member is None:
            return Array(axes, [self._scope.value(name) for name in strata])
        return Array(axes, [self._scope.member(name, node.member, self._allows.outputs) for name in strata])

    def _unknown(self, name: str) -> ModelError:
        if name in self._scope.table_names:
            return ModelError(f"{shown(name)} is a table. Call it, as in {name}(t).")
        if name in self._catalog.labels:
            return ModelError(f"{shown(name)} is a dimension, not a number. Declare a parameter over it.")
        if name in ("t", "pi"):
            return ModelError(f"{name} is one number. Write it by itself.")
        remedy = suggest(name, self._catalog.entries, "Declare it, as a parameter or a variable.")
        if name.casefold() == "time":
            remedy = "The time is t."
        return ModelError(f"there is no name {shown(name)}. {remedy}")

    def _chain(self, ops: Sequence[str], operands: list[Array]) -> Array:
        apply = self._algebra.apply
        if ops[0] in "+-" and len(ops) > 1:
            signed = zip(("+", *ops), operands, strict=True)
            return apply("+", *(term if sign == "+" else apply("neg", term) for sign, term in signed))
        if ops[0] in COMPARISONS and len(ops) > 1:
            if any(operand.random for operand in operands[1:-1]):
                raise ModelError("a draw stands between two comparisons. Declare it as a parameter.")
            operands[1:-1] = map(self._algebra.shared, operands[1:-1])
            self._algebra.spend(sum(len(operand.items) * operand.terms for operand in operands[1:-1]))
            tests = [apply(name, *operands[index : index + 2]) for index, name in enumerate(ops)]
            return self._chain(["and"] * (len(tests) - 1), tests)
        if len(ops) > _LONG_CHAIN and set(ops) in ({"and"}, {"or"}, {"*"}):
            half = len(operands) // 2
            halves = self._chain(ops[: half - 1], operands[:half]), self._chain(ops[half:], operands[half:])
            return apply(ops[0], *halves)
        result = operands[0]
        for name, operand in zip(ops, operands[1:], strict=True):
            result = (
                self._algebra.contracted(result, operand) if name == "@" else apply(name, result, operand)
            )
        return result

    def _call(self, call: Call) -> Array:
        name = call.name
        if name in self._scope.table_names:
            table = self._scope.table(name)
            argument = self._array(arguments_of(call, ("x",))[0])
            return self._algebra.combined(
                lambda x: table(x) if isinstance(x, float) else Lookup(table, x), [argument]
            )
        if name in _DRAWS:
            return self._draw(call)
        if name == "initial" or name in STATISTICS:
            return self._over_time(call)
        if name == "sum" or (name in _REDUCTIONS and len(call.args) == 1):
            return self._reduction(call)
        if name in SPELLINGS:
            arity = FUNCTIONS[SPELLINGS[name]].arity
            if call.keywords or not call.args or len(call.args) != (arity or len(call.args)):
                count = {None: "one or more arguments", 1: "one argument", 3: "three arguments"}[arity]
                raise ModelError(f"{name} takes {count}. Give that many, without names.")
            return self._algebra.apply(SPELLINGS[name], *map(self._array, call.args))
        if name in self._catalog.entries:
            raise ModelError(f"{shown(name)} is not a function or a table. Write * to multiply.")
        known = (*self._scope.table_names, *SPELLINGS, "sum", *_DRAWS, "initial", *STATISTICS)
        remedy = suggest(
            name, known, "Declare it in [tables], or use a function such as min, exp or if_else."
        )
        raise ModelError(f"there is no function or table {shown(name)}. {remedy}")

    def _reduction(self, call: Call) -> Array:
        if len(call.args) != 1 or [key for key, _ in call.keywords] not in ([], ["over"]):
            raise ModelError(
                f"{call.name} takes one array. Write {call.name}(I), or {call.name}(I, over=age)."
            )
        array = self._array(call.args[0])
        away = array.axes
        if call.keywords:
            over = call.keywords[0][1]
            parts = over.items if isinstance(over, Items) else (over,)
            names = {part.name if isinstance(part, Reference) else "" for part in parts}
            away = tuple(axis for axis in array.axes if dimension_of(axis) in names)
            if sorted(away) != sorted(names):
                raise ModelError(
                    f"the array in {call.name} is over {spelled(array.axes)}. In `over`, name dimensions "
                    "that it has once."
                )
        return self._algebra.reduced(_REDUCTIONS[call.name], array, away)

    def _over_time(self, call: Call) -> Array:
        if call.name != "initial" and not self._allows.outputs:
            raise ModelError(f"{call.name}(...) is known only at the end of a run. Use it in [outputs].")
        array = self._array(arguments_of(call, ("x",))[0])
        if array.random:
            raise ModelError(f"a draw stands inside {call.name}(...). Declare it as a parameter.")
        if call.name == "initial":
            return Array(array.axes, [self._scope.initial(item) for item in array.items])
        return Array(array.axes, [self._scope.statistic(call.name, item) for item in array.items])

    def _draw(self, call: Call) -> Array:
        law = call.name
        if not self._allows.draws:
            raise ModelError(
                f"the draw {law}(...) cannot stand here, where the value is read at any moment. Declare "
                "it as a parameter, which is drawn once in each replication; an event can set it anew."
            )
        if law == laws.EMPIRICAL:
            (source,) = arguments_of(call, ("table",))
            name = source.name if isinstance(source, Reference) else ""
            if name not in self._scope.table_names:
                remedy = suggest(name, self._scope.table_names, "Declare it in [tables].")
                raise ModelError(f"empirical takes the name of a table. {remedy}")
            return Array((), [Draw(law, (), self._scope.table(name))], random=True)
        arrays = [self._array(argument) for argument in law_arguments(call)]
        return self._algebra.combined(lambda *args: Draw(law, args), arrays, draws=True)
