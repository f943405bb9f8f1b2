"""Where a day is cut into blocks: often where something happens, seldom at rest."""

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32, Ints
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.signals import CHARGE_AH, CURRENT_A, FIRST_LAG, LAGS_S, TIME_S
from lfpcore.kernels import between, kernel, step
from lfpcore.medians import median
from lfpcore.telemetry.log import MICROSECONDS

# A block ends when these add up to one.
_SOC_PER_BLOCK = 0.015
_SECONDS_PER_BLOCK = 1800.0
_C_RATE_PER_BLOCK = 0.4
_KNEE_V, _KNEE_PER_BLOCK = 0.05, 0.5  # 25 mV at the foot of a knee, and more as it steepens
_MOST_BLOCKS = 400  # a busier day gets longer blocks
_MINUTE_US = 60 * MICROSECONDS

_PLATEAU_SOC = 0.05, 0.95
_CHARGING_V = 0.02  # by which any charge lifts the plateau
_STEADY_C, _STEADY_SHARE = 0.02, 0.3  # a current that changes by less than the sum of these is steady
_OVERPOTENTIAL_V_PER_C = 0.15


def edges_of(day: Day, signals: Floats) -> Ints:
    """[block + 1] rows, from 0 to the day's length."""
    charge_v, discharge_v = day.model.ocv.branches(float(day.steps.temperature_c[0]))
    lowest, highest = _PLATEAU_SOC
    plateau_v = np.array(
        [np.interp(lowest, SOC_GRID, discharge_v), np.interp(highest, SOC_GRID, charge_v) + _CHARGING_V]
    )
    starts = (_merged_minutes(day, signals, plateau_v), _cut_offs(day, signals, plateau_v))
    is_edge = np.zeros(len(day.log.time_us) + 1, np.bool_)
    is_edge[np.concatenate(starts)] = is_edge[-1] = True
    return is_edge.nonzero()[0]


def _merged_minutes(day: Day, signals: Floats, plateau_v: Floats) -> Ints:
    """Whole minutes, merged until enough has happened. A gap always starts a block."""
    log = day.log
    starts, happened, at_gap = _minutes(
        log.time_us, day.steps.gap, log.current_a, log.voltage_v, signals, float(day.model.capacity_ah), plateau_v
    )
    block = np.floor(happened / max(1.0, happened[-1] / _MOST_BLOCKS))
    at_gap[0] = True
    at_gap[1:] |= block[1:] > block[:-1]
    return starts[at_gap]


@kernel
def _minutes(
    time_us: Ints,
    gap: Bools,
    logged_a: Floats,
    voltage_v: Floats32,
    signals: Floats,
    capacity_ah: float,
    plateau_v: Floats,
) -> tuple[Ints, Floats, Bools]:
    """Each minute's first row, how much has happened until then, and whether a gap begins or ends there."""
    starts, happened, at_gap = np.empty(len(gap), np.int64), np.zeros(len(gap)), np.empty(len(gap), np.bool_)
    minutes, first, last_c_rate, last_knee = 0, 0, 0.0, 0.0
    while first < len(gap):
        end, next_minute_us = first + 1, (time_us[first] // _MINUTE_US + 1) * _MINUTE_US
        while end < len(gap) and time_us[end] < next_minute_us:
            if gap[end] and _is_gap_edge(gap, logged_a, end):
                break
            end += 1
        c_rate, total_v, readings, rows = 0.0, 0.0, 0, between(first, end)
        for row in rows:
            c_rate += signals[CURRENT_A, row] / ((end - first) * capacity_ah)
        for cell in range(0, voltage_v.shape[1], max(1, voltage_v.shape[1] // 3)):  # a few are enough
            for row in rows:
                read = not np.isnan(voltage_v[row, cell])
                total_v, readings = total_v + (voltage_v[row, cell] if read else 0.0), readings + read
        knee = last_knee
        if readings:
            mean_v = total_v / readings
            knee = np.arcsinh((mean_v - min(max(mean_v, plateau_v[0]), plateau_v[1])) / _KNEE_V)
        if minutes:
            before = starts[minutes - 1]
            happened[minutes] = (
                happened[minutes - 1]
                + abs(signals[CHARGE_AH, first] - signals[CHARGE_AH, before]) / (_SOC_PER_BLOCK * capacity_ah)
                + min((signals[TIME_S, first] - signals[TIME_S, before]) / _SECONDS_PER_BLOCK, 1.0)
                + min(abs(c_rate - last_c_rate) / _C_RATE_PER_BLOCK, 1.0)
                + min(abs(knee - last_knee) / _KNEE_PER_BLOCK, 2.0)
            )
        starts[minutes], at_gap[minutes] = first, _is_gap_edge(gap, logged_a, first)
        minutes, first, last_c_rate, last_knee = minutes + 1, end, c_rate, knee
    return starts[:minutes], happened[:minutes], at_gap[:minutes]


@step
def _is_gap_edge(gap: Bools, logged_a: Floats, row: int) -> bool:
    return gap[row] and (not np.isnan(logged_a[row]) or (row > 0 and not gap[row - 1]))


def _cut_offs(day: Day, signals: Floats, plateau_v: Floats) -> Ints:
    """The last reading of a steady current, if it is on a knee, is a block of its own: it may be an anchor."""
    current_a, capacity_ah = signals[CURRENT_A], day.model.capacity_ah
    rows = _ends_of_steady_currents(current_a, signals[FIRST_LAG], float(capacity_ah))
    read = np.maximum(rows - np.isnan(day.log.voltage_v[rows]).all(axis=1), 0)  # voltage may be logged less often
    overpotential_v = _OVERPOTENTIAL_V_PER_C * np.minimum(np.abs(current_a[rows]) / capacity_ah, 1.0)
    voltage_v = day.log.voltage_v[read]
    ending_v = np.where(current_a[rows] > 0.0, np.fmax.reduce(voltage_v, axis=1), median(voltage_v))
    chosen = np.fmax(ending_v - plateau_v[1], plateau_v[0] - ending_v) > overpotential_v
    chosen[1:] &= signals[TIME_S, rows[1:]] - signals[TIME_S, rows[:-1]] > LAGS_S[0]
    return np.concatenate([read[chosen], rows[chosen] + 1])[:_MOST_BLOCKS]


@kernel
def _ends_of_steady_currents(current_a: Floats, lagged_a: Floats, capacity_ah: float) -> Ints:
    rows, count = np.empty(len(current_a), np.int64), 0
    for row in range(len(current_a)):
        tolerance_a = _STEADY_C * capacity_ah + _STEADY_SHARE * abs(current_a[row])
        ends = row + 1 == len(current_a) or abs(current_a[row + 1] - current_a[row]) > tolerance_a
        if ends and abs(current_a[row] - lagged_a[row]) < tolerance_a:
            rows[count], count = row, count + 1
    return rows[:count]
