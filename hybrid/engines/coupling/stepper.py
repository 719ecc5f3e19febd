"""The lumped part of one hybrid replication: flows between counts, and lumped stations.

SimPy does the rest, and shares `values` with the kernel. A tag above 0 marks an entity that it follows.
A call that gives a number gives news: what needs attention, as `kernel.layout.machine` lists it.
"""

import math
from collections.abc import Callable, Collection, MutableSequence
from functools import lru_cache, partial
from typing import NamedTuple, cast

from hybrid.engines.counts.timing import clock_fields
from hybrid.engines.coupling.partition import may_be_held, may_be_lumped
from hybrid.engines.job import Job
from hybrid.errors import ModelError
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.lowering.draft import Lowered, Mode, held_name
from hybrid.kernel.lowering.lower import lowered
from hybrid.kernel.lowering.stations import AREAS, PEAKS
from hybrid.kernel.machine import Machine
from hybrid.model.expressions.tree import Expr
from hybrid.model.moves import names_of

# Numbers, for the registers of some thousands of conditions. Memory that is never written to costs nothing.
_ROOM_FOR_AWAITED = 1 << 22


class Departure(NamedTuple):
    time: float
    station: str
    target: str | None
    entities: int
    tag: int


class Stepper:
    def __init__(self, job: Job, shared: bool) -> None:
        """In a `shared` environment the users' code runs too."""
        model = job.model
        mode = Mode(
            embedded=True,
            polices=not job.at_ticks,
            held=frozenset(name for name, stock in model.stocks.items() if not may_be_lumped(job, stock)),
            holdable=frozenset(name for name, stock in model.stocks.items() if may_be_held(job, stock)),
            visited=shared,
        )
        self._program_for = lru_cache(maxsize=64)(lambda more: lowered(model, mode._replace(awaited=more)))
        program, room = self._program_for(()), _ROOM_FOR_AWAITED if shared else 0
        self._machine = machine = Machine(program, clock_fields(job), job.seed, lambda _: None, room)
        # So that the present state is found by its slot, and can change places with the scout's.
        machine.set("batch", pauses=True)
        self._stocks = list(model.stocks)
        touched = {name: {name} for name in model.stocks}
        touched |= {name: {move.stock for move in flow.moves} for name, flow in model.flows.items()}
        # The register that says whether a stock or a flow is held, and the stocks that decide it.
        self._held_with = [(program.names[held_name(name)], stocks) for name, stocks in touched.items()]
        # The names that a step can change at some time of a run.
        self.ever_stepped = {name for name, stocks in touched.items() if mode.held.isdisjoint(stocks)}
        self.ever_stepped.update(*(names_of(model, name) for name in model.stocks.keys() - mode.held))
        stations = dict(zip(program.stations, program.arrays["stations"], strict=True))
        self._numbers = {name: number for number, name in enumerate(stations)}
        self._due = {name: int(record["due"]) for name, record in stations.items()}
        self.entered_singly = {name for name, record in stations.items() if record["enters_singly"]}
        self._kernel, self._address = machine.kernel, machine.address
        # The kernel's own functions, since they are called at every tick. What they give must be `checked`.
        self.advance: Callable[[float, float], int] = partial(machine.kernel.lumped_advance, machine.address)
        self.scout: Callable[[float], int] = partial(machine.kernel.lumped_scout, machine.address)
        self.tick: Callable[[float, float, float], int] = partial(machine.kernel.lumped_tick, machine.address)
        self.values = cast("MutableSequence[float]", machine.values.data)
        self.slot = dict(program.names)
        self.traces = program.traces
        # By (kind of watch, station, "" or "waiting" or "busy"): where a lumped station keeps that statistic.
        self.statistics = {
            (kind, name, part): int(record[field])
            for name, record in stations.items()
            for kind, fields in (("total", AREAS), ("peak", PEAKS))
            for part, field in fields.items()
        }

    @property
    def guards(self) -> dict[str, int]:
        """In how many of this replication's steps each stock's guard acted."""
        return self._machine.guards()

    def begin(self, replication: int, time: float) -> None:
        """All is 0 and empty. Next, `hold`, write the parameters and stocks, and admit to stations."""
        self._machine.guard_counts[:] = 0
        self._kernel.lumped_begin(self._address, replication, time)

    def hold(self, stocks: Collection[str]) -> None:
        """These are individuals, so the kernel leaves them, and the flows that touch them, alone."""
        for register, touched in self._held_with:
            self.values[register] = not touched.isdisjoint(stocks)

    def is_held(self, stock: str) -> bool:
        return bool(self.values[self.slot[held_name(stock)]])

    def heed_also(self, awaited: tuple[tuple[str, Expr], ...]) -> Lowered:
        """From now on steps are policed for these named conditions, beside the model's own."""
        program = self._program_for(awaited)
        if program.size > len(self.values):
            raise ModelError(
                f"when: {len(awaited):,} conditions on counts are more than can be watched at once. Wait for "
                "fewer at a time, or keep the stocks that they read in `individual`."
            )
        if program is not self._machine.lowered:
            self._machine.load(program)
        return program

    def idle(self, to: float) -> None:
        """Let a time pass in which nothing moves."""
        self.checked(self._kernel.lumped_idle(self._address, to))

    def jump(self) -> int:
        """Finish an `advance` that has given `ABOUT_TO_JUMP`."""
        return self.checked(self._kernel.lumped_jump(self._address))

    def read_keys(self) -> int:
        """After a change of what servers, capacities or stays read, and before the first step."""
        return self.checked(self._kernel.lumped_read_keys(self._address))

    def end_services(self) -> int:
        """All that are due at this instant. The served leave, and wait for `pass_on`."""
        return self.checked(self._kernel.lumped_end_services(self._address))

    def pass_on(self, before: int) -> int:
        """Route the served of the stations declared before this stock, but stop at the first departure."""
        return self.checked(self._kernel.lumped_pass_on(self._address, before))

    def start_some(self, before: int) -> tuple[bool, int]:
        """Give out free servers there. Whether there were any to give, and the news."""
        started = self._kernel.lumped_start_some(self._address, before)
        return bool(started), self.checked(self._kernel.lumped_news(self._address))

    def end_patience(self, stock: int) -> int:
        """At the station of this stock. Those who give up go on, up to the first departure."""
        return self.checked(self._kernel.lumped_end_patience(self._address, stock))

    def admit(self, station: str, count: int = 1, tag: int = 0, first: bool = False) -> int:
        """Arrivals at this instant. `first` is for those who are there at the start."""
        return self.checked(
            self._kernel.lumped_admit(self._address, self._numbers[station], count, tag, first)
        )

    def place(self, station: str, tag: int, remaining: float, patience: float) -> None:
        """Take over an entity that has entered already. `remaining` is NaN for one that waits."""
        self.checked(
            self._kernel.lumped_place(self._address, self._numbers[station], tag, remaining, patience)
        )

    def remove(self, station: str, count: int) -> tuple[list[int], int]:
        """Take entities out at random. Gives the tags among them, and the news."""
        before = self._machine.departures_waiting()
        news = self.checked(self._kernel.lumped_remove(self._address, self._numbers[station], count))
        return [tag for *_, tag in self._machine.take_departures(before)], news

    def drain(self, station: str) -> list[tuple[int, float, float]]:
        """Hand over all entities as (tag, stay left, patience left), those who wait last and in order.

        The stay left is NaN for those who wait, and infinite for an exponential stay. So is a patience that
        is exponential or absent.
        """
        before = self._machine.departures_waiting()
        self.checked(self._kernel.lumped_drain(self._address, self._numbers[station]))
        return [
            (tag, left, math.inf) if target == NONE else (tag, math.nan, left)
            for left, count, _, target, tag in self._machine.take_departures(before)
            for _ in range(int(count))
        ]

    def departures(self) -> list[Departure]:
        """Who has left a lumped station for a held stock, and each tagged entity that has left one."""
        stations, stocks = self._machine.lowered.stations, self._stocks
        listed = sorted(self._machine.take_departures(0), key=lambda row: row[0])
        return [
            Departure(time, stations[station], None if target == NONE else stocks[target], int(count), tag)
            for time, count, station, target, tag in listed
        ]

    def first_due(self) -> str:
        """The station at which a service or a patience ends next."""
        return min(self._due, key=lambda station: self.values[self._due[station]])

    def checked(self, news: int) -> int:
        if news < 0:
            self._machine.check()
        return news
