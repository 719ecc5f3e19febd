"""Python's side of a machine: it sets one up, answers its requests and raises its faults."""

import ctypes
import weakref
from collections.abc import Callable, Generator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybrid.errors import RunError, at
from hybrid.failures import Failure, failed_run
from hybrid.kernel.faults import described
from hybrid.kernel.layout import machine as layout
from hybrid.kernel.layout.fault_codes import IN_PYTHON
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.records import dtype_of, fill, span_of_array
from hybrid.kernel.layout.registers import LANES, REPLICATION, SIGN
from hybrid.kernel.lowering.draft import Lowered
from hybrid.kernel.memory import States, items_of, philox_keys, registers_for, scratch_for, write_constants
from hybrid.kernel.toolchain.library import kernel
from hybrid.model.distributions.stay_law import delay_line
from hybrid.model.expressions.tree import Expr, Name, substitute

_REQUEST = ctypes.CFUNCTYPE(None, ctypes.c_int64)


@lru_cache(maxsize=32)
def _running_chances(stay: Expr, width: float, aligned: bool) -> NDArray[np.float64]:
    return np.append(0.0, np.cumsum(delay_line(stay, width, aligned)))


def _answers(machine: "weakref.ref[Machine]", errors: list[BaseException]) -> Generator[None, int, None]:
    """A generator, because its `try` is open before each call: Ctrl-C cannot land outside it."""
    while True:
        try:
            while True:
                request = yield
                if (alive := machine()) is not None:
                    alive.answer(request)
                del alive
        except GeneratorExit:
            return
        except BaseException as error:
            errors.append(error)


def _free_machine(record: NDArray[Any]) -> None:
    kernel().free_machine(record.ctypes.data)


class Machine:
    """One thread uses one."""

    def __init__(
        self,
        lowered: Lowered,
        settings: Mapping[str, Any],
        seed: int,
        look_in: Callable[["Machine"], None],
        room: int = 0,
    ) -> None:
        """`look_in` is called many times a second while the kernel runs, and may raise to stop it.

        `room` is for the further registers of a program that `load` is given.
        """
        self.lowered, self._look_in, self._seed = lowered, look_in, seed
        self.kernel = kernel()
        self._record: NDArray[Any] = np.zeros((), dtype_of(layout.Machine))
        self.address: int = self._record.ctypes.data
        self.batch: NDArray[Any] = self._record["batch"]
        self._departures: NDArray[Any] = self.batch["departures"]
        self._pointed_to: dict[object, Any] = {}
        self._errors: list[BaseException] = []
        self.values = registers_for(lowered, room)
        self.guard_counts = np.zeros(len(lowered.model.stocks) + len(lowered.model.events), np.int64)
        self._states, self._spare_states, self._generation = States(LANES), States(0), 0
        answers = _answers(weakref.ref(self), self._errors)
        next(answers)
        self._request = _REQUEST(answers.send)
        self._record["program"] = lowered.program
        fill(
            self._record, {"values": self.values, "python": ctypes.cast(self._request, ctypes.c_void_p).value}
        )
        self.set("settings", **settings)
        self.set("scratch", **scratch_for(lowered))
        self.set("batch", keys=philox_keys(seed), states=self._states.records, guard_counts=self.guard_counts)
        self._free = weakref.finalize(self, _free_machine, self._record)
        self._free.atexit = False

    def set(self, part: str, /, **fields: Any) -> None:
        """Fields of the settings, the batch or the scratch space."""
        self._pointed_to |= {(part, name): value for name, value in fields.items()}
        fill(self._record[part], fields)

    def load(self, lowered: Lowered) -> None:
        """Go on with a program that differs in its policing alone, which is the last thing to be lowered."""
        self.lowered, self._record["program"] = lowered, lowered.program
        write_constants(lowered, self.values)

    def close(self) -> None:
        """Free its memory now, and not when the collector comes by. It cannot be used afterwards."""
        for free in (self._free, self._states.free, self._spare_states.free):
            free()

    def allow_pauses(self) -> None:
        """Give each replication of the batch a state of its own. Call it before any has begun."""
        self._states = States(int(self.batch["replications"]["size"]))
        self.set("batch", states=self._states.records, pauses=True)

    def resample(self, sources: NDArray[np.int64]) -> None:
        """Replace the state in each slot by a copy of the one in its source, and begin a new generation."""
        # The states of the generation before the last are written over, which saves allocating.
        copies = self._spare_states if len(self._spare_states.records) else States(len(sources))
        self.kernel.copy_states(self.address, *span_of_array(copies.records), *span_of_array(sources))
        self.check()
        self._states, self._spare_states = copies, self._states
        self._generation += 1
        self.set("batch", states=copies.records, keys=philox_keys(self._seed, self._generation))

    def row(self, register: int) -> NDArray[np.float64]:
        return self.values[register : register + LANES]

    def guards(self) -> dict[str, int]:
        """For each stock whose guard has acted: in how many steps. So too for each trigger left stuck."""
        counts = zip(
            (*self.lowered.model.stocks, *self.lowered.model.events), self.guard_counts.tolist(), strict=True
        )
        return {stock: count for stock, count in counts if count}

    def departures_waiting(self) -> int:
        return int(self._departures["size"])

    def take_departures(self, first: int) -> list[tuple[float, float, int, int, int]]:
        """The fields of each `Departure` from this one on. They leave the kernel's list."""
        if self.departures_waiting() == first:
            return []
        taken: list[Any] = items_of(self._departures, layout.Departure)[first:].tolist()
        self._departures["size"] = first
        return taken

    def answer(self, request: int) -> None:
        if request == NONE:
            self._look_in(self)
        else:
            self._supply_chances(request)
        self._record["fault"] = 0

    def _supply_chances(self, index: int) -> None:
        model, name, lane = self.lowered.model, self.lowered.stations[index], int(self._record["lane"])
        place = lane * len(self.lowered.stations) + index
        chances = items_of(self._record["scratch"]["slot_chances"], layout.SlotChances)[place]
        station = model.stocks[name].station
        assert station is not None
        stay = station.first_stay if chances["beginning"] == layout.RESIDUAL else station.stay
        assert stay is not None

        def value_of(part: Name) -> Expr:
            if part.name in model.variables:
                return substitute(model.variables[part.name], value_of)
            return float(self.values[self.lowered.names[part.name] + lane])

        width, aligned = float(self._record["settings"]["slot_width"]), chances["beginning"] != layout.SPREAD
        with at(model.place("stocks", f"{name}.stay")):
            self._pointed_to[place] = _running_chances(substitute(stay, value_of), width, bool(aligned))
        fill(chances, {"sums": self._pointed_to[place]})

    def error(self, failure: Failure, lane: int, time: float) -> RunError:
        replication = int(self.values[REPLICATION + lane])
        if self._record["settings"]["antithetic"]:
            replication = 2 * replication + bool(self.values[SIGN + lane] < 0)
        # A rate is read a hair after the start.
        time = 0.0 if abs(time) < 1e-200 else time
        return failed_run(failure, time=time, replication=replication, seed=self._seed)

    def check(self) -> None:
        """Raise whatever stopped the kernel."""
        fault = int(self._record["fault"])
        if fault == IN_PYTHON:
            raise self._errors.pop() if self._errors else KeyboardInterrupt
        if fault:
            index, value, lane, time = self._record["fault_details"].item()
            events = zip(self.lowered.model.events, self.lowered.arrays.get("events", ()), strict=False)
            active = [name for name, event in events if self.values[event["triggered_at"] + lane] == time]
            raise self.error(described(self.lowered, fault, index, value, active), lane, time)
