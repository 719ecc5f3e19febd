"""Expressions that are put to a model which is already flat."""

from collections.abc import Collection

from hybrid.errors import ModelError
from hybrid.model.expressions.syntax import shown
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import Expr, Name, substitute
from hybrid.model.flat import HIDDEN, FlatModel
from hybrid.model.flattening.arrays import Algebra
from hybrid.model.flattening.expander import Allows, Expander
from hybrid.model.flattening.members import MEMBERS, PROCESS_MEMBERS, check_member


def expression_in(flat: FlatModel, text: str) -> Expr:
    """An expression of the model's names. A column's name stands for itself, however it is spelled."""
    if not isinstance(text, str):
        raise ModelError(f"{text!r:.80} cannot be used. Give a name or an expression, as text.")
    scope = _FlatScope(flat)
    if text in flat.catalog.owners:
        return scope.value(text)
    if text in flat.outcomes:
        return flat.outcomes[text]
    return Expander(scope, Allows(outputs=True)).spread(text, ())[0]


def constant_value(flat: FlatModel, text: str) -> float:
    """The value of an expression that reads only parameters which start alike in every replication."""

    def at_the_start(name: Name) -> Expr:
        value = flat.parameters.get(name.name)
        if not isinstance(value, float) or name.name in flat.swept:
            raise ModelError(
                f"{shown(text)} is not constant. Use numbers, and parameters that are not random or swept."
            )
        return value

    value = substitute(expression_in(flat, text), at_the_start)
    assert isinstance(value, float)
    return value


class _FlatScope:
    def __init__(self, flat: FlatModel) -> None:
        self._flat = flat
        self.catalog = flat.catalog
        self.algebra = Algebra(flat.catalog, None)
        self.table_names: Collection[str] = flat.tables.keys()

    def table(self, name: str) -> Table:
        return self._flat.tables[name]

    def value(self, flat_name: str) -> Expr:
        value = self._flat.constants.get(flat_name, self._flat.variables.get(flat_name))
        return value if isinstance(value, float) else Name(flat_name)

    def member(self, stock: str, member: str, statistics: bool) -> Expr:
        found = self._flat.stocks.get(stock)
        offered = () if not found or not found.station else PROCESS_MEMBERS if found.process else MEMBERS
        check_member(stock, member, offered)
        return self._flat.outcomes[f"{stock}.{member}"]

    def initial(self, expr: Expr) -> Expr:
        def at_the_start(name: Name) -> Expr:
            if name.name in self._flat.stocks:
                return self._flat.stocks[name.name].initial
            if name.name.startswith(HIDDEN + "initial"):
                return name
            raise ModelError("here initial(...) takes only stocks. Declare it as a variable of the model.")

        return substitute(expr, at_the_start)

    def statistic(self, kind: str, expr: Expr) -> Expr:
        raise ModelError(f"{kind}(...) must be kept from the start. Declare it as an output of the model.")
