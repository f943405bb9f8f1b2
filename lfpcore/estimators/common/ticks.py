"""A day as ticks of half a minute. SOC moves slowly, so most methods correct it once a tick."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32, Ints
from lfpcore.estimators.interface import Day
from lfpcore.kernels import between, kernel, step
from lfpcore.telemetry.log import MICROSECONDS

TICK_S = 30
FEWEST_READINGS = 3  # at slow steps a tick lasts until it has this many rows of voltages,
LONGEST_TICK_S = 180  # or until it is this long
WARM_UP_S = 240.0  # a pack's very first reports are counted back from this far in, so that they are not the bare guess

OFFSET_SOC_PER_S = 0.001 / 3600  # a current sensor that is off by 0.001C loses 2.4 points a day
GAP_VARIANCE_PER_S = 0.15**2 / 3600  # an unseen hour may move SOC by some 15 points and half the current around it,
PARKED_VARIANCE_PER_S = 0.01**2 / 3600  # but seldom does if the string is at rest before and after it
PARKED_C = 0.05


class Ticks(NamedTuple):
    """Arrays are [tick] unless marked. A gap only ever opens a tick."""

    edges: Ints  # [tick + 1]: tick n holds rows edges[n] to edges[n + 1] - 1
    duration_s: Floats  # gaps left out
    gap_s: Floats
    gap_variance: Floats  # of SOC: what the gap is likely to hide, which is less than it may hide
    unseen_variance: Floats  # of SOC: the rest of what the gap may hide, and what the current did between samples
    soc_step: Floats  # counted at the nominal capacity
    resistance_factor: Floats  # for the temperature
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
    counted_soc, soc_step = _count(steps.charge_ah, edges, model.capacity_ah, model.coulombic_efficiency)
    gap_variance, unseen_variance = _unseen(
        edges, gap_s, steps.current_a, day.log.current_a, steps.charge_variance_ah2, model.capacity_ah
    )
    rows = edges[1:] - 1
    reported = rows.searchsorted(day.report_rows)
    if steps.duration_s[0] == 0.0:
        warming = (np.cumsum(duration_s) <= WARM_UP_S) & (np.cumsum(gap_s) == 0.0)
        reported = np.maximum(reported, warming.sum() - 1)
    closes = np.zeros(len(rows), np.int64)
    closes[reported] = 1
    return Ticks(
        edges=edges,
        duration_s=duration_s,
        gap_s=gap_s,
        gap_variance=gap_variance,
        unseen_variance=unseen_variance,
        soc_step=soc_step,
        resistance_factor=model.circuit.resistance_factor(steps.temperature_c[rows]),
        counted_soc=counted_soc,
        typical_v=typical_v,
        read=read,
        reported=reported,
        slot=closes.cumsum() - closes,
    )


@kernel
def tick_means(values: Floats, ticks: Ticks) -> Floats:
    """Each tick's mean of a [time] array, over the rows that have readings; NaN for a tick with none."""
    means = np.empty(len(ticks.slot))
    for tick in range(len(means)):
        total, count = 0.0, 0.0
        for row in between(ticks.edges[tick], ticks.edges[tick + 1]):
            value = values[row]
            total, count = total + (value if ticks.read[row] else 0.0), count + ticks.read[row]
        means[tick] = total / count
    return means


@kernel
def current_range(ticks: Ticks, current_a: Floats, recent_a: Floats) -> Floats:
    """The highest and the lowest current behind each tick's readings, as [2, tick]. Both include zero."""
    extremes_a = np.empty((2, len(ticks.slot)))
    for tick in range(len(ticks.slot)):
        highest_a, lowest_a, end = max(recent_a[tick], 0.0), min(recent_a[tick], 0.0), ticks.edges[tick + 1]
        for row in between(max(min(ticks.edges[tick], end - 2), 0), end):
            highest_a, lowest_a = max(highest_a, current_a[row]), min(lowest_a, current_a[row])
        extremes_a[0, tick], extremes_a[1, tick] = highest_a, lowest_a
    return extremes_a


@step
def two_readings(voltage_v: Floats32, first: int, last: int, cell: int) -> tuple[float, float]:
    """A tick's last two readings, lower first, or NaN: one corrupt reading must prove nothing.

    A tick of a single row, as a slow logger gives, borrows the row before it.
    """
    newer_v = np.nan
    for row in range(last, max(min(first, last - 1), 0) - 1, -1):
        reading_v = float(voltage_v[row, cell])
        if reading_v == reading_v:
            if newer_v == newer_v:
                return min(reading_v, newer_v), max(reading_v, newer_v)
            newer_v = reading_v
    return np.nan, np.nan


@kernel
def _typical_voltage(voltage_v: Floats32) -> Floats:
    """The median of the first three cells with a reading, so that one faulty cell cannot sway it."""
    typical_v, found_v = np.empty(len(voltage_v)), np.empty(3)
    for row in range(len(voltage_v)):
        if voltage_v.shape[1] >= 3:
            a, b, c = float(voltage_v[row, 0]), float(voltage_v[row, 1]), float(voltage_v[row, 2])
            if not np.isnan(a + b + c):  # as nearly always
                typical_v[row] = _middle_of(a, b, c)
                continue
        count, cell = 0, 0
        while count < 3 and cell < voltage_v.shape[1]:
            found_v[count] = voltage_v[row, cell]
            count, cell = count + (found_v[count] == found_v[count]), cell + 1
        a, b, c = found_v[0], found_v[1], found_v[2]
        typical_v[row] = _middle_of(a, b, c) if count == 3 else 0.5 * (a + b) if count == 2 else a
    return typical_v


@step
def _middle_of(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@kernel
def _count(charge_ah: Floats, edges: Ints, capacity_ah: float, efficiency: float) -> tuple[Floats, Floats]:
    """The SOC counted up to each sample, and within each tick."""
    counted_soc, soc_step, soc = np.empty(len(charge_ah)), np.empty(len(edges) - 1), 0.0
    for tick in range(len(soc_step)):
        opening_soc = soc
        for row in between(edges[tick], edges[tick + 1]):
            soc += charge_ah[row] / capacity_ah * (efficiency if charge_ah[row] > 0 else 1.0)
            counted_soc[row] = soc
        soc_step[tick] = soc - opening_soc
    return counted_soc, soc_step


@kernel
def _unseen(
    edges: Ints, gap_s: Floats, current_a: Floats, logged_a: Floats, charge_variance_ah2: Floats, capacity_ah: float
) -> tuple[Floats, Floats]:
    """Each tick's `gap_variance` and `unseen_variance`."""
    likely, unseen = np.empty(len(gap_s)), np.empty(len(gap_s))
    for tick in range(len(gap_s)):
        first, possible = edges[tick], GAP_VARIANCE_PER_S * gap_s[tick]
        around_c = max(abs(current_a[max(first - 1, 0)]), abs(current_a[first])) / capacity_ah
        around_c = around_c if logged_a[first] == logged_a[first] else PARKED_C
        working = possible + (0.5 * around_c * gap_s[tick] / 3600.0) ** 2
        likely[tick] = PARKED_VARIANCE_PER_S * gap_s[tick] if around_c < PARKED_C else working
        unseen[tick] = max(possible - likely[tick], 0.0)
        variance_ah2 = 0.0
        for row in between(first, edges[tick + 1]):
            variance_ah2 += charge_variance_ah2[row]
        unseen[tick] += variance_ah2 / capacity_ah**2
    return likely, unseen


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
