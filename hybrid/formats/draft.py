"""`ModelDraft`: a model while it is translated from SBML or XMILE.

Each element of an array is a quantity with a name of its own, and each formula is an expression tree.
`document.py` turns the finished draft into the plain data of a model file.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from hybrid import limits
from hybrid.errors import ModelError
from hybrid.model.distributions.laws import LAWS
from hybrid.model.expressions.functions import SPELLINGS
from hybrid.model.expressions.syntax import RESERVED
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import Expr, Name, has_draw, names_in, nodes, substitute

_CALLED = {*SPELLINGS, *LAWS, "empirical", "mixture", "phase_type", "sum"}
_CALLED |= {"initial", "peak", "trough", "average", "total", "first_time"}


class Member(NamedTuple):
    """One element of an array, or with no dimensions a single number."""

    array: str
    dimensions: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.array}[{','.join(self.labels)}]" if self.labels else self.array


def unsupported(construct: str, remedy: str) -> ModelError:
    return ModelError(f"{construct} is not supported. {remedy}")


class ModelDraft:
    """Stocks, flows and events are tables with the keys of the model file. There a `Name` names a stock."""

    def __init__(self) -> None:
        self.head: dict[str, str] = {}
        self.dimensions: dict[str, tuple[str, ...]] = {}
        self.parameters: dict[str, Expr] = {}
        self.variables: dict[str, Expr] = {}
        self.tables: dict[str, Table] = {}
        self.stocks: dict[str, dict[str, Any]] = {}
        self.flows: dict[str, dict[str, Any]] = {}
        self.events: dict[str, dict[str, Any]] = {}
        self.run: dict[str, Any] = {}
        self.members: dict[str, Member] = {}
        self.changing: set[str] = set()  # parameters that events set
        self._taken: dict[str, int] = {}
        self._arrays: dict[tuple[str, tuple[str, ...]], list[str]] = {}
        self._uses: dict[Member, int] = {}
        self._terms = 0

    def claim(self, wanted: str) -> str:
        """`wanted`, or the nearest name that is free and that a model may take."""
        name = stem = wanted + "_" if wanted in RESERVED else wanted
        while name in self._taken:
            self._taken[stem] += 1
            name = f"{stem}_{self._taken[stem]}"
        self._taken[name] = 1
        return name

    def enrol(self, member: Member) -> str:
        self.members[member.name] = member
        return member.name

    def beside(self, owner: str, word: str) -> str:
        """A free name for something that serves `owner`. Those of one array's elements form an array too."""
        member = self.members.get(owner, Member(owner))
        wanted = member._replace(array=f"{member.array}{' ' if ' ' in member.array else '_'}{word}")
        count = self._uses[wanted] = self._uses.get(wanted, -1) + 1
        arrays = self._arrays.setdefault((wanted.array, wanted.dimensions), [])
        if count == len(arrays):
            arrays.append(self.claim(wanted.array))
        return self.enrol(wanted._replace(array=arrays[count]))

    def table(self, wanted: str, x: list[float], y: list[float], linear: bool) -> Table:
        name = wanted + "_table" if wanted in _CALLED or wanted in RESERVED else wanted
        while name in self.tables:
            name += "_"
        self.tables[name] = Table(name, tuple(x), tuple(y), linear)
        return self.tables[name]

    def spend(self, terms: int) -> None:
        self._terms += terms
        limits.IMPORTED_TERMS.check(self._terms, "the model, with its arrays and functions written out,")

    def counted(self, expr: Expr) -> Expr:
        """Charge for a tree that repeats its arguments: nested, such trees double at each level."""
        self.spend(sum(1 for _ in islice(nodes(expr), limits.IMPORTED_TERMS.most + 1)))
        return expr

    def upstream(self, expr: Expr) -> Iterator[str]:
        """Every name that `expr` reads now, itself or through variables."""
        waiting = names_in(expr)
        seen = set(waiting)
        while waiting:
            name = waiting.pop()
            self.spend(1)
            yield name
            fresh = [other for other in names_in(self.variables.get(name, 0.0)) if other not in seen]
            seen.update(fresh)
            waiting += fresh

    def constant(self, expr: Expr) -> float | None:
        """The value that `expr` has throughout a run without overrides, if it has one."""

        def definition(name: str) -> Expr | None:
            return None if name in self.changing else self.variables.get(name, self.parameters.get(name))

        return self.value(expr, definition)

    def at_start(self, expr: Expr) -> float | None:
        """The value of `expr` at the start of a run without overrides, unless it is random."""

        def definition(name: str) -> Expr | None:
            if name == "t":
                return float(self.run.get("start", 0.0))
            if name in self.stocks:
                initial: Expr = self.stocks[name]["initial"]
                return initial
            return self.variables.get(name, self.parameters.get(name))

        return self.value(expr, definition)

    def value(self, expr: Expr, definition: Callable[[str], Expr | None]) -> float | None:
        """Work `expr` out, without recursion from name to name: chains of them can be long."""
        known: dict[str, float] = {}
        opened: set[str] = set()
        waiting = names_in(expr)
        while waiting:
            name = waiting[-1]
            if name in known:
                waiting.pop()
                continue
            self.spend(1)
            meaning = definition(name)
            if meaning is None or has_draw(meaning):
                return None
            missing = [other for other in names_in(meaning) if other not in known]
            if missing and name in opened:
                return None
            opened.add(name)
            waiting += missing
            if not missing:
                known[name] = _number(meaning, known)
        return None if has_draw(expr) else _number(expr, known)


def _number(expr: Expr, known: dict[str, float]) -> float:
    def look_up(name: Name) -> Expr:
        return known[name.name]

    value = substitute(expr, look_up)
    return value if isinstance(value, float) else math.nan
