"""`make bench`: the whole job and the kernels against filterpy and simdkalman, on one core, in one run."""

import argparse
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from benchmarks import kernels, peers
from benchmarks.fleets import Shape, write_fleet
from benchmarks.jobs import USUAL, Cost, markdown, part_of, reading_seconds, run_job, scratch, warm_process

SHAPES = {
    "16 cells at 60 s": Shape(packs=100, cells=16, days=10, step_s=60.0, file_a_pack=True, distinct=4),
    "104 cells at 10 s": Shape(packs=48, cells=104, days=2, step_s=10.0, distinct=4),
    "100 cells at 1 Hz, wide": replace(USUAL, packs=48),
    "100 cells at 1 Hz, long": replace(USUAL, long=True, distinct=4),
}
STAGES = {
    "List, survey and plan": ("plan",),
    "Read and clean": ("read",),
    "`smoother`": ("smoother",),
    "`fisher`": ("fisher",),
    "`coulomb`": ("coulomb", "steps"),
    "Health": ("health",),
    "Check and write parquet": ("state", "rows", "write"),
    "SQL and publishing": ("sql",),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="of the packs, for a quick look")
    parser.add_argument("--no-kernels", action="store_true", help="the whole job alone")
    arguments, costs, rows = parser.parse_args(), {}, []
    for name, whole in SHAPES.items():
        shape = part_of(whole, arguments.share)
        with scratch() as folder, warm_process(folder) as process:
            telemetry = write_fleet(shape, folder / "telemetry")
            cost, filterpy_ns = process.submit(_beside_filterpy, telemetry, folder / "warehouse").result()
            reading_s = process.submit(reading_seconds, telemetry).result()
        costs[name], pack_days = cost, shape.packs * shape.days
        ratio = f"**{filterpy_ns / cost.ns:,.0f}×**"
        times_ms = (f"{1e3 * seconds / pack_days:,.1f}" for seconds in (cost.cpu_s, reading_s))
        rows.append([name, *times_ms, f"{cost.ns:,.1f}", f"{filterpy_ns:,.0f}", ratio])
    heads = ["Whole job", "ms a pack-day", "Reading alone", "ns a cell-sample", "filterpy's EKF", "Ratio"]
    print(markdown(heads, rows), _by_stage(costs), sep="\n\n", end="\n\n", flush=True)
    if not arguments.no_kernels:
        kernels.main()


def _beside_filterpy(telemetry: Path, warehouse: Path) -> tuple[Cost, float]:
    """The job's own cost, and filterpy's nanoseconds a cell-sample meanwhile."""
    with peers.filterpy_ekf_in_turns() as turns:
        cost = run_job(telemetry, warehouse)
    own = 1.0 - sum(turns) / cost.cpu_s
    stages_s = {stage: own * seconds for stage, seconds in cost.stages_s.items()}
    return replace(cost, cpu_s=own * cost.cpu_s, stages_s=stages_s), 1e9 * fmean(turns) / peers.SAMPLES_A_TURN


def _by_stage(costs: dict[str, Cost]) -> str:
    def ns(cost: Cost, stages: tuple[str, ...]) -> str:
        return f"{1e9 * sum(cost.stages_s.get(stage, 0.0) for stage in stages) / cost.cell_samples:.1f}"

    rows = [[name, *(ns(cost, stages) for cost in costs.values())] for name, stages in STAGES.items()]
    return markdown(["Stage, ns a cell-sample", *costs], rows)


if __name__ == "__main__":
    main()
