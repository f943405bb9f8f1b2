"""What every measurement of health starts from, and what each gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.interface import Day, Estimate
from lfpcore.estimators.smoother import SmootherEstimate
from lfpcore.estimators.state import State
from lfpcore.telemetry.log import MICROSECONDS

Columns = dict[str, Any]  # named as in schemas/stored/; NaN and None become NULL

SECONDS_PER_DAY = 86_400.0


class Findings(NamedTuple):
    cells: Columns  # each [cell], or one value for all
    pack: Columns  # each one value
    state: State


@dataclass(frozen=True)
class Evidence:
    day: Day
    smoothed: SmootherEstimate
    counted: Estimate
    saved: State  # health's own, from the day before

    @property
    def cells(self) -> int:
        return len(self.day.log.cell_ids)

    @property
    def now_s(self) -> float:
        return float(self.day.steps.state.pack["time_s"])

    @cached_property
    def unknown(self) -> Floats:
        return np.full(self.cells, np.nan)

    @cached_property
    def elapsed_days(self) -> float:
        return float(self.now_s - self.saved.of_pack("time_s", self.now_s)) / SECONDS_PER_DAY

    @cached_property
    def throughput_ah(self) -> float:
        return float(np.abs(self.day.steps.charge_ah).sum())

    @cached_property
    def cycles_today(self) -> float:
        return 0.5 * self.throughput_ah / self.day.model.capacity_ah

    @cached_property
    def pack_cycles(self) -> float:
        return float(self.saved.of_pack("cycles", 0.0)) + self.cycles_today

    @cached_property
    def cell_cycles(self) -> Floats:
        return self.saved.of_cells("cycles", np.zeros(self.cells)) + self.cycles_today

    @cached_property
    def capacity_ah(self) -> float:
        """The median cell's; NaN until it has been measured."""
        string = self.smoothed.string
        return string.capacity_ah if string.capacity_measured else np.nan

    @cached_property
    def bms_soc(self) -> Floats:
        """[report]. The BMS may write on other rows than the voltages, so a reading up to a minute old will do."""
        log, rows = self.day.log, self.day.report_rows
        if log.bms_soc is None or not (read := np.isfinite(log.bms_soc)).any():
            return np.full(len(rows), np.nan)
        if read[rows].all():
            return log.bms_soc[rows]
        latest = np.flatnonzero(read)[np.maximum(read.cumsum()[rows] - 1, 0)]
        recent = np.abs(log.time_us[rows] - log.time_us[latest]) <= 60 * MICROSECONDS
        return np.where(recent, log.bms_soc[latest], np.nan)

    @property
    def state(self) -> State:
        pack = {"time_s": self.now_s, "cycles": self.pack_cycles}
        return State({name: np.array(value) for name, value in pack.items()}, {"cycles": self.cell_cycles})
