"""A checked model with its dimensions expanded: passive data, and all that an engine sees.

Constant parameters are already worked into every expression. Names that `flatten` makes up begin with
`HIDDEN`, which no user's name can.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any, Final, Literal, NamedTuple

from hybrid.model.catalog import Catalog, dimension_of
from hybrid.model.expressions.ordering import needed_first
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import Expr, names_in, op

HIDDEN = "\x01"
STATION_STATE = ("waiting", "busy")
STATION_COUNTERS = ("entered", "served", "abandoned", "turned_away")
# A count may be this far from a whole number.
NEARLY_WHOLE = 1e-9


def rounded_down(size: Expr) -> Expr:
    """The whole servers or places in `size`. `0.29 * 100` is a hair below 29, and stands for 29."""
    return op("floor", op("+", size, NEARLY_WHOLE))


class Outside(Enum):
    OUT = "out"


OUT: Final = Outside.OUT


class Station(NamedTuple):
    """`servers` and `capacity` are rounded down, and None is unlimited. A target of None is the outside."""

    stay: Expr | None  # None under a process
    servers: Expr | None = None
    then: tuple[tuple[str, Expr], ...] = ()  # (stock, probability), read as each entity leaves
    capacity: Expr | None = None
    overflow: str | None = None
    patience: Expr | None = None  # drawn on arrival
    abandon: str | None = None
    first_stay: Expr | None = None  # the time left to those in service at a steady start


class Stock(NamedTuple):
    name: str
    initial: Expr  # a number, or the name of a hidden parameter
    continuous: bool = False
    nonnegative: bool = False
    station: Station | None = None  # also set under a process, for its `then` and `capacity`
    individual_below: float | None = None
    lumped_above: float | None = None
    process: Callable[..., Any] | None = None


class Move(NamedTuple):
    """What one firing does to one stock. It needs `takes` to be there, and moves only the difference."""

    stock: str
    takes: Expr
    gives: Expr


class Flow(NamedTuple):
    name: str
    rate: Expr
    moves: tuple[Move, ...]  # sources first, in the order declared; each stock once
    stochastic: bool
    mirror: str | None = None


class Transfer(NamedTuple):
    """An event's `move`. An end of None is the outside; a count of None is all that is there."""

    source: str | None
    target: str | None
    count: Expr | None  # type: ignore[assignment]


class Event(NamedTuple):
    """`at` and `every` read parameters alone at the start; a later `every` reads the state of its moment."""

    name: str
    at: tuple[Expr, ...] = ()  # at most one beside `every`; times before the start never come
    every: Expr | None = None
    when: Expr | None = None
    once: bool = False
    delay: Expr | None = None
    frozen: bool = False
    sets: tuple[tuple[str, Expr], ...] = ()
    transfers: tuple[Transfer, ...] = ()  # counts are evaluated after `sets` are assigned, unless frozen


class Watch(NamedTuple):
    """A statistic over time. All start again when the warm-up ends; `opening` is the value at that moment."""

    kind: Literal["opening", "peak", "trough", "total", "first_time"]
    expr: Expr
    is_rough: bool = False  # a rough value will do, so no step is shortened for a jump in it


class DeclaredArray(NamedTuple):
    """A name that was declared with `over`. Each of its items is a stratum, and has a flat name.

    The strata stand next to each other, in this order, in `stocks`, `flows`, `outcomes`, `outputs` and
    `recorded`. In `parameters` and `variables` they need not, since each stands after what it reads, and a
    stratum of a parameter may be in `constants` instead.
    """

    section: str  # "parameters", "variables", "stocks", "flows" or "outputs"
    axes: tuple[str, ...]  # keys of `FlatModel.dimensions`; one may stand twice, as in a contact matrix
    shape: tuple[int, ...]
    strata: tuple[str, ...]  # in row-major order: the last axis runs fastest


@dataclass(frozen=True)
class FlatModel:
    name: str
    time_unit: str | None
    source: str | None  # the file, for messages
    constants: Mapping[str, float]
    # The other parameters: random, swept, set during a run, or made from those or from the start's state.
    # Each reads only `t` and earlier ones. A swept one takes its value from the batch instead.
    parameters: Mapping[str, Expr]
    swept: tuple[str, ...]
    variables: Mapping[str, Expr]  # outputs too; each reads only earlier ones
    stocks: Mapping[str, Stock]
    flows: Mapping[str, Flow]
    events: Mapping[str, Event]
    watches: Mapping[str, Watch]
    stop: Expr | None
    outcomes: Mapping[str, Expr]  # the columns of a result, in order, evaluated at the end
    outputs: tuple[str, ...]  # those of the outcomes that the user declared as outputs
    recorded: tuple[str, ...]  # stocks, then declared variables
    # The parameters that would be constants if nothing were swept. A point of a sweep has the bits of a plain
    # run only if whatever treats a number in a way of its own treats these so too.
    per_point: frozenset[str] = frozenset()
    setups: tuple[Callable[..., Any], ...] = ()
    tables: Mapping[str, Table] = field(default_factory=dict)
    # Every declared name, for reading further expressions. Engines read it as `dimensions` and `arrays`.
    catalog: Catalog = field(default_factory=Catalog, repr=False)
    _reads: dict[str, frozenset[str]] = field(default_factory=dict, init=False, repr=False, compare=False)

    @cached_property
    def dimensions(self) -> Mapping[str, tuple[str, ...]]:
        """The labels of each dimension, in order."""
        return {name: tuple(labels) for name, labels in self.catalog.labels.items()}

    @cached_property
    def arrays(self) -> Mapping[str, DeclaredArray]:
        """By declared name. A name without dimensions is not among them."""
        length = self.catalog.length
        return {
            name: DeclaredArray(section, tuple(map(dimension_of, axes)), tuple(map(length, axes)), strata)
            for name, (section, axes, strata) in self.catalog.entries.items()
            if axes
        }

    @property
    def has_python(self) -> bool:
        return bool(self.setups) or any(stock.process for stock in self.stocks.values())

    def reads(self, expr: Expr) -> frozenset[str]:
        """The names whose change can change `expr`, looking through variables."""
        names = names_in(expr)
        # Only as far as is asked: for all the variables of a large model, these sets are quadratic in size.
        for name, direct in needed_first(names, self._direct_reads, self._reads):
            self._reads[name] = self._joined_reads(direct) if name in self.variables else frozenset((name,))
        return self._joined_reads(names)

    def undoes_itself(self, event: Event) -> bool:
        """Whether it is a trigger whose action at once changes what its condition reads, time after time."""
        if event.when is None or event.once or event.delay is not None:
            return False
        changed = {*(name for name, _ in event.sets), *(end for move in event.transfers for end in move[:2])}
        reads = self.reads(event.when)
        return not changed.isdisjoint({*reads, *(name.rpartition(".")[0] for name in reads)})

    def is_per_point(self, expr: Expr) -> bool:
        """Whether this would be a number if nothing were swept."""
        return isinstance(expr, float) or (bool(self.per_point) and self.reads(expr) <= self.per_point)

    def _direct_reads(self, name: str) -> list[str]:
        return names_in(self.variables.get(name, 0.0))

    def _joined_reads(self, names: list[str]) -> frozenset[str]:
        parts = [self._reads[name] for name in names]
        return parts[0] if len(parts) == 1 else frozenset().union(*parts)

    def place(self, section: str, name: str) -> str:
        """Where something is declared, as an error names it."""
        return f"{self.source}: {section}.{name}" if self.source else f"{section}.{name}"
