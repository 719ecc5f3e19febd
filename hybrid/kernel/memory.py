"""The memory that Python gives a machine: registers, scratch space, states and Philox's keys."""

import ctypes
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybrid.kernel.layout.counter import FOR_KEYS, WORD
from hybrid.kernel.layout.records import dtype_of, span_of_array
from hybrid.kernel.layout.registers import LANES
from hybrid.kernel.layout.state import State
from hybrid.kernel.lowering.draft import Lowered
from hybrid.kernel.toolchain.library import kernel

_CACHE_LINE = 64


def _aligned(size: int) -> NDArray[np.float64]:
    block = np.zeros(size + _CACHE_LINE // 8)
    return block[-block.ctypes.data % _CACHE_LINE // 8 :][:size]


def registers_for(lowered: Lowered, room: int = 0) -> NDArray[np.float64]:
    values = _aligned(lowered.size + room)
    write_constants(lowered, values)
    return values


def write_constants(lowered: Lowered, values: NDArray[np.float64]) -> None:
    lanes = np.arange(int(lowered.program["stride"]))
    values[lowered.constant_places[:, None] + lanes] = lowered.constant_values[:, None]


def scratch_for(lowered: Lowered) -> dict[str, NDArray[Any]]:
    """The arrays of `Scratch`."""
    program, flows = lowered.program, len(lowered.model.flows)
    nodes = len(lowered.arrays.get("nodes", ()))
    return {
        "counts": _aligned(int(program["end_counts"] - program["first_count"])),
        "pool": np.zeros(flows),
        "words": _aligned(int((program["random_flows"] + 2) * program["stride"])),
        "blocks": _aligned(4 * LANES),
        # Guessing reads a whole row from any place, so a row of padding follows the hazards and the picks.
        "ahead": _aligned(5 * LANES),
        "tree": np.zeros(2 << (flows - 1).bit_length() if nodes else 0),
        "marked": np.zeros(nodes, np.int64),
    }


def _round_keys(low: int, high: int) -> NDArray[np.int64]:
    return (np.array([low, high], np.int64) + np.outer(np.arange(10), [0x9E3779B9, 0xBB67AE85])).ravel()


def philox_keys(seed: int, generation: int = 0) -> NDArray[np.int64]:
    """Two for each round. `layout.counter` says what a generation is."""
    keys = _round_keys(seed & WORD, seed >> 32 & WORD)
    if generation == 0:
        return keys
    block = np.array([generation, 0, FOR_KEYS, 0], np.int64)
    kernel().philox_block(*span_of_array(block), *span_of_array(keys))
    return _round_keys(*block[:2])


def items_of(vector: NDArray[Any], kind: type) -> NDArray[Any]:
    """A view of one of the kernel's vectors, which holds until the kernel runs again."""
    size = int(vector["size"]) * dtype_of(kind).itemsize
    memory = (ctypes.c_char * size).from_address(int(vector["address"]))
    return np.frombuffer(memoryview(memory), dtype_of(kind))


def _free_states(records: NDArray[Any]) -> None:
    kernel().free_states(*span_of_array(records))


class States:
    """Some of `State`. What their vectors own is freed with this object, or sooner by `free`."""

    def __init__(self, size: int) -> None:
        self.records = np.zeros(size, dtype_of(State))
        self.free = weakref.finalize(self, _free_states, self.records)
        self.free.atexit = False
