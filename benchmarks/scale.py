"""The job at scale, on simulated fleets. Each part prints one table of docs/performance.md.

python -m benchmarks.scale [night] [large] [first_run] [growth] [shapes] [nights] [--share 0.1]

`night`, `large` and `first_run` are wall time, so they need an idle machine. The others are CPU time.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from benchmarks.fleets import CAPACITY_AH, Shape, write_fleet
from benchmarks.jobs import USUAL, markdown, measure, part_of, peak_mb, request, run_job, scratch, warm_process
from lfpcore.batch.job import open_job
from lfpcore.store.reader import connect
from lfpcore.store.warehouse import Warehouse

NIGHT = Shape(packs=100)
SHAPES = {
    "{packs:,} packs of 4 cells": Shape(packs=5000, cells=4, distinct=20),
    "One string of 1,000 cells": Shape(packs=1, cells=1000),
    "{packs:,} packs in one file": Shape(packs=100, one_file=True),
    "{files:,} small files": Shape(packs=100, files_a_day=200, distinct=4),
}
LARGE = Shape(packs=1000, distinct=4)
HOMES = Shape(packs=100, cells=16, days=365, step_s=60.0, file_a_pack=True, distinct=4)
NIGHTS = Shape(packs=2, cells=16, days=1000, step_s=60.0)
_TIMED_NIGHTS = 5
_BACKFILL_DAYS = 50  # in one run, between the nights that are measured


def night(folder: Path, share: float) -> str:
    """10,000 cells for a day at 1 Hz, as a user runs it: through Prefect and Dask, with the report."""
    telemetry, warehouse = write_fleet(part_of(NIGHT, share), folder / "telemetry"), folder / "warehouse"
    with warm_process(folder):  # so that no run below compiles
        pass
    wall_s, largest_mb = _watched(telemetry, warehouse)
    with connect(warehouse) as connection:
        [(cell_samples,)] = connection.execute("SELECT cell_samples FROM runs").fetchall()
    one_s, two_s = (_estimation_seconds(telemetry, workers) for workers in (1, 2))
    rows = [
        ["Cell-samples", f"{cell_samples:,}"],
        ["`lfpcore run`, from start to report", f"{wall_s:.0f} s"],
        ["Memory of its largest process", f"{largest_mb:,.0f} MB"],
        ["Estimation stage, one worker", f"{one_s:.1f} s"],
        ["Estimation stage, two workers", f"{two_s:.1f} s ({one_s / two_s:.2f}× as fast)"],
        ["Warehouse, bytes a cell-day", f"{_bytes_a_cell_day(warehouse):,.0f}"],
    ]
    return markdown(["One night", "Measured"], rows)


def large(folder: Path, share: float) -> str:
    """100,000 cells for a day at 1 Hz, through Prefect and Dask, with the report."""
    shape, warehouse = part_of(LARGE, share), folder / "warehouse"
    telemetry = write_fleet(shape, folder / "telemetry")
    with warm_process(folder):
        pass
    wall_s, largest_mb = _watched(telemetry, warehouse, "--workers", str(os.cpu_count()))
    with connect(warehouse) as connection:
        [(cell_samples,)] = connection.execute("SELECT cell_samples FROM runs").fetchall()
    row = [f"{shape.packs * shape.cells:,} cells", f"{cell_samples:,}", f"{wall_s:,.0f}", f"{largest_mb:,.0f}"]
    return markdown(["One night", "Cell-samples", "`lfpcore run`, s", "Largest process, MB"], [row])


def first_run(folder: Path, share: float) -> str:
    """A year of 100 home packs from nothing. SIGTERM stops it half way, and a second run finishes it."""
    shape, warehouse = part_of(HOMES, share), folder / "warehouse"
    telemetry, pack_days = write_fleet(shape, folder / "telemetry"), shape.packs * shape.days
    with warm_process(folder):
        pass
    started, done = time.monotonic(), 0
    with subprocess.Popen(_command(telemetry, warehouse, "--direct"), stderr=subprocess.PIPE, text=True) as run:
        for line in run.stderr or ():
            print(line, end="", file=sys.stderr)
            if (progress := re.match(r"Calculated ([\d,]+)", line)) and 2 * done < pack_days:
                done = int(progress[1].replace(",", ""))
                if 2 * done >= pack_days:
                    run.terminate()
    stopped_s = time.monotonic() - started
    rest_s, largest_mb = _watched(telemetry, warehouse, "--direct")
    with connect(warehouse) as connection:
        [(published,)] = connection.execute("SELECT count(*) FROM pack_health").fetchall()
    rows = [
        [f"First run, stopped after {done:,} pack-days", f"{stopped_s:,.0f} s"],
        [f"Second run, which publishes all {published:,}", f"{rest_s:,.0f} s"],
        ["Memory of its largest process", f"{largest_mb:,.0f} MB"],
    ]
    return markdown([f"A year of {shape.packs} packs of {shape.cells} cells", "Measured"], rows)


def growth(folder: Path, share: float) -> str:
    base = part_of(Shape(packs=8, distinct=4), share)
    one_pack = replace(base, packs=1, days=base.packs // 2 or 1)
    rows = []
    for name, small, large in (
        ("cells", base, replace(base, packs=10 * base.packs)),
        ("days", one_pack, replace(one_pack, days=10 * one_pack.days)),
    ):
        before, after = (measure(write_fleet(each, folder / f"{each.packs}x{each.days}")) for each in (small, large))
        sizes = (f"{getattr(each, name) * each.packs:,}" for each in (small, large))
        memory = f"{before.worker_mb:.0f} → {after.worker_mb:.0f}"
        rows.append([f"{' → '.join(sizes)} {name}", f"{after.cpu_s / before.cpu_s:.1f}×", memory])
    return markdown(["Ten times the work", "CPU", "A worker's memory, MB"], rows)


def shapes(folder: Path, share: float) -> str:
    costs = {"The usual: strings of 100 cells, a file each": measure(write_fleet(USUAL, folder / "usual"))}
    for number, (name, whole) in enumerate(SHAPES.items()):
        shape = part_of(whole, share)
        name = name.format(packs=shape.packs, files=shape.packs * shape.files_a_day)
        costs[name] = measure(write_fleet(shape, folder / str(number)))
    usual_ns = next(iter(costs.values())).ns
    rows = [[name, f"{c.ns:.0f}", f"{c.ns / usual_ns:.1f}×", f"{c.worker_mb:,.0f}"] for name, c in costs.items()]
    return markdown(["A day at 1 Hz", "ns a cell-sample", "Over the usual", "A worker's memory, MB"], rows)


def nights(folder: Path, share: float) -> str:
    """No file is archived, so each night lists them all. A night's figure is the least of it and the four before.

    A young and an old warehouse take turns, so that both meet the same machine.
    """
    days = sorted(write_fleet(replace(NIGHTS, days=max(20, round(NIGHTS.days * share))), folder / "waiting").iterdir())
    ages = 10, len(days)
    with warm_process(folder) as process:

        def run_on(age: int, new_days: list[Path]) -> float:
            inbox = folder / f"inbox-{age}"
            for day in new_days:
                shutil.copytree(day, inbox / day.name, copy_function=os.link)
            return process.submit(run_job, inbox, folder / f"warehouse-{age}").result().cpu_s

        for age in ages:
            backfill = days[: age - _TIMED_NIGHTS]
            for first in range(0, len(backfill), _BACKFILL_DAYS):
                run_on(age, backfill[first : first + _BACKFILL_DAYS])
        turns = [[run_on(age, [days[age - left]]) for age in ages] for left in range(_TIMED_NIGHTS, 0, -1)]
    rows, least_s = [], [min(each) for each in zip(*turns, strict=True)]
    for age, cpu_s in zip(ages, least_s, strict=True):
        warehouse = folder / f"warehouse-{age}"
        states = sum(file.rows for file in Warehouse.at(warehouse).published().files if file.relation == "state")
        sizes = f"{_bytes_a_cell_day(warehouse):,.0f}", f"{states / NIGHTS.packs:,.0f}"
        rows.append([f"Night {age:,}", f"{cpu_s:.2f}", f"{cpu_s / least_s[0]:.2f}×", *sizes])
    heads = ["CPU, s", "Over night 10", "Bytes a cell-day", "Saved states a pack"]
    return markdown([f"{NIGHTS.packs * NIGHTS.cells} cells", *heads], rows)


def _command(telemetry: Path, warehouse: Path, *flags: str) -> list[str]:
    words = ["run", str(telemetry), "--capacity-ah", str(CAPACITY_AH), "--warehouse", str(warehouse)]
    return [sys.executable, "-m", "lfpcore", *words, *flags]


def _watched(telemetry: Path, warehouse: Path, *flags: str) -> tuple[float, float]:
    """The command's wall time, and the peak memory of the largest among it, its workers and Prefect's server."""
    words = _command(telemetry, warehouse, *flags)
    started, largest_mb = time.monotonic(), 0.0
    with psutil.Popen(words, stdout=sys.stderr) as run:
        while run.poll() is None:
            with suppress(psutil.Error, OSError):
                largest_mb = max(largest_mb, *(peak_mb(each.pid) for each in (run, *run.children(recursive=True))))
            time.sleep(0.25)
    if run.returncode:
        raise subprocess.CalledProcessError(run.returncode, words)
    return time.monotonic() - started, largest_mb


def _estimation_seconds(telemetry: Path, workers: int) -> float:
    """Wall time from the first pack's reading to the last one's results, on Dask workers that have just started."""
    with scratch() as warehouse, open_job(request(telemetry, warehouse, workers), lambda _: None) as job:
        job.plan()
        started = time.monotonic()
        job.calculate()
        return time.monotonic() - started


def _bytes_a_cell_day(folder: Path) -> float:
    """The current generation: its database and its parquet files."""
    warehouse = Warehouse.at(folder)
    with connect(folder) as connection:
        [(cell_days,)] = connection.execute("SELECT sum(cells) FROM stored.pack_days").fetchall()
    return (warehouse.link.stat().st_size + sum(file.bytes for file in warehouse.published().files)) / cell_days


def main() -> None:
    parts = {part.__name__: part for part in (night, large, first_run, growth, shapes, nights)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)} (default: all)")
    parser.add_argument("--share", type=float, default=1.0, help="of the full size, for a quick look")
    arguments = parser.parse_args()
    for name in arguments.parts:
        if name not in parts:
            parser.error(f"there is no part '{name}'")
    for name in arguments.parts or parts:
        with scratch() as folder:
            print(parts[name](folder, arguments.share), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
