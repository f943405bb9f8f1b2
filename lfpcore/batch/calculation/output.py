"""The rows that one task produces, on their way to a few large files."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Self

import polars as pl
import pyarrow as pa

from lfpcore.store.files import ROW_GROUP_BYTES, FileWriter
from lfpcore.store.limits import offending_packs
from lfpcore.store.manifest import StoredFile
from lfpcore.store.schema import stored_schemas
from lfpcore.store.stacking import Columns, Piece, height, stacked, table_of

Frames = Mapping[str, Sequence[Columns]]  # a pack-day's rows by stored relation

# Uncompressed. A correction rewrites the file that holds its day, and needs about this much memory for it.
_LARGEST_FILE_BYTES = 192 * 2**20


class Output:
    """The files that a task writes.

    It holds one row group of each relation, so a worker's memory does not depend on the size of its task.
    """

    def __init__(self, root: Path) -> None:
        self._root = root
        self._buffers: defaultdict[str, list[pa.Table]] = defaultdict(list)
        self._bytes: defaultdict[str, int] = defaultdict(int)
        self._writers: dict[str, FileWriter] = {}
        self._files: list[StoredFile] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for writer in self._writers.values():
            writer.abandon()

    def add_checked(self, days: Sequence[tuple[str, date, Frames]]) -> dict[str, str]:
        """Take many pack-days. A pack with a row that breaks a schema is left out, and returned with why."""
        tables, offenders = _tables(days), dict[str, str]()
        for relation, rows in tables.items():
            offenders |= offending_packs(rows, stored_schemas()[relation])
        if offenders:
            tables = _tables([each for each in days if each[0] not in offenders])
        for relation, rows in tables.items():
            self._add(relation, rows)
        return offenders

    def add(self, relation: str, rows: pl.DataFrame) -> None:
        """Take rows that already conform."""
        if not rows.is_empty():
            self._add(relation, table_of(relation, rows))

    def add_pieces(self, relation: str, pieces: Sequence[Piece]) -> None:
        """Likewise, unchecked."""
        if pieces:
            self._add(relation, stacked(relation, pieces))

    def finish(self) -> tuple[StoredFile, ...]:
        for relation in list(self._buffers):
            self._write(relation)
        for relation in list(self._writers):
            self._close(relation)
        return tuple(self._files)

    def _add(self, relation: str, rows: pa.Table) -> None:
        self._buffers[relation].append(rows)
        self._bytes[relation] += rows.get_total_buffer_size()
        if self._bytes[relation] >= ROW_GROUP_BYTES:
            self._write(relation)

    def _write(self, relation: str) -> None:
        if relation not in self._writers:
            self._writers[relation] = FileWriter(self._root, relation)
        del self._bytes[relation]
        self._writers[relation].append(pa.concat_tables(self._buffers.pop(relation)).combine_chunks())
        if self._writers[relation].bytes_in_memory >= _LARGEST_FILE_BYTES:
            self._close(relation)

    def _close(self, relation: str) -> None:
        self._files.append(self._writers[relation].close())
        del self._writers[relation]


def row_count(frames: Frames) -> int:
    return sum(height(piece) for pieces in frames.values() for piece in pieces)


def _tables(days: Sequence[tuple[str, date, Frames]]) -> dict[str, pa.Table]:
    pieces = defaultdict[str, list[Piece]](list)
    for pack_id, day, frames in days:
        for relation, own in frames.items():
            pieces[relation] += [(pack_id, day, piece) for piece in own if height(piece)]
    return {relation: stacked(relation, own) for relation, own in sorted(pieces.items()) if own}
