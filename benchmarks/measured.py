"""The public measurements under LFPCORE_DATA as logs with a reference SOC, in the product's sign and units."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.io import loadmat

from lfpcore.arrays import Floats
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.config.load import load_config
from lfpcore.estimators.state import State
from lfpcore.estimators.steps import steps_of
from lfpcore.telemetry.log import MICROSECONDS, PackLog
from lfpcore.telemetry.packs import read_packs

START_S = 1_767_225_600  # lab logs have no date; they start at midnight on 2026-01-01, UTC


@dataclass(frozen=True)
class Measured:
    log: PackLog
    soc: Floats  # [time], the reference
    nominal_ah: float

    def between(self, first_soc: float, last_soc: float) -> "Measured":
        """From where the reference first reaches one SOC to where it then first reaches the other."""
        progress = np.sign(last_soc - first_soc) * self.soc
        first, last = (np.sign(last_soc - first_soc) * soc for soc in (first_soc, last_soc))
        beyond = np.flatnonzero(progress >= last)
        return self.rows(slice(np.argmax(progress >= first), beyond[0] if len(beyond) else None))

    def rows(self, rows: slice) -> "Measured":
        return Measured(self.log.rows(rows), self.soc[rows], self.nominal_ah)

    def at_clock_of(self, hours_east: float) -> "Measured":
        """With a zone's wall clock as its UTC."""
        return replace(self, log=replace(self.log, time_us=self.log.time_us + round(hours_east * 3600 * MICROSECONDS)))

    def write_parquet(self, path: Path) -> Path:
        """As wide telemetry, with the reference in `reference_soc`."""
        log = self.log
        columns = {"current_a": log.current_a, "reference_soc": self.soc}
        columns |= {f"voltage_v_{cell_id}": log.voltage_v[:, i] for i, cell_id in enumerate(log.cell_ids)}
        if log.temperature_c is not None:
            columns["temperature_c"] = log.temperature_c
        timestamp = pl.Series(log.time_us).cast(pl.Datetime("us", "UTC"))
        pl.DataFrame(columns).with_columns(timestamp=timestamp, pack_id=pl.lit(log.pack_id)).write_parquet(path)
        return path


def data_folder() -> Path:
    if "LFPCORE_DATA" not in os.environ:
        raise SystemExit("Set LFPCORE_DATA to the folder of measured data (docs/data.md).")
    return Path(os.environ["LFPCORE_DATA"])


def matlab(relative_path: str) -> dict[str, Any]:
    return loadmat(data_folder() / relative_path, simplify_cells=True)


def one_cell(name: str, time_s: Floats, current_a: Floats, voltage_v: Floats, temperature_c: float) -> PackLog:
    return PackLog(
        pack_id=name,
        cell_ids=("1",),
        time_us=np.round((START_S + time_s - time_s[0]) * MICROSECONDS).astype(np.int64),
        current_a=np.array(current_a, dtype=np.float64),
        voltage_v=np.array(voltage_v, dtype=np.float32).reshape(-1, 1),
        temperature_c=np.full(len(time_s), float(temperature_c)),
    )


def berkeley(name: str) -> Measured:
    """`Long_flat_zone_data_25`, `Long_flat_zone_data_10` or `With_constant_current_25`."""
    test = matlab(f"berkeley/{name}_degree.mat")["battery_tests"]
    time_s = np.arange(len(test["VT"]), dtype=np.float64)
    return Measured(one_cell(name, time_s, -test["Current"], test["VT"], int(name[-2:])), test["SOC"], 1.2)


def uccs_drive(name: str) -> Measured:
    """A drive cycle from full, such as `20_P25`."""
    test = matlab(f"uccs/DYNdata/A002_DYN_{name}.mat")["DYNData"]
    drive, rest_of_it = test["script1"], test["script2"]
    out_ah = drive["disAh"] - drive["chgAh"]
    capacity_ah = out_ah[-1] + rest_of_it["disAh"][-1] - rest_of_it["chgAh"][-1]
    temperature_c = int(name[-2:]) * (-1 if name[-3] == "N" else 1)
    log = one_cell(name, drive["time"].astype(np.float64), -drive["current"], drive["voltage"], temperature_c)
    return Measured(log, 1.0 - out_ah / capacity_ah, 2.5)


def about_energy(name: str = "DriveCycle") -> Measured:
    """A run from full to 2.0 V. Capacity is that of the C/20 discharge."""

    def read(run: str) -> tuple[Floats, Floats, Floats, Floats]:
        table = pl.read_csv(data_folder() / f"about-energy/LFP_25degC_{run}.csv", infer_schema_length=None)
        time_s, current_a, voltage_v = table.unique("Time [s]", maintain_order=True).to_numpy().T
        step_ah = np.diff(time_s) * (current_a[1:] + current_a[:-1]) / 7200.0
        return time_s, current_a, voltage_v, np.append(0.0, np.cumsum(step_ah))

    time_s, current_a, voltage_v, charge_ah = read(name)
    capacity_ah = -read("Co20")[3][-1]
    return Measured(one_cell(name, time_s, current_a, voltage_v, 25), 1.0 + charge_ah / capacity_ah, 2.0)


def storage_site() -> list[Measured]:
    """The three strings, without their BMS's SOC. Each is emptied and then filled: that Ah count is the reference."""
    config = load_config(Path(__file__).parents[1] / "examples/storage-site.toml")
    strings = []
    for pack in read_packs(config.sources, config.fleet.timezone):
        log = replace(pack.log, bms_soc=None)
        charge_ah = np.cumsum(steps_of(log, State()).charge_ah)
        strings.append(Measured(log, (charge_ah - charge_ah.min()) / np.ptp(charge_ah), 250.0))
    return strings


def write_berkeley_ocv(path: Path) -> Path:
    curve = matlab("berkeley/Real_SOC_OCV_Curve.mat")
    columns = {"soc": curve["SOC_OCV"] / 100, "charge_v": curve["OCV_charge"], "discharge_v": curve["OCV_discharge"]}
    pl.DataFrame(columns).write_csv(path)
    return path


def write_uccs_ocv(path: Path) -> Path:
    """The 25 °C slow discharge and charge as they were measured, each over its own Ah."""
    test = matlab("uccs/OCVdata/A002_OCV_P25.mat")["OCVData"]

    def branch(script: dict[str, Floats], counter: str, soc: Floats) -> Floats:
        flowing = np.abs(script["current"]) > 0.01
        moved_ah = script[counter][flowing]
        return np.interp(soc, moved_ah / moved_ah[-1], script["voltage"][flowing])

    charge_v, discharge_v = branch(test["script3"], "chgAh", SOC_GRID), branch(test["script1"], "disAh", 1 - SOC_GRID)
    pl.DataFrame({"soc": SOC_GRID, "charge_v": charge_v, "discharge_v": discharge_v}).write_csv(path)
    return path
