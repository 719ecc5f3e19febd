"""A run's raw numbers arrive from the workers in parts, in any order. Here they are collected and joined."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybrid.engines.job import Chunk
from hybrid.results.statistics.bands import Bands, Floats

_TALLY_ORDER = ("count", "sd", "min", "max")


@dataclass
class Part:
    """Consecutive rows of a run. `chunk.series` holds only those whose paths are kept."""

    start: int
    chunk: Chunk
    bands: Bands

    @property
    def stop(self) -> int:
        return self.start + len(self.chunk.outcomes)


def part_of(start: int, chunk: Chunk, kept: int) -> Part:
    """The first `kept` rows keep their paths."""
    times, names, rows = chunk.series.shape
    bands = Bands(times * names)
    bands.add(start, chunk.series.reshape(times * names, rows))
    return Part(start, replace(chunk, series=chunk.series[:, :, :kept].copy()), bands)


class PartCollector:
    """Takes parts in any order."""

    def __init__(self, cells: int) -> None:
        self.bands = Bands(cells)
        self.rows = 0
        self._chunks: dict[int, Chunk] = {}

    def add(self, part: Part) -> None:
        self._chunks[part.start] = part.chunk
        self.bands.absorb(part.bands)
        self.rows += part.stop - part.start

    def chunk(self) -> Chunk:
        """All rows in order. Ask only while there is no gap between them."""
        starts = sorted(self._chunks)
        self._chunks = {starts[0]: joined([self._chunks[start] for start in starts])}
        return self._chunks[starts[0]]


def joined(chunks: Sequence[Chunk]) -> Chunk:
    """One chunk after another."""
    names = sorted({name for chunk in chunks for name in chunk.tallies}, key=_tally_key)
    if len(chunks) == 1:
        return replace(chunks[0], tallies={name: chunks[0].tallies[name] for name in names})
    guards: Counter[str] = Counter()
    for chunk in chunks:
        guards.update(chunk.guards)
    return Chunk(
        outcomes=np.concatenate([chunk.outcomes for chunk in chunks]),
        series=np.concatenate([chunk.series for chunk in chunks], axis=2),
        tallies={name: np.concatenate([_tally(chunk, name) for chunk in chunks]) for name in names},
        guards=dict(guards),
        steps=sum(chunk.steps for chunk in chunks),
        entities=[row for chunk in chunks for row in chunk.entities],
        crossings=[row for chunk in chunks for row in chunk.crossings],
        switches=[row for chunk in chunks for row in chunk.switches],
    )


def _tally_key(name: str) -> tuple[str, int]:
    """Which tally a replication meets first is chance, so the columns go by name."""
    tally, _, statistic = name.rpartition(".")
    return (tally, _TALLY_ORDER.index(statistic)) if statistic in _TALLY_ORDER else (name, -1)


def _tally(chunk: Chunk, name: str) -> Floats:
    if name in chunk.tallies:
        return chunk.tallies[name]
    return np.full(len(chunk.outcomes), 0.0 if name.endswith(".count") else math.nan)
