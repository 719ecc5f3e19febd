"""A model on its way to the kernel: what all parts of the lowering write to, and what comes of it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybrid.kernel.layout.program import NONE, Instruction, Program
from hybrid.kernel.layout.records import dtype_of, fields_of, item_of, packed
from hybrid.kernel.lowering.tape import Assembler
from hybrid.model.distributions.means import at_means
from hybrid.model.expressions.tree import Expr
from hybrid.model.flat import HIDDEN, FlatModel


class Mode(NamedTuple):
    exact: bool = False
    means: bool = False  # each draw is replaced by its mean
    embedded: bool = False  # SimPy does all but flows and stations
    polices: bool = False  # a step shortens itself near a threshold, and where its error is large
    # Of an embedded model.
    held: frozenset[str] = frozenset()  # the stocks that are always individuals,
    holdable: frozenset[str] = frozenset()  # and those that ever are
    visited: bool = False  # the users' code may send visitors
    awaited: tuple[tuple[str, Expr], ...] = ()  # conditions that it may wait for, by name

    @property
    def looks_ahead(self) -> bool:
        """Whether a step may have to foresee who leaves the stations."""
        return self.polices or self.embedded


@dataclass(frozen=True)
class Lowered:
    """A model's `Program`, and what Python needs to know beside it. It holds nothing of a run's settings."""

    model: FlatModel
    program: NDArray[Any]  # the record
    arrays: dict[str, NDArray[Any]]  # those that it points to
    size: int  # of all registers
    constant_places: NDArray[np.int64]
    constant_values: NDArray[np.float64]
    names: dict[str, int]
    stations: tuple[str, ...]
    actions: tuple[tuple[str, str], ...]  # the event, and what it sets
    over_lanes: bool  # ssa can run it in rows
    windows: int  # ssa looks at least so often at what moves with time
    heeded: dict[str, frozenset[str]]  # see `Draft`
    traces: dict[str, int]  # likewise


def held_name(name: str) -> str:
    return f"{HIDDEN}held {name}"


def met_name(name: str) -> str:
    """Of the register that is 1 while SimPy no longer waits for this condition."""
    return f"{HIDDEN}met {name}"


class Draft:
    def __init__(self, model: FlatModel, mode: Mode, stride: int) -> None:
        self.model, self.mode = model, mode
        self.asm = Assembler(stride, model.variables)
        self.lists: dict[str, list[Any]] = defaultdict(list)
        self.facts: dict[str, Any] = {"stride": stride, "exact": mode.exact, "means": mode.means}
        self.stock_numbers = {name: number for number, name in enumerate(model.stocks)}
        self.stations: dict[str, dict[str, Any]] = {}  # their records, in the kernel's order
        self.countdowns: dict[str, list[int]] = {}  # for each route of each station
        # What SimPy waits for, with the names that it reads. What is never met for good has the name "".
        self.heeded: dict[str, frozenset[str]] = {}
        self.traces: dict[str, int] = {}  # by watch: the register for the kernel's part of it, on hybrid
        self.streams = 0
        settable = mode.embedded or model.has_python
        assigned = {name for event in model.events.values() for name, _ in event.sets}
        self._steady = model.per_point if settable else model.parameters.keys() - assigned

    def number_of(self, stock: str | None) -> int:
        return NONE if stock is None else self.stock_numbers[stock]

    def new_streams(self, count: int = 1) -> int:
        self.streams += count
        return self.streams - count

    def drawn(self, expr: Expr) -> Expr:
        """As this engine treats its draws."""
        return at_means(expr) if self.mode.means else expr

    def formula(self, expr: Expr | None) -> int:
        return NONE if expr is None else self.asm.formula(self.drawn(expr))

    def is_steady(self, expr: Expr) -> bool:
        """Whether it stays the same all through a replication."""
        return self.model.reads(expr) <= self._steady

    def held_register(self, name: str) -> int:
        """The one that says whether SimPy holds a stock, or a flow's stocks. Elsewhere it never does."""
        return self.asm.names[held_name(name)] if self.mode.embedded else self.asm.constant(0.0)

    def extend(self, name: str, items: Iterable[Any]) -> tuple[int, int]:
        """Add to one of the program's arrays, and return where the items begin and end."""
        first = len(self.lists[name])
        self.lists[name] += items
        return first, len(self.lists[name])

    def arrays(self) -> dict[str, NDArray[Any]]:
        lists = {**self.lists, "numbers": self.asm.numbers, "tables": self.asm.tables}
        arrays: dict[str, NDArray[Any]] = {"code": np.frombuffer(self.asm.code, dtype_of(Instruction))}
        for name, items in lists.items():
            arrays[name] = packed(item_of(fields_of(Program)[name]), items)
        return arrays
