"""A day as ticks of half a minute. SOC moves slowly, so most methods correct it once a tick."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32, Ints
from lfpcore.estimators.interface import Day
from lfpcore.kernels import kernel
from lfpcore.telemetry.log import MICROSECONDS

TICK_S = 30
FEWEST_READINGS = 3  # at slow steps a tick lasts until it has this many rows of voltages,
LONGEST_TICK_S = 180  # or until it is this long
GAP_VARIANCE_PER_S = 0.15**2 / 3600  # an unseen hour moves SOC by some 15 points


class Ticks(NamedTuple):
    """Arrays are [tick] unless marked. A gap only ever opens a tick."""

    edges: Ints  # [tick + 1]: tick n holds rows edges[n] to edges[n + 1] - 1
    duration_s: Floats  # gaps left out
    gap_s: Floats
    soc_step: Floats  # counted at the nominal capacity
    counted_soc: Floats  # [time], since the day began
    read: Bools  # [time], the current is known and some cell has a voltage
    slot: Ints  # where a kernel writes this tick's result. The last tick to write a slot is the one reported.

    @property
    def rows(self) -> Ints:
        """Each tick's last sample."""
        return self.edges[1:] - 1

    def results(self, cells: int, count: int) -> Floats:
        """Room for a kernel's results, as [result, slot, cell]."""
        return np.empty((count, self.slot[-1] + 1, cells))

    def reported(self, report_rows: Ints) -> tuple[Ints, Floats]:
        """For each report, the slot of its tick, and the SOC counted from the report to that tick's end."""
        tick = np.searchsorted(self.rows, report_rows)
        return self.slot[tick], self.counted_soc[self.rows[tick]] - self.counted_soc[report_rows]


def ticks_of(day: Day) -> Ticks:
    steps, model = day.steps, day.model
    read = _any_reading(day.log.voltage_v) & ~steps.gap
    edges, duration_s, gap_s = _divide(day.log.time_us, steps.duration_s, steps.gap, read)
    counted_soc = _count(steps.charge_ah, model.capacity_ah, model.coulombic_efficiency)
    rows = edges[1:] - 1
    reported_ticks = np.unique(np.searchsorted(rows, day.report_rows))
    slot = np.searchsorted(reported_ticks, np.arange(len(rows)))
    return Ticks(edges, duration_s, gap_s, np.diff(counted_soc[rows], prepend=0.0), counted_soc, read, slot)


@kernel
def _any_reading(voltage_v: Floats32) -> Bools:
    found = np.empty(len(voltage_v), np.bool_)
    for row in range(len(voltage_v)):
        cell = 0
        while cell < voltage_v.shape[1] and np.isnan(voltage_v[row, cell]):
            cell += 1
        found[row] = cell < voltage_v.shape[1]
    return found


@kernel
def _count(charge_ah: Floats, capacity_ah: float, efficiency: float) -> Floats:
    counted_soc, soc = np.empty(len(charge_ah)), 0.0
    for row in range(len(charge_ah)):
        soc += charge_ah[row] / capacity_ah * (efficiency if charge_ah[row] > 0 else 1.0)
        counted_soc[row] = soc
    return counted_soc


@kernel
def _divide(time_us: Ints, step_s: Floats, gap: Bools, read: Bools) -> tuple[Ints, Floats, Floats]:
    """Ticks end on the clock's half minutes, so midnight cuts none short."""
    rows, tick_us = len(time_us), TICK_S * MICROSECONDS
    edges, duration_s, gap_s = np.empty(rows + 1, np.int64), np.empty(rows), np.empty(rows)
    edges[0], tick, readings, seen_s, unseen_s = 0, 0, 0, 0.0, 0.0
    for row in range(rows):
        readings += read[row]
        seen_s += 0.0 if gap[row] else step_s[row]
        unseen_s += step_s[row] if gap[row] else 0.0
        complete = (readings >= FEWEST_READINGS and seen_s >= 0.5 * TICK_S) or seen_s + unseen_s >= LONGEST_TICK_S
        if (
            row == rows - 1
            or (gap[row + 1] and not gap[row])
            or (complete and time_us[row + 1] // tick_us > time_us[row] // tick_us)
        ):
            edges[tick + 1], duration_s[tick], gap_s[tick] = row + 1, seen_s, unseen_s
            tick, readings, seen_s, unseen_s = tick + 1, 0, 0.0, 0.0
    return edges[: tick + 1], duration_s[:tick], gap_s[:tick]
