"""The report's build time and page sizes, and each named query's time, on a warehouse that the real job built.

    python -m benchmarks.report                                # 10,080 cells with 90 days of history
    python -m benchmarks.report --packs 5000 --cells 4 --days 1

Building the warehouse takes far longer than what is measured; `--folder` keeps it for the next time.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from lfpcore.report.query import named_queries
from lfpcore.simulation.faults import random_faults
from lfpcore.simulation.files import write_fleet
from lfpcore.simulation.scenario import Scenario

CELL_FAULTS = ("leak", "offset", "capacity_step", "resistance", "sense_wire")
CELLS_PER_FAULT = 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--packs", type=int, default=42)
    parser.add_argument("--cells", type=int, default=240)
    parser.add_argument("--days", type=int, default=90)
    parser.add_argument("--folder", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        warehouse, out = folder / "warehouse", Path(scratch) / "report"
        if not (warehouse / "fleet.duckdb").exists():
            build_warehouse(arguments.packs, arguments.cells, arguments.days, folder)
        size = "SELECT count(DISTINCT pack_id) AS packs, count(DISTINCT day) AS days, sum(cells) AS cell_days FROM pack_health"
        subprocess.run(command("sql", size, "--warehouse", warehouse), check=True)

        print(f"\n{'whole command':32}{'wall, s':>9}{'CPU, s':>9}")
        timed("report", "--warehouse", warehouse, "--out", out)
        for query in ("SELECT 1", *named_queries()):
            timed("sql", query, "--warehouse", warehouse)
        pages = [path.stat().st_size / 1e6 for path in (out / "packs").iterdir()]
        shared = sum(path.stat().st_size for path in (out / "assets").iterdir()) / 1e6
        print(
            f"\nFleet page {(out / 'index.html').stat().st_size / 1e6:.2f} MB; largest pack page {max(pages):.2f} MB;"
        )
        print(f"all {len(pages):,} pack pages {sum(pages):.0f} MB; shared scripts {shared:.1f} MB.")


def build_warehouse(packs: int, cells: int, days: int, folder: Path) -> None:
    """Five-minute telemetry is the least that fills the five-minute histories."""
    scenario = Scenario(packs=packs, cells=cells, days=days, step_s=300, duty=("solar", "deep"))
    counts = dict.fromkeys(CELL_FAULTS, packs * cells // CELLS_PER_FAULT // len(CELL_FAULTS))
    scenario = replace(scenario, faults=random_faults(scenario, counts, days=(0, days * 2 // 3)))
    config = folder / "fleet.toml"
    if not config.exists():
        write_fleet(scenario, folder, truth=False, packs_per_file=max(240 // cells, 1))
    options = "--direct", "--workers", "0", "--no-report"
    subprocess.run(command("run", "--config", config, "--warehouse", folder / "warehouse", *options), check=True)


def timed(*words: str | Path) -> None:
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(command(*words), check=True, stdout=subprocess.DEVNULL)
    wall_s, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    name = " ".join(map(str, words[: words.index("--warehouse")]))
    print(f"{name:32}{wall_s:9.2f}{cpu_s:9.2f}", flush=True)


def command(*words: str | Path) -> list[str]:
    return [sys.executable, "-m", "lfpcore", *map(str, words)]


if __name__ == "__main__":
    main()
