"""Uniform numbers: one stream for each use, so that a change to one part leaves the others' draws alone."""

from collections.abc import Callable
from functools import partial
from hashlib import shake_128
from itertools import chain
from typing import TypeAlias

import numpy as np

Uniform: TypeAlias = Callable[[], float]

_BLOCK_SIZES = (16, 64, 256, 512)
_ONE = np.uint64(0x3FF << 52)
_SPARE_BITS = np.uint64(12)
# Taken from a number in [1, 2), this leaves the middle of a cell: never 0 or 1, and exact when mirrored.
_BELOW_ONE = 1 - 2.0**-53


class Streams:
    """Counter-based: a block of a stream is the SHAKE-128 hash of the seed, replication, label and its place.

    So a stream costs nothing in a replication that does not use it.
    """

    def __init__(self, seed: int, antithetic: bool) -> None:
        self._seed, self._antithetic = seed, antithetic
        self._key = b""
        self._mirrored = False
        self._latest: dict[bytes, tuple[int, list[float]]] = {}

    def begin(self, replication: int) -> None:
        """Rewind every stream to the start of this replication."""
        self._mirrored = self._antithetic and replication % 2 == 1
        self._key = b"%d %d " % (self._seed, replication - self._mirrored)
        for _, block in self._latest.values():
            block.clear()
        self._latest.clear()

    def named(self, *label: str) -> Uniform:
        """Numbers strictly between 0 and 1. Each label may be asked for once."""
        return chain.from_iterable(iter(partial(self._next_block, ascii(label).encode()), None)).__next__

    def _next_block(self, label: bytes) -> list[float]:
        number = self._latest[label][0] + 1 if label in self._latest else 0
        size = _BLOCK_SIZES[min(number, len(_BLOCK_SIZES) - 1)]
        digest = shake_128(b"%b%b %d" % (self._key, label, number)).digest(8 * size)
        values = (np.frombuffer(digest, "<u8") >> _SPARE_BITS | _ONE).view(np.float64) - _BELOW_ONE
        block: list[float] = (1 - values if self._mirrored else values).tolist()
        self._latest[label] = number, block
        return block
