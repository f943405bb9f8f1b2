"""Stored relations as sets of immutable parquet files. To change rows is to write a new file and drop the old."""

import math
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lfpcore.store.disk import checksum_of, flush_to_disk
from lfpcore.store.frames import conform, polars_schema
from lfpcore.store.integrity import require_sound
from lfpcore.store.manifest import StoredFile
from lfpcore.store.schema import stored_schemas
from lfpcore.store.stacking import CODED_TEXT, arrow_schema, table_of

PACK_DAY = ["pack_id", "day"]
WRITTEN_WHOLE = ("inputs", "notices", "retired_packs")  # by every run that publishes
# Small enough that a query for one pack or one day skips most of a file.
ROW_GROUP_BYTES = 4 * 2**20


class FileWriter:
    """A new file of one relation, which takes rows that already conform to its schema."""

    def __init__(self, root: Path, relation: str) -> None:
        self._schema = stored_schemas()[relation]
        self._path = root / "stored" / relation / f"{uuid.uuid4().hex}.parquet"
        self._path.parent.mkdir(parents=True, exist_ok=True)
        types = polars_schema(self._schema)
        encodings = {name: "BYTE_STREAM_SPLIT" for name, dtype in types.items() if dtype.is_float()}
        if is_history := CODED_TEXT in arrow_schema(relation).types:
            encodings |= {"day": "PLAIN", "timestamp": "DELTA_BINARY_PACKED"}
        self._file = self._path.open("wb")
        self._parquet = pq.ParquetWriter(
            self._file,
            arrow_schema(relation),
            compression="zstd",
            use_dictionary=[name for name in types if name not in encodings and types[name] != pl.Binary],
            column_encoding=encodings,
            # A history's row group holds every cell and nearly every value, so only these let a query skip one.
            write_statistics=[*PACK_DAY, "timestamp"] if is_history else True,
            write_batch_size=65_536,
            store_schema=False,
        )
        self._days: list[date] = []
        self.rows = 0
        self.bytes_in_memory = 0

    def append(self, rows: pa.Table) -> None:
        groups = max(1, rows.nbytes // ROW_GROUP_BYTES)
        self._parquet.write_table(rows, row_group_size=math.ceil(len(rows) / groups))
        self.rows += len(rows)
        self.bytes_in_memory += rows.nbytes
        if "day" in rows.column_names:
            self._days += filter(None, pc.min_max(rows["day"]).as_py().values())

    def close(self) -> StoredFile:
        with self._file:
            self._parquet.close()
        flush_to_disk(self._path)
        days = min(self._days, default=None), max(self._days, default=None)
        size, checksum = self._path.stat().st_size, checksum_of(self._path)
        return StoredFile(self._schema.name, self._path.name, self.rows, size, self._schema.layout, *days, checksum)

    def abandon(self) -> None:
        """Give the file up after a failure. No generation lists it, so the next sweep deletes it."""
        with suppress(OSError, ValueError), self._file:
            self._parquet.close()
        self._parquet.is_open = False  # or its destructor would try again, and complain


def write_file(root: Path, relation: str, frame: pl.DataFrame) -> StoredFile:
    """Store rows that already conform to their schema."""
    writer = FileWriter(root, relation)
    try:
        writer.append(table_of(relation, frame))
        return writer.close()
    except BaseException:
        writer.abandon()
        raise


def write_rows(root: Path, relation: str, frame: pl.DataFrame) -> list[StoredFile]:
    """Store any rows. No rows make no file."""
    return [] if frame.is_empty() else [write_file(root, relation, conform(frame, stored_schemas()[relation]))]


def scan(root: Path, relation: str, files: Iterable[StoredFile], checked: bool = True) -> pl.LazyFrame:
    """One relation, from those of the files that belong to it. No damage is ever read, and so copied or built upon."""
    types = polars_schema(stored_schemas()[relation])
    own = [file for file in files if file.relation == relation]
    if not own:
        return pl.LazyFrame(schema=types)
    if checked:
        require_sound(root, own)
    paths = [file.path(root) for file in own]
    return pl.scan_parquet(
        paths, glob=False, hive_partitioning=False, schema=types, missing_columns="insert", extra_columns="ignore"
    )


def pack_days_in(root: Path, relation: str, files: Iterable[StoredFile], checked: bool = True) -> pl.DataFrame:
    return scan(root, relation, files, checked).select(PACK_DAY).unique().collect()


def with_rows(root: Path, files: Iterable[StoredFile], relation: str, rows: pl.DataFrame) -> list[StoredFile]:
    """The files, with one relation written anew."""
    return [file for file in files if file.relation != relation] + write_rows(root, relation, rows)


def with_packs_renamed(root: Path, files: Iterable[StoredFile], names: Mapping[str, str]) -> list[StoredFile]:
    result = []
    for file in files:
        if is_daily(file.relation):
            rows = scan(root, file.relation, [file])
            if rows.select(pl.col("pack_id").is_in(list(names)).any()).collect().item():
                file = write_file(root, file.relation, rows.with_columns(pl.col("pack_id").replace(names)).collect())
        result.append(file)
    return result


def is_daily(relation: str) -> bool:
    """Whether a relation's rows are made, and replaced, a pack's day at a time."""
    schema = stored_schemas().get(relation)
    return schema is not None and relation not in WRITTEN_WHOLE and set(PACK_DAY) <= schema.columns.keys()


def without_pack_days(root: Path, files: Sequence[StoredFile], pack_days: pl.DataFrame) -> list[StoredFile]:
    """The files, less the rows of some (pack_id, day) pairs. A file that has none of them is kept as it is."""
    if pack_days.is_empty():
        return list(files)
    unwanted = pack_days.lazy().select("pack_id", "day")
    first_day, last_day = pack_days.select(first=pl.col("day").min(), last=pl.col("day").max()).row(0)
    kept = []
    for file in files:
        dropped = 0
        if file.overlaps(first_day, last_day) and is_daily(file.relation):
            rows = scan(root, file.relation, [file])
            dropped = rows.join(unwanted, on=PACK_DAY, how="semi").select(pl.len()).collect().item()
        if not dropped:
            kept.append(file)
        elif dropped < file.rows:
            rest = rows.join(unwanted, on=PACK_DAY, how="anti", maintain_order="left")
            kept.append(write_file(root, file.relation, rest.collect()))
    return kept
