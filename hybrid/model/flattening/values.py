"""What each name stands for at the start and during a run, with constants worked in and all in order."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, cast

from hybrid.errors import ModelError, at
from hybrid.model.catalog import Axes
from hybrid.model.declared.model import Declared
from hybrid.model.expressions.ordering import Circle, needed_first
from hybrid.model.expressions.syntax import shown
from hybrid.model.expressions.tree import TIME, Expr, Name, has_draw, names_in, substitute
from hybrid.model.flat import HIDDEN, Watch
from hybrid.model.flattening.definitions import Definitions
from hybrid.model.flattening.draws import checked_count, checked_value
from hybrid.model.flattening.expander import STEADY, Allows

_MOST_SHOWN = 12


class Values:
    """Fills `constants`, `parameters`, `variables` and `watches` as names are asked for."""

    def __init__(self, declared: Declared, settable: bool) -> None:
        self._starts: dict[str, Expr] = {"t": TIME, STEADY.name: STEADY}
        self._currents: dict[str, Expr] = {"t": TIME}
        self.definitions = Definitions(declared, self._currents, self.constant)
        self.catalog = self.definitions.catalog
        self.constants: dict[str, float] = {}
        self.parameters: dict[str, Expr] = {}
        self.variables: dict[str, Expr] = {}
        self.watches: dict[str, Watch] = {}
        self.steady: set[str] = set()
        self.set_by_events: set[str] = set()
        self.per_point: set[str] = set()  # see `FlatModel`
        self._starts_per_point: set[str] = set()  # those, and the ones that can be set later
        self._settable = settable
        self._over_time: set[str] = set()  # watches, and all that reads one

    def spread(self, given: Any, axes: Axes, draws: bool = False) -> list[Expr]:
        """A checked expression for each stratum, to be read during a run."""
        expressions = self.definitions.spread(given, axes, Allows(draws=draws))
        return [checked_value(self.current(expr), draws) for expr in expressions]

    def constants_of(self, given: Any, axes: Axes) -> list[float]:
        """Values that are the same in every replication, and all through it."""
        values = []
        for expr in self.definitions.spread(given, axes):
            value = checked_value(self.start(expr))
            if not isinstance(value, float) or not self.set_by_events.isdisjoint(names_in(expr)):
                raise ModelError(
                    f"{given!r:.80} is not constant. Use numbers, and parameters that are not random, swept "
                    "or set by an event."
                )
            values.append(value)
        return values

    def constant(self, given: Any) -> float:
        return self.constants_of(given, ())[0]

    def is_per_point(self, expr: Expr) -> bool:
        """Whether this would be a number if nothing were swept."""
        names = names_in(expr)
        while names:
            if not all(name in self.per_point or name in self.variables for name in names):
                return False
            names = list({read for name in names for read in names_in(self.variables.get(name, 0.0))})
        return True

    def start(self, expr: Expr) -> Expr:
        """The value at the start, as an expression of `t` and parameters."""
        names = names_in(expr)
        for name, reads in self._in_order(names, self._start_definition, self._starts):
            self._starts[name] = self._started(
                name, _replaced(self._start_definition(name), reads, self._starts)
            )
        return _replaced(expr, names, self._starts)

    def current(self, expr: Expr) -> Expr:
        names = names_in(expr)
        for name, reads in self._in_order(names, self._current_definition, self._currents):
            self._currents[name] = self._current(name, reads)
        return _replaced(expr, names, self._currents)

    def _in_order(
        self, names: Iterable[str], definition: Callable[[str], Expr | None], done: Mapping[str, Expr]
    ) -> Iterator[tuple[str, list[str]]]:
        try:
            yield from needed_first(names, lambda name: names_in(definition(name) or 0.0), done)
        except Circle as circle:
            raise self._circle([name for name in circle.members if not name.startswith(HIDDEN)]) from None

    def _circle(self, members: list[str]) -> ModelError:
        names = [shown(name) for name in members]
        if len(names) > _MOST_SHOWN:
            names[_MOST_SHOWN - 1 : -1] = ["..."]
        sections = {self.definitions.section_of(name) for name in members}
        moment = "" if sections <= {"variables", "outputs", "parameters"} else " at the start"
        return ModelError(
            f"{self._place(members[0])}: these are defined in a circle{moment}: "
            f"{' -> '.join(names + names[:1])}. "
            "Give one of them a value that does not depend on the others."
        )

    def _place(self, name: str) -> str | None:
        section = self.definitions.section_of(name)
        return None if name.startswith(HIDDEN) else f"{section or 'stocks'}.{name}"

    def _start_definition(self, name: str) -> Expr:
        section = self.definitions.section_of(name)
        if name in self.definitions.watched:
            raise ModelError("outputs: a statistic over time stands inside initial(...). Take it out.")
        if section in ("flows", "events"):
            return 0.0
        is_member = section is None and not name.startswith(HIDDEN)
        return self.definitions.at_the_start(name) if is_member else self.definitions.of(name)

    def _started(self, name: str, value: Expr) -> Expr:
        """Keep a start value: as a number where it is one in every replication, else in a parameter."""
        section = self.definitions.section_of(name)
        is_open = name in self.definitions.swept
        if value == STEADY:
            self.steady.add(name)
            value, is_open = 0.0, True
        if section in ("parameters", "stocks"):
            with at(self._place(name)):
                checked_value(value)
                value = self._checked_initial(name, value) if section == "stocks" else value
        is_number = isinstance(value, float) and not is_open
        stays = section != "parameters" or not (self._settable or name in self.set_by_events)
        if section != "parameters":
            if is_number:
                return value
            name = f"{HIDDEN}initial {name}"
        elif is_number and stays:
            self.constants[name] = cast(float, value)
            return value
        if name in self.definitions.swept or self._follows_the_sweep(value):
            self._starts_per_point.add(name)
            self.per_point.update([name] * stays)
        self.parameters[name] = value
        return value if is_number else Name(name)

    def _follows_the_sweep(self, start: Expr) -> bool:
        names = names_in(start) if self._starts_per_point else []
        return bool(names) and self._starts_per_point.issuperset(names) and not has_draw(start)

    def _checked_initial(self, stock: str, value: Expr) -> Expr:
        keys = self.definitions.sections["stocks"][self.catalog.owners[stock]]
        if not keys.get("continuous"):
            return checked_count(value, ", or declare the stock with continuous = true")
        if isinstance(value, float) and abs(value) == float("inf"):
            raise ModelError("the initial value is infinite. Give a finite one.")
        if isinstance(value, float) and value < 0 and keys.get("nonnegative"):
            raise ModelError(f"the stock is nonnegative, and starts at {value:g}. Give 0 or more.")
        return value

    def _current_definition(self, name: str) -> Expr | None:
        is_helper = name.startswith(HIDDEN) and name not in self.definitions.initials
        is_variable = self.definitions.section_of(name) in ("variables", "outputs")
        return self.definitions.of(name) if is_helper or is_variable else None

    def _current(self, name: str, reads: list[str]) -> Expr:
        section = self.definitions.section_of(name)
        if name in self.definitions.initials:
            return self.start(Name(name))
        if section == "parameters":
            self.start(Name(name))
            return self.constants.get(name, Name(name))
        definition = self._current_definition(name)
        if definition is None:
            return Name(name)
        value = _replaced(definition, reads, self._currents)
        is_over_time = not self._over_time.isdisjoint(reads)
        if is_over_time or name in self.definitions.watched:
            self._over_time.add(name)
        if name in self.definitions.watched:
            if is_over_time:
                raise ModelError("outputs: one statistic over time stands inside another. Take it out.")
            self.watches[name] = Watch(cast(Any, self.definitions.watched[name]), value)
            return Name(name)
        if section == "variables":
            with at(self._place(name)):
                checked_value(value, draws=False)
        if section is not None or not isinstance(value, float):
            self.variables[name] = value
        return value if isinstance(value, float) else Name(name)


def _replaced(expr: Expr, names: Iterable[str], values: Mapping[str, Expr]) -> Expr:
    if all(values[name] == (name,) for name in names):
        return expr
    return substitute(expr, lambda name: values[name.name])
