"""How long a user waits for a run on two small packs, beside release 0.1.0 from this repository's history.

Wall time needs an idle machine. The two take turns, and each figure is the least of some tries, after one that compiles
and sets up Prefect.
"""

import argparse
import ctypes
import math
import os
import resource
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial
from pathlib import Path

from benchmarks.fleets import CAPACITY_AH, Shape, write_fleet
from benchmarks.jobs import markdown, scratch

FIRST_RELEASE = "0f4c08e"
WAYS = {
    "In one process": ("--direct", "--workers", "0"),
    "`--direct`, where 0.1.0 starts Dask": ("--direct",),
    "`--direct --workers 2`": ("--direct", "--workers", "2"),
    "Through Prefect": (),
}
NOTHING_NEW = {"Nothing new, through Prefect": (), "Nothing new, `--direct`": ("--direct",)}
# Five empty tasks on the same temporary server.
PREFECT_ALONE = """
from lfpcore.batch.runners.prefect_server import TemporaryServer
from lfpcore.batch.runners.process import tune_process
tune_process()
with TemporaryServer() as server, server.serving(lambda: __import__("prefect.flow_engine")):
    from prefect import flow, task
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    flow(lambda: [task(lambda: None)() for _ in range(5)], name="empty")()
    EventsWorker.drain_all(), APILogWorker.drain_all()
"""
_ROOT = Path(__file__).resolve().parents[1]
_PR_SET_CHILD_SUBREAPER = 36


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tries", type=int, default=3)
    tries = parser.parse_args().tries
    with scratch() as folder:
        telemetry = write_fleet(Shape(packs=2, cells=16, days=2, step_s=60.0), folder / "telemetry")
        (release := folder / "release").mkdir()
        archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=_ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x"], cwd=release, input=archive, check=True)
        os.environ["PREFECT_HOME"] = str(folder / "prefect")
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)  # so that the time of every descendant is counted
        runs = [partial(_run, source, telemetry, folder / str(n)) for n, source in enumerate((release, _ROOT))]
        for run in runs:
            run("Through Prefect")
        times, alone = defaultdict(list), (math.inf, math.inf)
        for _ in range(tries):
            for way in WAYS | NOTHING_NEW:
                times[way].append([run(way) for run in runs])
            alone = min(alone, _timed(_ROOT, ["-c", PREFECT_ALONE]))
    rows = []
    for way, pairs in times.items():
        before, now = map(min, zip(*pairs, strict=True))
        rows.append([way, *_compared(before[0], now[0]), *_compared(before[1], now[1])])
    rows.append(["Prefect alone, with an empty flow", "", f"{alone[0]:.1f}", "", "", f"{alone[1]:.1f}", ""])
    print(markdown(["Seconds", "Wall, 0.1.0", "Now", "Share", "CPU, 0.1.0", "Now", "Share"], rows))


def _run(source: Path, telemetry: Path, warehouse: Path, way: str) -> tuple[float, float]:
    if way not in NOTHING_NEW:
        shutil.rmtree(warehouse, ignore_errors=True)
    words = ["-m", "lfpcore", "run", str(telemetry), "--capacity-ah", str(CAPACITY_AH), "--warehouse", str(warehouse)]
    return _timed(source, [*words, *(WAYS | NOTHING_NEW)[way]])


def _timed(source: Path, words: list[str]) -> tuple[float, float]:
    """Wall and CPU seconds."""
    started, cpu_s, environment = time.monotonic(), _children_cpu_s(), os.environ | {"PYTHONPATH": str(source)}
    subprocess.run([sys.executable, *words], cwd=source, env=environment, stdout=subprocess.DEVNULL, check=True)
    wall_s = time.monotonic() - started
    time.sleep(1.0)  # for the helpers that end just after it
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    return wall_s, _children_cpu_s() - cpu_s


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _compared(before_s: float, now_s: float) -> list[str]:
    return [f"{before_s:.1f}", f"{now_s:.1f}", f"{now_s / before_s:.2f}"]


if __name__ == "__main__":
    main()
