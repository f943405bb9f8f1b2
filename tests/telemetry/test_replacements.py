"""A new cell, from the side of the user who has to tell fleet.toml of it."""

import polars as pl
import pytest

from lfpcore.cli.main import main
from lfpcore.simulation.faults import Fault
from tests.telemetry.samples import FORMS, query, run_arguments, simulated, written

CHANGE = pl.col("timestamp").dt.day() >= 19
SETTINGS = '[cell_types.default]\ncapacity_ah = 280\n[[sources]]\npath = "log.parquet"\n'


def replaced():
    faults = (Fault("capacity_step", cell=2, day=-1, size=0.1), Fault("replacement", cell=2, day=6, size=0.05))
    return simulated(days=10, step_s=60.0, faults=faults)


def swapped():
    frame = simulated(days=10, step_s=60.0, faults=(Fault("offset", cell=2, day=-1, size=0.05),))
    return frame.with_columns(
        voltage_v_3=pl.when(CHANGE).then("voltage_v_6").otherwise("voltage_v_3"),
        voltage_v_6=pl.when(CHANGE).then("voltage_v_3").otherwise("voltage_v_6"),
    )


@pytest.mark.parametrize(("telemetry", "cells"), [(replaced, ["3"]), (swapped, ["3", "6"])])
def test_a_sudden_change_is_pointed_out_until_fleet_toml_explains_it(tmp_path, telemetry, cells):
    written(tmp_path, FORMS["plain.parquet"](telemetry()), "log.parquet")
    command = ["run", "--config", str(written(tmp_path, SETTINGS, "fleet.toml")), *run_arguments(tmp_path)]
    assert main(command) == 0
    notes = query(tmp_path, "FROM data_quality WHERE problem = 'sudden_change' ORDER BY day")
    assert notes["day"][0].day in (19, 20)
    assert "fleet.toml" in notes["detail"][0]

    entries = ", ".join(f'{{ cell_id = "{cell}", day = 2026-01-19 }}' for cell in cells)
    written(tmp_path, f"{SETTINGS}[packs.A]\nreplacements = [{entries}]\n", "fleet.toml")
    assert main(command) == 0
    assert query(tmp_path, "FROM data_quality WHERE problem = 'sudden_change'").is_empty()
    assert query(tmp_path, "FROM flags WHERE active AND cell_id IS NOT NULL AND kind != 'imbalance'").is_empty()
