"""Planted faults against flags, on simulated fleets: python -m benchmarks.faults [--seed N] [FLEET ...]

Each pack has its own curve, dynamics, duty, temperature and gradient. The job is given only the nominal capacity.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import duckdb
import numpy as np

from benchmarks.watch import assessments, stored_rows
from lfpcore.cell.load import load_model
from lfpcore.simulation.chemistry import Chemistry
from lfpcore.simulation.faults import FLAG_KINDS, Fault
from lfpcore.simulation.fleet import simulate_pack
from lfpcore.simulation.scenario import Scenario, Sensors, Spread
from lfpcore.store.build import build_in_memory

CELL_FAULTS = ("leak", "offset", "capacity_step", "resistance")
SENSOR_FAULTS = ("voltage_step", "voltage_frozen", "sense_wire")
LATEST_ONSET_DAY = 12


@dataclass(frozen=True)
class Fleet:
    packs: int
    sizes: tuple[int, ...]  # of the packs, in turn
    faults: tuple[str, ...] = CELL_FAULTS
    spread: Spread = Spread()  # noqa: RUF009  (frozen)
    sensors: Sensors = Sensors()  # noqa: RUF009
    balancing_logged: bool = True
    days: int = 30


FLEETS = {
    "ordinary": Fleet(64, (16, 48, 96, 16, 104)),
    "wide spread": Fleet(48, (16, 48, 96), spread=Spread(capacity=0.02, resistance=0.08, soc=0.01, hysteresis=0.08)),
    "small packs": Fleet(150, (4, 8, 4, 2)),
    "poor sensors": Fleet(
        48,
        (16, 48, 96),
        CELL_FAULTS + SENSOR_FAULTS,
        sensors=Sensors(voltage_noise_v=0.0015, voltage_resolution_v=0.005, balancing_drop_v=0.02, dead_band_c=0.003),
        balancing_logged=False,
    ),
}


class Score(NamedTuple):
    planted: Counter[str]
    found: Counter[str]
    delay_days: dict[str, list[float]]
    missed: list[tuple[str, Fault]]
    false: list[tuple[str, str | None, str, str]]  # on a healthy cell or pack
    wrong_kind: list[tuple[str, str | None, str, str]]  # a further warning on a faulty cell
    cells: int
    healthy_cells: int


def scenarios(fleet: Fleet, seed: int) -> Iterator[tuple[str, Scenario]]:
    for pack in range(fleet.packs):
        random = np.random.default_rng([seed, pack])
        cells = fleet.sizes[pack % len(fleet.sizes)]
        duty = str(random.choice(["solar", "deep", "vehicle"], p=[0.5, 0.35, 0.15]))
        sensors = str(random.choice(["pack", "cell", "none"]))
        slots = random.permutation(np.arange(0, cells - 1, 3))[: max(cells // 12, pack % 3 > 0)]
        faults = [
            Fault(str(random.choice(fleet.faults)), 0, int(cell), int(random.integers(0, LATEST_ONSET_DAY + 1)))
            for cell in slots
        ]
        if random.random() < 0.3:
            day = int(random.integers(0, LATEST_ONSET_DAY + 1))
            faults.append(Fault("current_offset", day=day, size=float(random.choice([-0.005, 0.005]))))
        has_offset = any(fault.kind == "offset" for fault in faults)
        yield (
            f"{duty}-{pack}",
            Scenario(
                packs=1,
                cells=cells,
                days=fleet.days,
                step_s=10.0 if duty == "vehicle" else 60.0,
                capacity_ah=float(random.choice([50.0, 100.0, 280.0])),
                seed=int(random.integers(2**31)),
                duty=duty,
                c_rate={"solar": 0.25, "deep": 0.3, "vehicle": 0.5}[duty] * random.uniform(0.8, 1.6),
                temperature_c=random.uniform(12.0, 35.0),
                fade=random.uniform(-0.03, 0.1),
                # A strong balancer soon removes an offset, which is then not a steady one.
                balancing_c=float(random.choice([0.0, 0.0005, 0.0005 if has_offset else 0.002])),
                chemistry=Chemistry.varied(int(random.integers(2**31))),
                spread=replace(fleet.spread, gradient_c=random.uniform(0.0, 8.0)),
                sensors=replace(fleet.sensors, temperature=sensors),  # type: ignore[arg-type]
                faults=tuple(faults),
            ),
        )


def warehouse(packs: dict[str, Scenario], balancing_logged: bool = True) -> duckdb.DuckDBPyConnection:
    def days() -> Iterator:
        for pack_id, scenario in packs.items():
            log = simulate_pack(scenario).log
            log = log if balancing_logged else replace(log, balancing=None)
            yield from ((pack_id, day) for day in assessments(log, load_model(scenario.capacity_ah)))

    return build_in_memory(stored_rows(days()))


def score(packs: dict[str, Scenario], tables: duckdb.DuckDBPyConnection) -> Score:
    """A fault is found by a warning of its kind, raised after it began."""
    flags = tables.sql("FROM flags WHERE severity <> 'info' ORDER BY ALL").pl().to_dicts()
    planted, found, delay_days, missed, expected = Counter[str](), Counter[str](), {}, [], {}
    for pack_id, scenario in packs.items():
        for fault in scenario.faults:
            cell_id = None if fault.cell is None else scenario.cell_ids[fault.cell]
            expected[pack_id, cell_id] = FLAG_KINDS[fault.kind]
            if fault.kind == "sense_wire":
                expected[pack_id, str(int(cell_id or 0) + 1)] = FLAG_KINDS[fault.kind]
            delays = [
                (flag["raised_day"] - scenario.start).days - fault.day
                for flag in flags
                if (flag["pack_id"], flag["cell_id"], flag["kind"]) == (pack_id, cell_id, FLAG_KINDS[fault.kind])
            ]
            planted[fault.kind] += 1
            if delays and delays[0] >= 0:
                found[fault.kind] += 1
                delay_days.setdefault(fault.kind, []).append(delays[0])
            else:
                missed.append((pack_id, fault))

    others = [
        (
            flag["pack_id"],
            flag["cell_id"],
            flag["kind"],
            f"{flag['first_day']} to {flag['last_day']}: {flag['evidence']}",
        )
        for flag in flags
        if expected.get((flag["pack_id"], flag["cell_id"])) != flag["kind"]
    ]
    cells = sum(scenario.cells for scenario in packs.values())
    return Score(
        planted,
        found,
        delay_days,
        missed,
        false=[flag for flag in others if flag[:2] not in expected],
        wrong_kind=[flag for flag in others if flag[:2] in expected],
        cells=cells,
        healthy_cells=cells - sum(cell_id is not None for _, cell_id in expected),
    )


def show(name: str, result: Score, details: bool) -> None:
    found, planted = result.found.total(), result.planted.total()
    print(
        f"{name}: {result.cells} cells; found {found} of {planted} ({found / planted:.1%}); {len(result.false)} false "
        f"warnings ({1000 * len(result.false) / result.healthy_cells:.2f} per 1,000 healthy cells); "
        f"{len(result.wrong_kind)} of another kind on a faulty cell"
    )
    for kind, count in sorted(result.planted.items()):
        delay = np.median(result.delay_days.get(kind, np.nan))
        print(f"  {kind:15} {result.found[kind]:3} of {count:3}, after {delay:.0f} days in the median")
    for label in ("missed", "false", "wrong_kind") if details else ():
        for row in getattr(result, label):
            print(f"  {label}:", *row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fleets", nargs="*", help=f"any of: {', '.join(FLEETS)}")
    parser.add_argument("--seed", type=int, default=100, help="seeds below 100 were used in tuning")
    parser.add_argument("--details", action="store_true", help="list every miss and false warning")
    arguments = parser.parse_args()
    for name in arguments.fleets or FLEETS:
        packs = dict(scenarios(FLEETS[name], arguments.seed))
        show(name, score(packs, warehouse(packs, FLEETS[name].balancing_logged)), arguments.details)


if __name__ == "__main__":
    main()
