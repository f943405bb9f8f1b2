"""Stored relations as sets of immutable parquet files. To change rows is to write a new file and drop the old."""

import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

from lfpcore.store.frames import conform, polars_schema
from lfpcore.store.manifest import StoredFile
from lfpcore.store.schema import stored_schemas
from lfpcore.store.warehouse import flush_to_disk

# Small enough that a query for one pack or one day skips most of a file.
_ROW_GROUP_BYTES = 4 * 2**20


def write_file(root: Path, relation: str, frame: pl.DataFrame) -> StoredFile:
    """Store rows that already conform to their schema."""
    path = root / "stored" / relation / f"{uuid.uuid4().hex}.parquet"
    path.parent.mkdir(parents=True, exist_ok=True)
    types = frame.schema
    encodings = {name: "BYTE_STREAM_SPLIT" for name, dtype in types.items() if dtype.is_float()}
    table = frame.to_arrow()
    with path.open("wb") as file:
        pq.write_table(
            table,
            file,
            row_group_size=max(1, frame.height * _ROW_GROUP_BYTES // max(table.nbytes, 1)),
            compression="zstd",
            use_dictionary=[name for name in types if name not in encodings],
            column_encoding=encodings,
            store_schema=False,
        )
    flush_to_disk(path)
    first_day = last_day = None
    if "day" in types:
        first_day, last_day = frame.select(first=pl.col("day").min(), last=pl.col("day").max()).row(0)
    layout = stored_schemas()[relation].layout
    return StoredFile(relation, path.name, frame.height, path.stat().st_size, layout, first_day, last_day)


def write_rows(root: Path, relation: str, frame: pl.DataFrame) -> list[StoredFile]:
    """Store any rows. No rows make no file."""
    return [] if frame.is_empty() else [write_file(root, relation, conform(frame, stored_schemas()[relation]))]


def scan(root: Path, relation: str, files: Iterable[StoredFile]) -> pl.LazyFrame:
    """One relation, from those of the files that belong to it."""
    types = polars_schema(stored_schemas()[relation])
    paths = [file.path(root) for file in files if file.relation == relation]
    if not paths:
        return pl.LazyFrame(schema=types)
    return pl.scan_parquet(
        paths, glob=False, hive_partitioning=False, schema=types, missing_columns="insert", extra_columns="ignore"
    )


def without_pack_days(root: Path, files: Sequence[StoredFile], pack_days: pl.DataFrame) -> list[StoredFile]:
    """The files, less the rows of some (pack_id, day) pairs. A file that has none of them is kept as it is."""
    if pack_days.is_empty():
        return list(files)
    unwanted = pack_days.lazy().select("pack_id", "day")
    first_day, last_day = pack_days.select(first=pl.col("day").min(), last=pl.col("day").max()).row(0)
    kept = []
    for file in files:
        dropped = 0
        if file.overlaps(first_day, last_day):
            rows = scan(root, file.relation, [file])
            dropped = rows.join(unwanted, on=["pack_id", "day"], how="semi").select(pl.len()).collect().item()
        if not dropped:
            kept.append(file)
        elif dropped < file.rows:
            rest = rows.join(unwanted, on=["pack_id", "day"], how="anti", maintain_order="left")
            kept.append(write_file(root, file.relation, rest.collect()))
    return kept
