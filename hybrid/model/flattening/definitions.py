"""What each name of a model is defined as, before constants are worked in."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hybrid.errors import ModelError, at
from hybrid.model.catalog import Axes, Entry, catalog_of
from hybrid.model.declared.labels import folded
from hybrid.model.declared.model import Declared
from hybrid.model.declared.sections import SECTIONS
from hybrid.model.expressions.syntax import shown
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import TIME, Expr, Name, names_in, op
from hybrid.model.flat import HIDDEN, rounded_down
from hybrid.model.flattening.arrays import Algebra
from hybrid.model.flattening.expander import Allows, Expander
from hybrid.model.flattening.members import MEMBERS, PROCESS_MEMBERS, STATION_STATISTICS, check_member
from hybrid.model.flattening.tables import built_table

_ALLOWS = {
    "parameters": Allows(draws=True),
    "variables": Allows(),
    "stocks": Allows(draws=True, steady=True),
    "outputs": Allows(outputs=True),
}
_PLAIN = Allows()


class Definitions:
    """Expands each declared name when it is first needed, and makes up the hidden ones.

    `known` holds what names are already found to stand for, and `constant` works out a table's points.
    """

    def __init__(
        self, declared: Declared, known: Mapping[str, Expr], constant: Callable[[Any], float]
    ) -> None:
        self.sections = declared.sections
        self.catalog = catalog_of(declared.sections)
        self.algebra = Algebra(self.catalog, self._share)
        self.table_names = self.sections["tables"].keys()
        self.tables: dict[str, Table] = {}
        self.processes = self._processes(declared)
        self.members = self._members()
        self.swept: list[str] = []
        self.initials: set[str] = set()  # the hidden names of `initial(x)`
        self.watched: dict[str, str] = {}  # the hidden name of each watch, and its kind
        self._known, self._constant = known, constant
        self._expressions: dict[str, Expr] = {}
        self._made: dict[tuple[str, Expr], Name] = {}
        self._open_tables: list[str] = []
        self._overrides: dict[str, list[tuple[str, Entry, Any]]] = {}
        self._sweeps: dict[str, list[tuple[str, Entry]]] = {}
        self._sweep_owners: dict[str, str] = {}

    def _processes(self, declared: Declared) -> dict[str, Callable[..., Any]]:
        with at("process"):
            found = [(self.catalog.find(name, "stocks").strata, f) for name, f in declared.processes.items()]
        widest_first = sorted(found, key=lambda pair: -len(pair[0]))
        return {stratum: function for strata, function in widest_first for stratum in strata}

    def _members(self) -> dict[str, tuple[str, ...]]:
        """What each station offers."""
        members = {
            stratum: PROCESS_MEMBERS if stratum in self.processes else MEMBERS
            for name, keys in self.sections["stocks"].items()
            for stratum in self.catalog.entries[name].strata
            if "stay" in keys or stratum in self.processes
        }
        for name in (*self.catalog.owners, *self.catalog.entries):
            station, _, member = name.rpartition(".")
            if member in members.get(station, ()):
                raise ModelError(f"stocks.{station}: two things are named {shown(name)}. Rename one.")
        return members

    def override(self, text: str, given: Any) -> None:
        entry = self._parameter(text)
        with at(text):
            if given is None:
                raise ModelError("the value is missing. Give a number or an expression.")
            given = SECTIONS["parameters"].keys["value"](given)
        self._overrides.setdefault(self.catalog.owners[entry.strata[0]], []).append((text, entry, given))

    def sweep(self, text: str) -> None:
        """Let a batch give this parameter. Where it has strata, they all read the one value."""
        entry = self._parameter(text)
        name = text if entry.axes else entry.strata[0]
        if name in self.swept:
            raise ModelError(f"{shown(name)} is named twice. Keep one.")
        self.swept.append(name)
        owner = self._sweep_owners[name] = self.catalog.owners[entry.strata[0]]
        self._sweeps.setdefault(owner, []).append((name, entry))

    def _parameter(self, text: Any) -> Entry:
        """A variable that is a plain number counts too: system-dynamics tools declare constants so."""
        entries, text = self.catalog.entries, str(text)
        if text not in entries and text not in self.catalog.owners:
            alike = [name for name in entries if _loose(name) == _loose(text)]
            text = alike[0] if len(alike) == 1 else text
        name = self.catalog.split(text)[0]
        section = entries[name].section if name in entries else None
        if section == "variables" and _is_numbers(self.sections[section][name]["value"]):
            return self.catalog.find(text, section)
        if section in ("stocks", "variables"):
            raise ModelError(
                f"{shown(name)} is declared in {section}, and is not a parameter. Declare a parameter for "
                "it to read, and name that."
            )
        return self.catalog.find(text, "parameters")

    def section_of(self, name: str) -> str | None:
        return "parameters" if name in self._sweep_owners else self.catalog.section_of(name)

    def of(self, name: str) -> Expr:
        """The value of a parameter, variable, output or hidden name, or the initial value of a stock."""
        if name not in self._expressions:
            self._expand(self._sweep_owners.get(name) or self.catalog.owners[name])
        return self._expressions[name]

    def spread(self, given: Any, axes: Axes, allows: Allows = _PLAIN) -> list[Expr]:
        return Expander(self, allows).spread(given, axes)

    def _expand(self, name: str) -> None:
        section, axes, strata = self.catalog.entries[name]
        allows = _ALLOWS[section]
        with at(f"{section}.{name}"):
            given = self.sections[section][name].get(str(SECTIONS[section].short), 0.0)
            values = dict(zip(strata, self.spread(given, axes, allows), strict=True))
        # What names fewer strata comes later, and wins.
        for text, entry, given in sorted(self._overrides.get(name, ()), key=lambda o: -len(o[1].strata)):
            with at(f"parameters.{text}, as given for this run"):
                values.update(zip(entry.strata, self.spread(given, entry.axes, allows), strict=True))
        for swept, entry in sorted(self._sweeps.get(name, ()), key=lambda s: -len(s[1].strata)):
            if entry.axes and swept not in self.catalog.owners:
                own = [values[stratum] for stratum in entry.strata]
                values[swept] = next((v for v in own if values.keys().isdisjoint(names_in(v))), own[0])
                values.update({stratum: Name(swept) for stratum in entry.strata if stratum not in self.swept})
        self._expressions.update(values)

    def at_the_start(self, name: str) -> Expr:
        """A station's member at the start, when its initial entities have just arrived."""
        stock, _, member = name.rpartition(".")
        if member in ("served", "abandoned"):
            return 0.0
        if name not in self._expressions:
            self._expand_members(
                self.catalog.owners[stock], "servers" if member in ("busy", "waiting") else None
            )
        return self._expressions[name]

    def _expand_members(self, owner: str, servers_key: str | None) -> None:
        keys, (_, axes, strata) = self.sections["stocks"][owner], self.catalog.entries[owner]
        with at(f"stocks.{owner}"):
            limits = [
                self.spread(keys.get(str(key), float("inf")), axes) for key in ("capacity", servers_key)
            ]
        for stock, capacity, servers in zip(strata, *limits, strict=True):
            entered = op("min", Name(stock), rounded_down(capacity))
            members = {"entered": entered, "turned_away": op("-", Name(stock), entered)}
            if servers_key:
                busy = op("min", entered, rounded_down(servers))
                members |= {"busy": busy, "waiting": op("-", entered, busy)}
            self._expressions.update({f"{stock}.{member}": value for member, value in members.items()})

    def define(self, name: str, expr: Expr) -> Name:
        self._expressions[HIDDEN + name] = expr
        return Name(HIDDEN + name)

    def _hidden(self, kind: str, expr: Expr) -> Name:
        if (kind, expr) not in self._made:
            self._made[kind, expr] = self.define(f"{len(self._made)} {kind}", expr)
        return self._made[kind, expr]

    def _share(self, expr: Expr) -> Expr:
        return expr if isinstance(expr, float | Name) else self._hidden("shared", expr)

    def table(self, name: str) -> Table:
        if name not in self.tables:
            if name in self._open_tables:
                raise ModelError(
                    f"the points of {shown(name)} depend on that table itself. Give them as numbers."
                )
            self._open_tables.append(name)
            with at(f"tables.{name}"):
                self.tables[name] = built_table(name, self.sections["tables"][name], self._constant)
            self._open_tables.pop()
        return self.tables[name]

    def value(self, flat_name: str) -> Expr:
        known = self._known.get(flat_name)
        return Name(flat_name) if known is None else known

    def member(self, stock: str, member: str, statistics: bool) -> Expr:
        check_member(stock, member, self.members.get(stock, ()))
        if member not in STATION_STATISTICS:
            return Name(f"{stock}.{member}")
        if not statistics:
            raise ModelError(f"{stock}.{member} is known only at the end of a run. Use it in [outputs].")
        return Name(f"{HIDDEN}{stock}.{member}")

    def initial(self, expr: Expr) -> Expr:
        name = self._hidden("initial", expr)
        self.initials.add(name.name)
        return name

    def statistic(self, kind: str, expr: Expr) -> Expr:
        if kind == "average":
            expr, span = self._share(expr), self.span()
            mean = op("/", self.statistic("total", expr), span)
            return self._share(op("if_else", op(">", span, 0.0), mean, expr))
        name = self._hidden(kind, expr)
        self.watched[name.name] = kind
        return name

    def span(self) -> Expr:
        """The time that statistics have been kept for."""
        return self._share(op("-", TIME, self.statistic("opening", TIME)))

    def targets(self, text: str, axes: Axes, section: str = "stocks") -> Sequence[str]:
        """For each stratum over `axes`, the flat name that a key such as `to` means."""
        entry = self.catalog.find(text, section)
        self.algebra.check_fit(entry.axes, axes, shown(text))
        self.algebra.spend(self.catalog.size(axes))
        return [entry.strata[position] for position in self.catalog.positions(entry.axes, axes)]


def _loose(name: str) -> str:
    return folded(name).replace("_", "")


def _is_numbers(value: Any) -> bool:
    if isinstance(value, list | dict):
        return all(map(_is_numbers, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, str)
