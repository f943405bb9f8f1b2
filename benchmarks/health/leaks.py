"""The smallest leak found against the days watched, on both simulators: python -m benchmarks.health.leaks"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from benchmarks.health.circuit import WINDOWS, drawn_curve, simulate_circuit
from benchmarks.health.watch import assessments, stored_rows
from lfpcore.cell.load import load_model
from lfpcore.config.thresholds import Thresholds
from lfpcore.simulation.chemistry import Chemistry
from lfpcore.simulation.faults import Fault
from lfpcore.simulation.fleet import simulate_pack
from lfpcore.simulation.scenario import Scenario
from lfpcore.store.build import build_in_memory
from lfpcore.telemetry.log import PackLog

LEAKS_PCT = (1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 15.0)  # a month, in the first cells of every pack
WATCHED_DAYS = (7, 10, 14, 21, 30, 45)
PACKS, CELLS, CAPACITY_AH, SEED = 10, 64, 100.0, 200
FOUND_SHARE = 0.9


def logs() -> Iterator[PackLog]:
    faults = tuple(Fault("leak", cell=cell, size=size) for cell, size in enumerate(LEAKS_PCT))
    for pack in range(PACKS):
        seed = SEED + pack
        scenario = Scenario(
            packs=1,
            cells=CELLS,
            days=WATCHED_DAYS[-1],
            capacity_ah=CAPACITY_AH,
            seed=seed,
            duty=("solar", "deep", "vehicle")[pack % 3],
            chemistry=Chemistry.varied(seed),
            faults=faults,
        )
        if pack < len(WINDOWS):
            yield simulate_circuit(scenario, drawn_curve(np.random.default_rng(seed)), list(WINDOWS)[pack])
        else:
            yield simulate_pack(scenario).log


def smallest_found(flags: pl.DataFrame) -> float:
    """The leak from which on nearly all are flagged."""
    found = [flags.filter(cell=cell + 1)["pack_id"].n_unique() >= FOUND_SHARE * PACKS for cell in range(len(LEAKS_PCT))]
    return next((size for index, size in enumerate(LEAKS_PCT) if all(found[index:])), np.inf)


def main() -> None:
    model = load_model(CAPACITY_AH)
    rows = stored_rows((str(pack), day) for pack, log in enumerate(logs()) for day in assessments(log, model))
    print("days watched:", *WATCHED_DAYS)
    for limit in (Thresholds().self_discharge_pct_per_month, 1.0):
        flags = build_in_memory(rows, Thresholds(self_discharge_pct_per_month=limit)).sql(f"""
            SELECT pack_id, cell_id::INTEGER AS cell, raised_day - DATE '{Scenario().start}' + 1 AS days
            FROM flags WHERE kind = 'self_discharge' AND severity <> 'info'
        """).pl()  # fmt: skip
        smallest = [smallest_found(flags.filter(pl.col("days") <= days)) for days in WATCHED_DAYS]
        false = f"{(flags['cell'] > len(LEAKS_PCT)).sum()} false of {PACKS * (CELLS - len(LEAKS_PCT))}"
        print(f"threshold {limit:g} % a month:", *smallest, f"({false})")


if __name__ == "__main__":
    main()
