"""The lumped part of one hybrid replication: flows between counts, and lumped stations.

SimPy does the rest, and shares `values` with the kernel. A tag above 0 marks an entity that it follows.
"""

import math
from collections.abc import Collection, MutableSequence
from functools import partial
from typing import NamedTuple, cast

from hybrid.engines.counts.timing import clock_fields
from hybrid.engines.job import Job
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import CUTS, TICK
from hybrid.kernel.lowering.draft import Mode, held_name
from hybrid.kernel.lowering.lower import lowered
from hybrid.kernel.lowering.stations import AREAS, PEAKS
from hybrid.kernel.machine import Machine


class Departure(NamedTuple):
    time: float
    station: str
    target: str | None
    entities: int
    tag: int


class Stepper:
    def __init__(self, job: Job) -> None:
        model = job.model
        program = lowered(model, Mode(embedded=True))
        self._machine = machine = Machine(program, clock_fields(job), job.seed, lambda _: None)
        self._stocks = list(model.stocks)
        touched = {name: {name} for name in model.stocks}
        touched |= {name: {move.stock for move in flow.moves} for name, flow in model.flows.items()}
        # The register that says whether a stock or a flow is held, and the stocks that decide it.
        self._held_with = [(program.names[held_name(name)], stocks) for name, stocks in touched.items()]
        stations = dict(zip(program.stations, program.arrays["stations"], strict=True))
        self._numbers = {name: number for number, name in enumerate(stations)}
        self._due = {name: int(record["due"]) for name, record in stations.items()}
        self._kernel, self._address = machine.kernel, machine.address
        self._advance = partial(machine.kernel.lumped_advance, machine.address)
        self.values = cast("MutableSequence[float]", machine.values.data)
        self.slot = dict(program.names)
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

    def advance(self, to: float, ticks: int, cuts: int) -> bool:
        """Take one step, of any length. True where `departures` has something.

        The `ticks` that have passed and the `cuts` since choose its random numbers. So runs that are cut at
        other moments still have them in common.
        """
        self.values[TICK], self.values[CUTS] = ticks, cuts
        status = self._advance(to)
        return self._checked(status) if status else False

    def settle(self) -> bool:
        """After a change of what servers, capacities or stays read: free servers take the next in line."""
        return self._checked(self._kernel.lumped_settle(self._address))

    def admit(self, station: str, count: int = 1, tag: int = 0, first: bool = False) -> bool:
        """Arrivals at this instant. `first` is for those who are there at the start."""
        return self._checked(
            self._kernel.lumped_admit(self._address, self._numbers[station], count, tag, first)
        )

    def place(self, station: str, tag: int, remaining: float, patience: float) -> None:
        """Take over an entity that has entered already. `remaining` is NaN for one that waits."""
        self._checked(
            self._kernel.lumped_place(self._address, self._numbers[station], tag, remaining, patience)
        )

    def remove(self, station: str, count: int) -> list[int]:
        """Take entities out at random, and return the tags among them."""
        before = self._machine.departures_waiting()
        self._checked(self._kernel.lumped_remove(self._address, self._numbers[station], count))
        return [tag for *_, tag in self._machine.take_departures(before)]

    def drain(self, station: str) -> list[tuple[int, float, float]]:
        """Hand over all entities as (tag, stay left, patience left), those who wait last and in order.

        The stay left is NaN for those who wait, and infinite for an exponential stay. So is a patience that
        is exponential or absent.
        """
        before = self._machine.departures_waiting()
        self._checked(self._kernel.lumped_drain(self._address, self._numbers[station]))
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

    def next_departure(self, station: str) -> float:
        """When a service or patience next ends, unless somebody arrives. A stored crowd is not seen."""
        return float(self.values[self._due[station]])

    def _checked(self, status: int) -> bool:
        if status < 0:
            self._machine.check()
        return status > 0
