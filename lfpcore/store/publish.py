"""Making a set of stored files the warehouse, all at once, and taking that back."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import duckdb
import polars as pl

from lfpcore.config.thresholds import Thresholds
from lfpcore.errors import InputError, LfpcoreError
from lfpcore.store.build import build_database, rules_digest
from lfpcore.store.files import write_rows
from lfpcore.store.manifest import Manifest, StoredFile
from lfpcore.store.warehouse import Warehouse, flush_to_disk


def publish(warehouse: Warehouse, files: Sequence[StoredFile], thresholds: Thresholds, timezone: str) -> Manifest:
    """Build, check and flush a new generation, and only then point the link at it. The caller holds the lock."""
    current, generation = warehouse.current(), warehouse.next_generation()
    previous = current.generation if current else None
    manifest = Manifest(generation, previous, str(warehouse.root), timezone, rules_digest(thresholds), tuple(files))
    folder = warehouse.folder(generation)
    folder.mkdir(parents=True)
    try:
        build_database(warehouse.database(generation), warehouse.root, files, thresholds, timezone)
    except duckdb.Error as error:
        raise LfpcoreError(f"Nothing was published, because DuckDB failed: {error}") from error

    pending = folder / "manifest.next"
    pending.write_text(manifest.to_json(), encoding="utf-8")
    for path in (pending, warehouse.database(generation), *{file.path(warehouse.root).parent for file in files}):
        flush_to_disk(path)
    pending.replace(warehouse.manifest_path(generation))
    flush_to_disk(folder)
    flush_to_disk(folder.parent)
    warehouse.switch_to(generation)
    return manifest


def publish_frames(
    folder: Path,
    stored: Mapping[str, pl.DataFrame | Iterable[pl.DataFrame]],
    thresholds: Thresholds | None = None,
    timezone: str = "UTC",
) -> Manifest:
    """A warehouse of exactly these stored rows, with no telemetry behind it."""
    warehouse = Warehouse.at(folder)
    with warehouse.locked():
        files = [
            file
            for relation, frames in stored.items()
            for frame in ([frames] if isinstance(frames, pl.DataFrame) else frames)
            for file in write_rows(warehouse.root, relation, frame)
        ]
        return publish(warehouse, files, thresholds or Thresholds(), timezone)


def roll_back(warehouse: Warehouse) -> Manifest:
    """Return to the generation before the current one: its tables, histories and saved state."""
    warehouse.published()  # before the lock makes a folder where there was none
    with warehouse.locked():
        previous = warehouse.published().previous
        if previous is None or not warehouse.manifest_path(previous).exists():
            raise InputError(
                f"{warehouse.root} has no earlier generation to return to; `keep_generations` sets how many are kept."
            )
        manifest = warehouse.manifest(previous)
        warehouse.switch_to(previous)
        return manifest
