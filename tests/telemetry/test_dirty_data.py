"""One pack is soiled in each way that operators report, and all go through one run beside the clean one."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from lfpcore.cli.main import main
from tests.telemetry.samples import CAPACITY_AH, VOLTAGES, as_long, query, run_arguments, simulated

ROW, TIME = pl.int_range(pl.len()), pl.col("timestamp")
ROWS_A_DAY, ROWS_AN_HOUR = 2880, 120
NOON, NIGHT = ROWS_A_DAY + 11 * ROWS_AN_HOUR, ROWS_A_DAY + 2 * ROWS_AN_HOUR  # of the second day
CELL_FAULTS = ["self_discharge", "degradation", "aging", "imbalance", "high_resistance", "voltage_sensor"]
AUTUMN, SPRING = date(2025, 10, 25), date(2025, 3, 29)


def where(rows, **values):
    return lambda frame: frame.with_columns(
        pl.when(rows).then(value).otherwise(name).alias(name) for name, value in values.items()
    )


def during(first, count):
    return ROW.is_between(first, first + count - 1)


def frozen(first, count):
    held = pl.exclude("timestamp", "pack_id")
    return lambda frame: frame.with_columns(pl.when(during(first, count)).then(held.get(first)).otherwise(held))


def balanced(with_flags):
    """Cell 4 bleeds for ten minutes in every twenty, through a night and a noon."""
    bleeding = (during(NIGHT, 3 * ROWS_AN_HOUR) | during(NOON, 3 * ROWS_AN_HOUR)) & (ROW % 40 < 20)
    shifted = where(bleeding, voltage_v_3=pl.col("voltage_v_3") + 0.018, voltage_v_5=pl.col("voltage_v_5") + 0.015)
    return lambda frame: shifted(frame).with_columns(**({"balancing_4": bleeding} if with_flags else {}))


def with_conflicts(frame):
    wrong = frame[NOON : NOON + 400 : 20].with_columns(pl.col("voltage_v_2") + 0.05, pl.col("current_a") + 30)
    return pl.concat([frame, wrong])


# The way to soil, and the problem that must be counted.
CASES = {
    "65535": (where(ROW % 50 == 7, voltage_v_2=65535.0), "out_of_range"),
    "65.535": (where(during(NOON, 60), voltage_v_2=65.535), "out_of_range"),
    "0 V": (where(ROW % 97 == 3, voltage_v_1=0.0, voltage_v_8=0.0), "out_of_range"),
    "current 65535": (where(ROW % 211 == 3, current_a=65535.0), "out_of_range"),
    "255 C": (where(ROW % 5 == 0, temperature_c=255.0), "out_of_range"),
    "7 V at start-up": (
        lambda f: f.with_columns(pl.when(ROW < 3).then(7.0).otherwise(VOLTAGES).name.keep()),
        "out_of_range",
    ),
    "nulls": (where(ROW % 31 == 5, voltage_v_3=None, current_a=None, temperature_c=None), "missing_values"),
    "BMS SOC of 3,200 %": (where(ROW % 100 == 9, bms_soc=32.0), "out_of_range"),
    "spikes": (where(ROW % 700 == 350, voltage_v_5=2.1), "spike"),
    "repeated": (
        lambda frame: pl.concat([frame, frame[2000:5000]]).sample(fraction=1, shuffle=True, seed=1),
        "repeated_rows",
    ),
    "repeated long": (lambda frame: as_long(pl.concat([frame, frame[::3]])), "repeated_rows"),
    "conflicts": (with_conflicts, "conflicting_rows"),
    "frozen at rest": (frozen(NIGHT, ROWS_AN_HOUR), "frozen"),
    "frozen under load": (frozen(NOON, ROWS_AN_HOUR // 4), "frozen"),
    "clock at 1970": (
        where(during(NOON, 8), timestamp=pl.from_epoch(30 * (ROW - NOON)).dt.replace_time_zone("UTC")),
        "wrong_clock",
    ),
    "clock far ahead": (where(during(NOON, 8), timestamp=TIME + timedelta(days=3650)), "wrong_clock"),
    "clock months ahead": (where(during(NIGHT, 60), timestamp=TIME + timedelta(days=100)), "wrong_clock"),
    "BMS SOC jumps": (where(during(NOON, 300), bms_soc=(pl.col("bms_soc") - 0.25).clip(0)), "bms_soc_jump"),
    "balancing": (balanced(with_flags=True), "balancing"),
    "balancing unreported": (balanced(with_flags=False), "balancing"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dirty")
    (inbox := folder / "inbox").mkdir()
    stays_low = where(ROW >= NIGHT, voltage_v_5=2.1)
    soilings = {name: soil for name, (soil, _) in CASES.items()} | {"clean": pl.DataFrame.clone, "low": stays_low}
    for number, (name, soil) in enumerate(soilings.items()):
        soil(simulated()).with_columns(pack_id=pl.lit(name)).write_parquet(inbox / f"{number}.parquet")
    assert main(["run", str(inbox), "--capacity-ah", str(CAPACITY_AH), *run_arguments(folder)]) == 0
    return folder


def test_clean_data_has_no_problem_and_no_fault(folder):
    assert query(folder, "FROM data_quality WHERE pack_id = 'clean' AND outcome != 'noted'").is_empty()
    assert query(folder, "FROM flags WHERE pack_id = 'clean'").filter(pl.col("kind").is_in(CELL_FAULTS)).is_empty()


@pytest.mark.parametrize("case", CASES)
def test_it_is_counted(folder, case):
    found = query(folder, "FROM data_quality").filter(pack_id=case, problem=CASES[case][1])
    assert found["samples"].sum() > 0


@pytest.mark.parametrize("case", CASES)
def test_it_raises_no_cell_fault(folder, case):
    assert query(folder, "FROM flags").filter(pl.col("kind").is_in(CELL_FAULTS), pack_id=case).is_empty()


@pytest.mark.parametrize("case", CASES)
def test_it_moves_soc_by_under_half_a_point(folder, case):
    history = query(folder, "FROM soc_history WHERE estimator = 'smoother'")
    pairs = history.filter(pack_id=case).join(history.filter(pack_id="clean"), on=["cell_id", "timestamp"])
    assert pairs.height > 0.95 * history.filter(pack_id="clean").height
    assert (pairs["soc"] - pairs["soc_right"]).abs().max() < 0.005


def test_bms_soc_is_never_used_for_capacity(folder):
    health = query(folder, "FROM cell_health ORDER BY ALL")
    jumping, clean = (health.filter(pack_id=name)["capacity_ah"].to_numpy() for name in ("BMS SOC jumps", "clean"))
    np.testing.assert_array_equal(jumping, clean)


def test_a_cell_that_stays_low_is_kept_and_flagged(folder):
    assert query(folder, "FROM data_quality WHERE pack_id = 'low' AND outcome != 'noted'").is_empty()
    assert "5" in query(folder, "FROM flags WHERE pack_id = 'low'")["cell_id"]


@pytest.mark.parametrize("start", [AUTUMN, SPRING])
def test_a_change_of_summer_time_changes_nothing(tmp_path, start):
    utc = simulated(start=start, days=2)
    utc.write_parquet(tmp_path / "utc.parquet")
    wall_clock = TIME.dt.convert_time_zone("Europe/Berlin").dt.strftime("%Y-%m-%d %H:%M:%S")
    utc.with_columns(timestamp=wall_clock, pack_id=pl.lit("local")).write_csv(tmp_path / "local.csv")
    (tmp_path / "fleet.toml").write_text('[[sources]]\npath = "."\ntimezone = "Europe/Berlin"\n')

    flags = ["--config", str(tmp_path / "fleet.toml"), "--capacity-ah", str(CAPACITY_AH)]
    assert main(["run", *flags, *run_arguments(tmp_path)]) == 0

    history = query(tmp_path, "FROM soc_history ORDER BY ALL")
    assert history.filter(pack_id="local").drop("pack_id").equals(history.filter(pack_id="A").drop("pack_id"))
    moved = query(tmp_path, "FROM data_quality WHERE problem = 'repeated_hour'")["samples"].sum()
    assert moved == (ROWS_AN_HOUR if start == AUTUMN else 0)
