"""`make bench`: the whole job and the kernels against filterpy and simdkalman, on one core, in one run."""

from dataclasses import replace

from benchmarks import kernels, peers
from benchmarks.fleets import write_fleet
from benchmarks.jobs import USUAL, Cost, markdown, reading_seconds, run_job, scratch, warm_process

# With the least and the aim of its ratio to filterpy.
LAYOUTS = {"wide": (USUAL, 300, 1000), "long": (replace(USUAL, packs=16, long=True, distinct=4), 200, 500)}
STAGES = {
    "List, survey and plan": ("plan",),
    "Read and clean": ("read",),
    "`smoother`": ("smoother",),
    "`fisher`": ("fisher",),
    "`coulomb`": ("coulomb", "steps"),
    "Health": ("health",),
    "Check and write parquet": ("state", "rows", "write", "housekeeping"),
    "SQL and publishing": ("sql",),
}


def main() -> None:
    costs, rows = {}, []
    for layout, (shape, at_least, aim) in LAYOUTS.items():
        with scratch() as folder, warm_process(folder) as process:
            telemetry = write_fleet(shape, folder / "telemetry")
            cost = costs[layout] = process.submit(run_job, telemetry, folder / "warehouse").result()
            reading_s = process.submit(reading_seconds, telemetry).result()
        filterpy_ns = 1e9 * peers.filterpy_ekf_seconds()
        ratio = f"**{filterpy_ns / cost.ns:,.0f}×**"
        figures = [f"{cost.ns:.1f}", f"{filterpy_ns:,.0f}", ratio, f"{at_least}×", f"{aim:,}×"]
        rows.append([f"From {layout} parquet", *figures, f"{cost.cpu_s / reading_s:.1f}×"])
    heads = ["Whole job", "Ours, ns a cell-sample", "filterpy's EKF", "Ratio", "At least", "Aim", "Over reading alone"]
    print(markdown(heads, rows), _by_stage(costs), sep="\n\n", end="\n\n", flush=True)
    kernels.main()


def _by_stage(costs: dict[str, Cost]) -> str:
    def ns(cost: Cost, stages: tuple[str, ...]) -> str:
        return f"{1e9 * sum(cost.stages_s[stage] for stage in stages) / cost.cell_samples:.1f}"

    rows = [[name, *(ns(cost, stages) for cost in costs.values())] for name, stages in STAGES.items()]
    return markdown(["Stage, ns a cell-sample", *map(str.capitalize, costs)], rows)


if __name__ == "__main__":
    main()
