"""The parts of a study, stored as they finish: a Parquet file each, with its checksum in its name.

The columns are the replication and the outcomes. The first cell of a last column holds the rest of the part.
"""

import io
import json
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hybrid.engines.job import Batch, Chunk, Job
from hybrid.results.data.parts import Part
from hybrid.results.statistics.bands import Bands, Digest, Floats, narrowed
from hybrid.results.storage.folder import Folder

_CHUNKS = "chunks"
_NAME = re.compile(r"(\d+)-(\d+)-(\d+)-[0-9a-f]{8}\.parquet")
_LISTS = ("entities", "crossings", "switches")


class _File(NamedTuple):
    start: int
    stop: int
    path: Path


class ChunkFiles:
    """A study has a track of rows for each of its jobs."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._identity = json.dumps(folder.manifest["identity"], sort_keys=True).encode()
        self._unused: defaultdict[int, list[_File]] = defaultdict(list)
        for path in sorted((folder.path / _CHUNKS).glob("*.parquet")):
            if match := _NAME.fullmatch(path.name):
                self._unused[int(match[1])].append(_File(int(match[2]), int(match[3]), path))

    def stored(self, track: int, start: int, stop: int) -> Iterator[Part]:
        """The sound parts that lie within these rows, in order. A damaged one is deleted."""
        files, self._unused[track] = sorted(self._unused[track]), []
        for file in files:
            if file.start < start or file.stop > stop:
                self._unused[track].append(file)
            elif (data := self._sound(track, file)) is None:
                file.path.unlink(missing_ok=True)
            else:
                start = file.stop
                yield _decoded(file.start, data)

    def split(self, track: int, gap: range) -> list[range]:
        """Cut rows where a longer chunk ends, so that each piece lies within it or is stored."""
        inside = {end for file in self._unused[track] for end in (file.start, file.stop) if end in gap}
        return [range(*ends) for ends in pairwise(sorted({gap.start, gap.stop, *inside}))]

    def store(self, track: int, job: Job, batch: Batch, part: Part) -> None:
        """Rows that a longer chunk already holds are not stored twice."""
        if not any(file.start < part.stop and part.start < file.stop for file in self._unused[track]):
            data = _encoded(job, batch, part)
            self._folder.write(f"{_CHUNKS}/{self._name(track, part.start, part.stop, data)}", data)

    def _name(self, track: int, start: int, stop: int, data: bytes | memoryview) -> str:
        """The checksum covers the study and the rows too, so a file from elsewhere counts as damaged."""
        rows = f"{track:04d}-{start:010d}-{stop:010d}"
        return f"{rows}-{zlib.crc32(data, zlib.crc32(self._identity + rows.encode())):08x}.parquet"

    def _sound(self, track: int, file: _File) -> bytes | None:
        try:
            data = file.path.read_bytes()
        except OSError:
            return None
        return data if self._name(track, file.start, file.stop, data) == file.path.name else None


def _encoded(job: Job, batch: Batch, part: Part) -> memoryview:
    chunk, flat = part.chunk, job.model
    swept = {} if batch.swept is None else dict(zip(flat.swept, batch.swept.T, strict=True))
    columns = {**swept, **dict(zip(flat.outcomes, chunk.outcomes.T, strict=True)), **chunk.tallies}
    rest = pa.array([_rest(part, 1 + len(swept))], pa.large_binary())
    arrays = [
        batch.replications,
        *columns.values(),
        pa.concat_arrays([rest, pa.nulls(len(chunk.outcomes) - 1, rest.type)]),
    ]
    names = [_spare("replication", columns), *columns, _spare("_resume", columns)]
    sink = pa.BufferOutputStream()
    pq.write_table(
        pa.table(arrays, names=names), sink, compression="zstd", use_dictionary=False, write_statistics=False
    )
    return memoryview(sink.getvalue())


def _spare(name: str, taken: dict[str, Floats]) -> str:
    return _spare(f"_{name}", taken) if name in taken else name


def _rest(part: Part, first_outcome: int) -> bytes:
    """A line of JSON, and then arrays in NumPy's format."""
    chunk, bands = part.chunk, part.bands
    head = {
        "first_outcome": first_outcome,
        "tallies": list(chunk.tallies),
        "guards": chunk.guards,
        "steps": chunk.steps,
        **{name: getattr(chunk, name) for name in _LISTS},
        "cells": bands.cells,
        "loose": list(bands.loose),
        "digests": list(bands.digests),
    }
    file = io.BytesIO()
    file.write(json.dumps(head, default=lambda number: number.item()).encode() + b"\n")
    digests = [array for digest in bands.digests.values() for array in (digest.moments, digest.points)]
    for array in (chunk.series, *bands.loose.values(), *digests):
        np.save(file, narrowed(array))
    return file.getvalue()


def _decoded(start: int, data: bytes) -> Part:
    table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
    file = io.BytesIO(table.columns[-1][0].as_py())
    head = json.loads(file.readline())

    def array() -> Floats:
        return np.asarray(np.load(file), float)

    columns = [column.to_numpy() for column in table.columns[head["first_outcome"] : -1]]
    count = len(columns) - len(head["tallies"])
    outcomes = np.column_stack(columns[:count]) if count else np.empty((table.num_rows, 0))
    chunk = Chunk(
        outcomes,
        array(),
        dict(zip(head["tallies"], columns[count:], strict=True)),
        head["guards"],
        head["steps"],
    )
    bands = Bands(head["cells"])
    bands.loose = {row: array() for row in head["loose"]}
    for level, place in head["digests"]:
        bands.insert(Digest(level, place, array(), np.load(file)))
    for name in _LISTS:
        getattr(chunk, name).extend(map(tuple, head[name]))
    return Part(start, chunk, bands)
