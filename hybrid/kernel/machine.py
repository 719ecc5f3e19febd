"""A program's working memory, and Python's side of the calls into the kernel. One thread uses one."""

import ctypes
import weakref
from collections.abc import Callable, Generator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybrid.errors import RunError, at
from hybrid.failures import Failure, failed_run
from hybrid.kernel import layout
from hybrid.kernel.faults import described
from hybrid.kernel.layout import LANES, NONE, Desk, Lane
from hybrid.kernel.lowering.draft import Program
from hybrid.kernel.records import dtype_of
from hybrid.kernel.toolchain.library import kernel
from hybrid.model.distributions.stay_law import delay_line
from hybrid.model.expressions.tree import Expr, Name, substitute

_REQUEST = ctypes.CFUNCTYPE(None, ctypes.c_int64)
_CACHE_LINE = 64


def _aligned(size: int) -> NDArray[np.float64]:
    block = np.zeros(size + _CACHE_LINE // 8)
    return block[-block.ctypes.data % _CACHE_LINE // 8 :][:size]


def round_keys(seed: int) -> NDArray[np.int64]:
    halves = np.array([seed & 0xFFFFFFFF, seed >> 32 & 0xFFFFFFFF], np.int64)
    return (halves + np.outer(np.arange(10), [0x9E3779B9, 0xBB67AE85])).ravel()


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


def _release(address: int, *memory: object) -> None:
    kernel().release(address)


class Machine:
    def __init__(self, program: Program, fields: Mapping[str, Any], look_in: Callable[[], None]) -> None:
        """`look_in` is called many times a second while the kernel runs, and may raise to stop it."""
        self.program, self.look_in = program, look_in
        self.kernel = kernel()
        self._memory = np.zeros(1, dtype_of(layout.Machine))
        self.address: int = self._memory.ctypes.data
        self.fields: Any = self._memory[0]
        self.arrays: dict[str, NDArray[Any]] = {}
        self._errors: list[BaseException] = []
        self._chances: dict[int, NDArray[np.float64]] = {}
        self.values = _aligned(program.size)
        stride, facts, flows = program.facts["stride"], program.facts, len(program.model.flows)
        self.values[program.constant_places[:, None] + np.arange(stride)] = program.constant_values[:, None]
        sizes = {f"{name}_size": len(array) for name, array in program.arrays.items()}
        self.set({name: size for name, size in sizes.items() if name in self.fields.dtype.names})
        self.set({**program.arrays, **facts, **fields})
        self.set({
            "values": self.values,
            "keys": round_keys(fields["seed"]),
            "saved": _aligned(facts["end_counts"] - facts["first_state"]),
            "scratch": _aligned(4 * LANES),
            "ahead": _aligned(5 * LANES),
            "words": _aligned((facts["random_flows"] + 2) * stride),
            "pool": np.zeros(flows),
            "lanes": np.zeros(LANES, dtype_of(Lane)),
            "desks": np.zeros(stride * len(program.stations), dtype_of(Desk)),
            "tree": np.zeros(2 * facts.get("leaves", 1)),
            "marked": np.zeros(sizes.get("nodes_size", 0), np.int64),
            "guard_counts": np.zeros(len(program.model.stocks), np.int64),
        })  # fmt: skip
        answers = _answers(weakref.ref(self), self._errors)
        next(answers)
        self._request = _REQUEST(answers.send)
        self.fields["python"] = ctypes.cast(self._request, ctypes.c_void_p).value
        lists = self.arrays["lanes"], self.arrays["desks"]
        self.close = weakref.finalize(self, _release, self.address, self._memory, lists)
        self.close.atexit = False

    def set(self, fields: Mapping[str, Any]) -> None:
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                self.arrays[name] = value
                value = value.ctypes.data
            self.fields[name] = value

    def row(self, register: int) -> NDArray[np.float64]:
        return self.values[register : register + LANES]

    def answer(self, request: int) -> None:
        if request == NONE:
            self.look_in()
        else:
            self._supply_chances(*divmod(request, 3))
        self.fields["fault"] = 0

    def _supply_chances(self, index: int, kind: int) -> None:
        model, name, lane = self.program.model, self.program.stations[index], int(self.fields["lane"])
        station = model.stocks[name].station
        assert station is not None
        stay = station.first_stay if kind == layout.RESIDUAL else station.stay
        assert stay is not None

        def value_of(part: Name) -> Expr:
            if part.name in model.variables:
                return substitute(model.variables[part.name], value_of)
            return float(self.values[self.program.names[part.name] + lane])

        with at(model.place("stocks", f"{name}.stay")):
            sums = _running_chances(
                substitute(stay, value_of), float(self.fields["slot_width"]), kind != layout.SPREAD
            )
        place = lane * len(self.program.stations) + index
        self._chances[place] = sums
        desk = self.arrays["desks"][place]
        desk["chances"], desk["chance_count"] = sums.ctypes.data, len(sums) - 1

    def error(self, failure: Failure, lane: int, time: float) -> RunError:
        replication = int(self.values[layout.REPLICATION + lane])
        if self.fields["antithetic"]:
            replication = 2 * replication + bool(self.values[layout.SIGN + lane] < 0)
        # A rate is read a hair after the start.
        time = 0.0 if abs(time) < 1e-200 else time
        return failed_run(failure, time=time, replication=replication, seed=int(self.fields["seed"]) % 2**64)

    def check(self) -> None:
        """Raise whatever stopped the kernel."""
        fault, lane, time = (
            int(self.fields["fault"]),
            int(self.fields["fault_lane"]),
            self.fields["fault_time"],
        )
        if fault == layout.IN_PYTHON:
            raise self._errors.pop() if self._errors else KeyboardInterrupt
        if fault:
            events = zip(self.program.model.events, self.arrays.get("events", ()), strict=False)
            active = [name for name, event in events if self.values[event["triggered_at"] + lane] == time]
            index, value = int(self.fields["fault_index"]), float(self.fields["fault_value"])
            raise self.error(described(self.program, fault, index, value, active), lane, float(time))
