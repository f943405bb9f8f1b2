"""The smoother's accuracy on measured data, through `lfpcore evaluate`: the table of docs/accuracy.md.

python -m benchmarks.accuracy [FOLDER]  keeps the logs, scores and plots in FOLDER, if one is given.
"""

import contextlib
import io
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks import measured
from benchmarks.measured import Measured
from lfpcore.cli.main import main as lfpcore
from lfpcore.simulation.chemistry import Chemistry
from lfpcore.simulation.faults import Fault
from lfpcore.simulation.fleet import simulate_pack
from lfpcore.simulation.scenario import Scenario

_TEN_BITS_V = 5 / 1024
_OFFSET_C = 0.04
_UCCS = {5: "10_P05", 15: "10_P15", 25: "20_P25", 35: "05_P35", 45: "10_P45"}
_HELD_OUT_C = (5, 15, 35)
_HELD_OUT_STRING = 3
_HELD_OUT_SEEDS = (301, 302, 303)


@dataclass(frozen=True)
class Case:
    group: str
    name: str
    data: Measured
    flags: tuple[object, ...] = ()
    held_out: bool = False  # kept out of tuning (docs/accuracy.md)


def berkeley_cases(folder: Path) -> Iterator[Case]:
    given = ("--ocv", measured.write_berkeley_ocv(folder / "berkeley_ocv.csv"))
    flat = measured.berkeley("Long_flat_zone_data_25")
    yield Case("berkeley", "flat zone", flat, given)
    yield Case("berkeley", "0.05 A offset", flat, (*given, "--current-offset-a", 0.05))
    yield Case("berkeley", "10-bit voltage", flat, (*given, "--voltage-resolution-v", _TEN_BITS_V))
    yield Case("berkeley", "constant current", measured.berkeley("With_constant_current_25"), given)
    yield Case("berkeley", "10 °C", measured.berkeley("Long_flat_zone_data_10"), given)


def uccs_cases(folder: Path) -> Iterator[Case]:
    given = ("--ocv", measured.write_uccs_ocv(folder / "uccs_ocv.csv"))
    for temperature_c, test in _UCCS.items():
        drive, name, held_out = measured.uccs_drive(test), f"{temperature_c} °C", temperature_c in _HELD_OUT_C
        cut = drive.between(0.85, 0.15)
        yield Case("uccs from full", name, drive, given, held_out)
        for offset_c in (0.0, _OFFSET_C, -_OFFSET_C):
            offset = ("--current-offset-a", offset_c * drive.nominal_ah)
            yield Case("uccs 85-15 %, 0 and ±0.04C", f"{name} {offset_c:+}C", cut, (*given, *offset), held_out)
        yield Case("uccs 65-40 %", name, drive.between(0.65, 0.40), given, held_out)
        for step_s in (10, 30, 60):
            yield Case(f"uccs thinned to {step_s} s", name, drive, (*given, "--thin-s", step_s), held_out)


def borrowed_curve_cases() -> Iterator[Case]:
    yield Case("about-energy", "drive cycle", measured.about_energy())
    for number, string in enumerate(measured.storage_site(), start=1):
        name, held_out = f"string {number}", number == _HELD_OUT_STRING
        local = string.at_clock_of(hours_east=8)  # so that midnight cuts the charge in two, as it does at the site
        charge = local.rows(slice(int(np.argmin(string.soc)), None))
        yield Case("storage-site", name, local, (), held_out)
        yield Case("storage-site, mid-charge", name, charge.between(0.35, 0.65), (), held_out)


def simulated_cases(folder: Path) -> Iterator[Case]:
    """Sixty days between 40 and 62 %, an offset of 0.003C and a full charge a fortnight, in three makers' cells."""
    another_curve = ("--ocv", Chemistry().write_ocv(folder / "simulated_ocv.csv"))
    for seed in _HELD_OUT_SEEDS:
        offset, chemistry = Fault("current_offset", size=0.003), Chemistry.varied(seed)
        scenario = Scenario(packs=1, cells=4, days=60, duty="plateau", seed=seed, chemistry=chemistry, faults=(offset,))
        simulated = simulate_pack(scenario)
        data = Measured(simulated.log, np.median(simulated.soc, axis=1), scenario.capacity_ah)
        own_curve = ("--ocv", chemistry.write_ocv(folder / f"simulated_ocv_{seed}.csv"))
        yield Case("simulated, own slow curve", f"seed {seed}", data, own_curve, held_out=True)
        yield Case("simulated, another maker's curve as its own", f"seed {seed}", data, another_curve, held_out=True)
        yield Case("simulated, built-in model", f"seed {seed}", data, (), held_out=True)


def evaluate(case: Case, folder: Path) -> dict[str, Any]:
    """The smoother's row of scores.csv."""
    folder.mkdir(parents=True, exist_ok=True)
    log = case.data.write_parquet(folder / "log.parquet")
    flags = ("--capacity-ah", case.data.nominal_ah, "--estimators", "smoother", "--out", folder, *case.flags)
    with contextlib.redirect_stdout(io.StringIO()):
        if status := lfpcore(["evaluate", str(log), *map(str, flags)]):
            raise SystemExit(status)
    return pl.read_csv(folder / "scores.csv").row(0, named=True)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    cases = (*berkeley_cases(folder), *uccs_cases(folder), *borrowed_curve_cases(), *simulated_cases(folder))
    scores = pl.DataFrame(
        {"data": case.group, "case": case.name, "held_out": case.held_out} | evaluate(case, folder / str(number))
        for number, case in enumerate(cases)
    ).drop("pack_id", "estimator", "converged_s")
    summary = scores.group_by("data", "held_out", maintain_order=True).agg(
        pl.len().alias("logs"),
        pl.col("rmse_points").min().alias("best_rmse"),
        pl.col("rmse_points").max().alias("worst_rmse"),
        pl.col("coverage_pct").min().alias("least_coverage_pct"),
        pl.col("median_std_points").max().alias("widest_median_std"),
    )
    with pl.Config(
        tbl_formatting="MARKDOWN",
        tbl_hide_column_data_types=True,
        tbl_hide_dataframe_shape=True,
        tbl_rows=-1,
        tbl_cols=-1,
        tbl_width_chars=200,
        fmt_str_lengths=50,
    ):
        print(scores, summary, sep="\n\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
