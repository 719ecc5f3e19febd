"""The lumped part of one hybrid replication: flows between counts, and lumped stations.

SimPy does the rest, and shares `values` with the kernel. A tag above 0 marks an entity that it follows.
"""

import ctypes
import math
from collections.abc import Collection, MutableSequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from hybrid.engines.counts.timing import clock_fields
from hybrid.engines.job import Job
from hybrid.kernel import layout
from hybrid.kernel.lowering.draft import Mode, Program
from hybrid.kernel.lowering.lower import lowered
from hybrid.kernel.lowering.stations import AREAS
from hybrid.kernel.machine import Machine
from hybrid.kernel.records import dtype_of
from hybrid.model.flat import HIDDEN, FlatModel

_DEPARTURE = dtype_of(layout.Departure)
_PEAKS = {"": "content_peak", "waiting": "waiting_peak"}


class Departure(NamedTuple):
    time: float
    station: str
    target: str | None
    entities: int
    tag: int


def _peak_of(station: str, part: str) -> str:
    return f"{HIDDEN}peak of {station}.{part}"


def _program(model: FlatModel) -> tuple[Program, dict[str, Any]]:
    """With copies of the arrays that a stepper changes. Hidden parameters make room for the peaks."""
    wanted = any(watch.kind == "peak" for watch in model.watches.values())
    stations = [name for name, stock in model.stocks.items() if stock.station and wanted]
    peaks = {_peak_of(name, part): 0.0 for name in stations for part in _PEAKS}
    roomy = replace(model, parameters={**model.parameters, **peaks}) if peaks else model
    program = lowered(roomy, Mode(embedded=True))
    own: dict[str, Any] = {name: program.arrays[name].copy() for name in ("stocks", "flows", "stations")}
    for name, record in zip(program.stations if wanted else (), own["stations"], strict=wanted):
        for part, field in _PEAKS.items():
            record[field] = program.names[_peak_of(name, part)]
    return program, own


class Stepper:
    def __init__(self, job: Job) -> None:
        model = job.model
        program, own = _program(model)
        self._machine = machine = Machine(program, {**clock_fields(job), **own}, lambda: None)
        self._model, self._stocks = model, list(model.stocks)
        self._numbers = {name: number for number, name in enumerate(program.stations)}
        self._next = dict(zip(program.stations, own["stations"]["next"].tolist(), strict=True))
        self._kernel, self._address = machine.kernel, machine.address
        self._advance = partial(machine.kernel.lumped_advance, machine.address)
        self.values = cast("MutableSequence[float]", machine.values.data)
        self.slot = dict(program.names)
        # By (kind of watch, station, "" or "waiting" or "busy"): where a lumped station keeps that statistic.
        self.statistics = {
            (kind, name, part): int(record[field])
            for name, record in zip(program.stations, own["stations"], strict=True)
            for kind, fields in (("total", AREAS), ("peak", _PEAKS))
            for part, field in fields.items()
        }
        offset = machine.fields.dtype.fields["steps"][1]
        self._label = memoryview(ctypes.c_int64.from_address(machine.address + offset)).cast("B").cast("q")

    @property
    def guards(self) -> dict[str, int]:
        """In how many of this replication's steps each stock's guard acted."""
        counts = zip(self._stocks, self._machine.arrays["guard_counts"].tolist(), strict=True)
        return {stock: count for stock, count in counts if count}

    def begin(self, replication: int, time: float) -> None:
        """All is 0 and empty. Write the parameters and plain stocks next, and admit to stations."""
        self._machine.arrays["guard_counts"][:] = 0
        self._kernel.lumped_begin(self._address, replication, time)

    def hold(self, stocks: Collection[str]) -> None:
        """These are individuals, so the kernel leaves them, and the flows that touch them, alone."""
        arrays = self._machine.arrays
        arrays["stocks"]["held"] = [name in stocks for name in self._stocks]
        flows = self._model.flows.values()
        arrays["flows"]["held"] = [any(move.stock in stocks for move in flow.moves) for flow in flows]

    def advance(self, to: float, ticks: int, cuts: int) -> bool:
        """Take one step, of any length. True where `departures` has something.

        The `ticks` that have passed and the `cuts` since choose its random numbers. So runs that are cut at
        other moments still have them in common.
        """
        self._label[0] = ticks + (cuts << 32)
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
        before = int(self._machine.fields["departures_size"])
        self._checked(self._kernel.lumped_remove(self._address, self._numbers[station], count))
        return [tag for *_, tag in self._reported(before)]

    def drain(self, station: str) -> list[tuple[int, float, float]]:
        """Hand over all entities as (tag, stay left, patience left), those who wait last and in order.

        The stay left is NaN for those who wait, and infinite for an exponential stay. So is a patience that
        is exponential or absent.
        """
        before = int(self._machine.fields["departures_size"])
        self._checked(self._kernel.lumped_drain(self._address, self._numbers[station]))
        return [
            (tag, left, math.inf) if target == layout.NONE else (tag, math.nan, left)
            for left, count, _, target, tag in self._reported(before)
            for _ in range(int(count))
        ]

    def departures(self) -> list[Departure]:
        """Who has left a lumped station for a held stock, and each tagged entity that has left one."""
        stations, stocks = self._machine.program.stations, self._stocks
        return [
            Departure(
                time, stations[station], None if target == layout.NONE else stocks[target], int(count), tag
            )
            for time, count, station, target, tag in sorted(self._reported(0), key=lambda row: row[0])
        ]

    def next_departure(self, station: str) -> float:
        """When a service or patience next ends, unless somebody arrives. A stored crowd is not seen."""
        return float(self.values[self._next[station]])

    def _checked(self, status: int) -> bool:
        if status < 0:
            self._machine.check()
        return status > 0

    def _reported(self, first: int) -> list[tuple[float, float, int, int, int]]:
        fields = self._machine.fields
        size = int(fields["departures_size"]) - first
        if not size:
            return []
        fields["departures_size"] = first
        memory = ctypes.string_at(
            int(fields["departures"]) + first * _DEPARTURE.itemsize, size * _DEPARTURE.itemsize
        )
        rows: list[tuple[float, float, int, int, int]] = np.frombuffer(memory, _DEPARTURE).tolist()
        return rows
