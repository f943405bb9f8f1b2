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
WARM_UP_S = 240.0  # a pack's very first reports are counted back from this far in, so that they are not the bare guess

GAP_VARIANCE_PER_S = 0.15**2 / 3600  # an unseen hour may move SOC by some 15 points and half the current around it,
PARKED_VARIANCE_PER_S = 0.01**2 / 3600  # but seldom does if the string is at rest before and after it
PARKED_C = 0.05


class Ticks(NamedTuple):
    """Arrays are [tick] unless marked. A gap only ever opens a tick."""

    edges: Ints  # [tick + 1]: tick n holds rows edges[n] to edges[n + 1] - 1
    duration_s: Floats  # gaps left out
    gap_s: Floats
    gap_variance: Floats  # of SOC: what the gap is likely to hide, which is less than it may hide
    soc_step: Floats  # counted at the nominal capacity
    counted_soc: Floats  # [time], since the day began
    typical_v: Floats  # [time], the median of a few cells
    read: Bools  # [time], the current is known and some cell has a voltage
    reported: Ints  # [report], the tick from whose end each report is counted back
    slot: Ints  # where a kernel writes this tick's result. The last tick to write a slot is the one reported.

    @property
    def rows(self) -> Ints:
        """Each tick's last sample."""
        return self.edges[1:] - 1

    def results(self, cells: int, count: int) -> Floats:
        """Room for a kernel's results, as [result, slot, cell]."""
        return np.empty((count, self.slot[-1] + 1, cells))


def ticks_of(day: Day) -> Ticks:
    steps, model = day.steps, day.model
    typical_v = _typical_voltage(day.log.voltage_v)
    read = ~(np.isnan(typical_v) | steps.gap)
    edges, duration_s, gap_s = _divide(day.log.time_us, steps.duration_s, steps.gap, read)
    counted_soc = _count(steps.charge_ah, model.capacity_ah, model.coulombic_efficiency)
    starts, rows = edges[:-1], edges[1:] - 1

    around_a = np.maximum(np.abs(steps.current_a[np.maximum(starts - 1, 0)]), np.abs(steps.current_a[starts]))
    around_c = np.where(np.isnan(day.log.current_a[starts]), PARKED_C, around_a / model.capacity_ah)
    working_variance = GAP_VARIANCE_PER_S * gap_s + (0.5 * around_c * gap_s / 3600.0) ** 2
    gap_variance = np.where(around_c < PARKED_C, PARKED_VARIANCE_PER_S * gap_s, working_variance)
    reported = np.searchsorted(rows, day.report_rows)
    if steps.duration_s[0] == 0.0:
        warming = (np.cumsum(duration_s) <= WARM_UP_S) & (np.cumsum(gap_s) == 0.0)
        reported = np.maximum(reported, warming.sum() - 1)
    slot = np.searchsorted(reported[np.diff(reported, prepend=-1) > 0], np.arange(len(rows)))
    soc_step = np.diff(counted_soc[rows], prepend=0.0)
    return Ticks(edges, duration_s, gap_s, gap_variance, soc_step, counted_soc, typical_v, read, reported, slot)


@kernel
def tick_means(values: Floats, ticks: Ticks) -> Floats:
    """Of a [time] array, over the rows that have readings; NaN for a tick with none."""
    means = np.empty(len(ticks.slot))
    for tick in range(len(means)):
        total, count = 0.0, 0.0
        for row in range(ticks.edges[tick], ticks.edges[tick + 1]):
            if ticks.read[row]:
                total, count = total + values[row], count + 1.0
        means[tick] = total / count
    return means


@kernel
def _typical_voltage(voltage_v: Floats32) -> Floats:
    """The median of the first three cells with a reading, so that one faulty cell cannot sway it."""
    typical_v, found_v = np.empty(len(voltage_v)), np.empty(3)
    for row in range(len(voltage_v)):
        count, cell = 0, 0
        while count < 3 and cell < voltage_v.shape[1]:
            found_v[count] = voltage_v[row, cell]
            count, cell = count + (found_v[count] == found_v[count]), cell + 1
        a, b, c = found_v[0], found_v[1], found_v[2]
        typical_v[row] = max(min(a, b), min(max(a, b), c)) if count == 3 else 0.5 * (a + b) if count == 2 else a
    return typical_v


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
