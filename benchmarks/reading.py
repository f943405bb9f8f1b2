"""CPU time and memory to survey, read and clean simulated parquet, beside merely decoding it.

python -m benchmarks.reading [SHAPE...]
"""

import os

os.environ.setdefault("POLARS_MAX_THREADS", "1")

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from lfpcore.config.sources import Source
from lfpcore.telemetry.files import list_files
from lfpcore.telemetry.read import Part, read_pack_day
from lfpcore.telemetry.survey import survey_file

_START_US = 1_767_225_600_000_000  # 2026-01-01


@dataclass(frozen=True)
class Shape:
    packs: int
    cells: int
    step_s: int = 1
    days: int = 1
    long: bool = False
    files_a_day: int = 1  # of each pack; 0 puts everything in one file, in order of time
    suffix: str = "parquet"
    order: str | None = None  # a column to sort each file by, in place of time


SHAPES = {
    "wide": Shape(4, 100),
    "long": Shape(2, 100, long=True),
    "long, cell after cell": Shape(2, 100, long=True, order="cell_id"),
    "long, in no order": Shape(2, 100, step_s=5, long=True, order="voltage_v"),
    "one string of 1,000 cells": Shape(1, 1000),
    "4 cells a pack": Shape(20, 4),
    "5,000 packs of 4 cells in one file": Shape(5000, 4, step_s=60, files_a_day=0),
    "fleet in one wide file": Shape(20, 100, step_s=10, days=2, files_a_day=0),
    "fleet in one long file": Shape(10, 100, step_s=10, days=2, long=True, files_a_day=0),
    "200 files a pack-day": Shape(3, 100, files_a_day=200),
    "30 days in one CSV": Shape(2, 16, step_s=60, days=30, files_a_day=0, suffix="csv"),
}


def _table(shape: Shape, packs: range, time_s: np.ndarray) -> pa.Table:
    """A daily cycle with 1 mV of noise, in order of time."""
    random = np.random.default_rng([packs[0], int(time_s[0])])
    pack, time_s = np.tile(np.arange(len(packs), dtype=np.int32), len(time_s)), np.repeat(time_s, len(packs))
    phase = 2 * np.pi * time_s / 86_400
    current_a = np.round(25 * np.sin(phase) + random.normal(0, 0.2, len(phase)), 2)
    level_v = 3.3 - 0.03 * np.cos(phase) + 0.0004 * current_a
    voltage_v = level_v + 0.001 * random.standard_normal((shape.cells, len(phase)))
    each = shape.cells if shape.long else 1
    columns = {
        "timestamp": pa.array(np.repeat(_START_US + time_s * 1_000_000, each), pa.timestamp("us", "UTC")),
        "pack_id": pa.DictionaryArray.from_arrays(np.repeat(pack, each), [f"pack-{n}" for n in packs]).cast("string"),
        "current_a": np.repeat(current_a, each),
        "temperature_c": np.repeat(np.round(25 + 3 * np.sin(phase), 1), each),
    }
    if not shape.long:
        return pa.table(columns | {f"voltage_v_{cell}": row.astype(np.float32) for cell, row in enumerate(voltage_v)})
    cell_id = pa.DictionaryArray.from_arrays(np.tile(np.arange(each), len(phase)), [str(n) for n in range(each)])
    return pa.table(columns | {"cell_id": cell_id.cast("string"), "voltage_v": voltage_v.T.astype(np.float32).ravel()})


def _write(shape: Shape, folder: Path) -> None:
    time_s = np.arange(0, shape.days * 86_400, shape.step_s)
    if shape.files_a_day:
        for pack in range(shape.packs):
            for number, part_s in enumerate(np.array_split(time_s, shape.days * shape.files_a_day)):
                table = _table(shape, range(pack, pack + 1), part_s)
                pq.write_table(
                    table.sort_by(shape.order) if shape.order else table, folder / f"{pack}-{number}.parquet"
                )
        return
    table = _table(shape, range(shape.packs), time_s)
    (pq.write_table if shape.suffix == "parquet" else pyarrow.csv.write_csv)(table, folder / f"all.{shape.suffix}")


def _read(folder: Path, spool: Path) -> int:
    parts: dict[object, list[Part]] = {}
    for file in list_files([Source(path=str(folder))]):
        for holding in survey_file(file, "UTC", spool).holdings:
            parts.setdefault((holding.pack_id, holding.day), []).append(Part(file, holding))
    days = (read_pack_day(of_a_day, "UTC", spool, capacity_ah=280.0) for of_a_day in parts.values())
    return sum(day.log.voltage_v.size for day in days)  # type: ignore[union-attr]


def _decode(folder: Path) -> None:
    for path in folder.iterdir():
        if path.suffix == ".csv":
            pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(use_threads=False))
        else:
            for _ in pq.ParquetFile(path, read_dictionary=["pack_id"]).iter_batches(use_threads=False):
                pass


def _measure(scratch: Path) -> tuple[float, float, float]:
    _read(scratch / "warm", scratch / "spool")
    started = time.process_time()
    samples = _read(scratch / "data", scratch / "spool")
    read_s, peak_mb = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    _decode(scratch / "data")
    return 1e9 * read_s / samples, 1e9 * (time.process_time() - started - read_s) / samples, peak_mb


def _in_own_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    print(
        "| Shape | Survey, read and clean, ns a cell-sample | Decoding alone | Ratio | Peak MB |\n|---|--:|--:|--:|--:|"
    )
    for name in sys.argv[1:] or SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder)
            for part, shape in ("warm", Shape(2, 4, step_s=60, long=True, files_a_day=0)), ("data", SHAPES[name]):
                (scratch / part).mkdir()
                _in_own_process(_write, shape, scratch / part)
            read_ns, decode_ns, peak_mb = _in_own_process(_measure, scratch)
        print(f"| {name} | {read_ns:.0f} | {decode_ns:.0f} | {read_ns / decode_ns:.1f} | {peak_mb:.0f} |", flush=True)


if __name__ == "__main__":
    main()
