"""The rows that one task produces, on their way to a few large files."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from lfpcore.store.files import ROW_GROUP_BYTES, FileWriter
from lfpcore.store.frames import conform, offending_packs
from lfpcore.store.manifest import StoredFile
from lfpcore.store.schema import stored_schemas

# Uncompressed. A correction rewrites the file that holds its day, and needs about this much memory for it.
_LARGEST_FILE_BYTES = 192 * 2**20


class Output:
    """It holds one row group of each relation, so a worker's memory does not depend on the size of its task."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._buffers: defaultdict[str, list[pl.DataFrame]] = defaultdict(list)
        self._bytes: defaultdict[str, float] = defaultdict(float)
        self._writers: dict[str, FileWriter] = {}
        self._files: list[StoredFile] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for writer in self._writers.values():
            writer.abandon()

    def add_checked(self, day: date, frames_by_pack: Mapping[str, Mapping[str, pl.DataFrame]]) -> dict[str, str]:
        """Take one day of many packs. A pack with a row that breaks a schema is left out, and returned with why."""
        schemas, offenders, stacked = stored_schemas(), dict[str, str](), {}
        for relation in sorted({name for frames in frames_by_pack.values() for name in frames}):
            own = {pack_id: frames[relation] for pack_id, frames in frames_by_pack.items() if relation in frames}
            stacked[relation] = conform(_stacked(day, own), schemas[relation])
            offenders |= offending_packs(stacked[relation], schemas[relation])
        for relation, rows in stacked.items():
            self.add(relation, rows.filter(~pl.col("pack_id").is_in(list(offenders))) if offenders else rows)
        return offenders

    def add(self, relation: str, rows: pl.DataFrame) -> None:
        """Take rows that already conform."""
        if not rows.is_empty():
            self._buffers[relation].append(rows)
            self._bytes[relation] += rows.estimated_size()
            if self._bytes[relation] >= ROW_GROUP_BYTES:
                self._write(relation)

    def finish(self) -> tuple[StoredFile, ...]:
        for relation in list(self._buffers):
            self._write(relation)
        for relation in list(self._writers):
            self._close(relation)
        return tuple(self._files)

    def _write(self, relation: str) -> None:
        if relation not in self._writers:
            self._writers[relation] = FileWriter(self._root, relation)
        del self._bytes[relation]
        self._writers[relation].append(pl.concat(self._buffers.pop(relation)))
        if self._writers[relation].bytes_in_memory >= _LARGEST_FILE_BYTES:
            self._close(relation)

    def _close(self, relation: str) -> None:
        self._files.append(self._writers[relation].close())
        del self._writers[relation]


def _stacked(day: date, frames: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    owners = np.repeat(np.arange(len(frames), dtype=np.uint32), [frame.height for frame in frames.values()])
    rows = pl.concat(frames.values(), how="diagonal_relaxed", rechunk=True)
    return rows.with_columns(pack_id=pl.Series(list(frames)).gather(owners), day=pl.lit(day))
