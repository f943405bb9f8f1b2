"""Mask cell voltages that cannot be real. A cell that stays low or high is real, and is kept."""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32, Ints
from lfpcore.kernels import kernel, step
from lfpcore.telemetry.gaps import longest_step_s
from lfpcore.telemetry.log import LONGEST_STEP_S, MICROSECONDS

# Outside these lie only the codes for "missing": 0 V, 65.535 V, 7 V at start-up.
LOWEST_V, HIGHEST_V = 0.01, 5.0
STEP_V = 0.012  # more than noise, or the step of a coarse converter

_SPIKE_V = 0.25  # beyond both neighbours, and beyond what the current explains
_LONE_SPIKE_V = 0.5  # where there are neighbours on one side only
_TREND_V = 0.03
_RESISTANCE_MARGIN = 3.0  # a cell may have this many times the string's usual resistance, as it does near empty
_NEAR_US = int(LONGEST_STEP_S * MICROSECONDS)


@dataclass(frozen=True)
class Course:
    """What one pass over the voltages shows. Arrays are [time]."""

    cells: np.ndarray  # with a valid reading
    level_v: Floats  # their mean; NaN for none
    rise_v: Floats  # their mean change since each one's last reading
    changed: Floats32  # how many did change
    stepped: Floats32  # how many changed by over STEP_V
    jumped: Bools  # any changed by as much as a spike
    masked: int


def mask_out_of_range(voltage_v: Floats32) -> Course:
    tallies = np.empty((6, len(voltage_v)), np.float32)
    masked = _sweep(voltage_v, tallies)
    cells, sum_v, rise_v, changed, stepped, jumped = tallies
    with np.errstate(invalid="ignore"):
        level_v, mean_rise_v = np.divide(sum_v, cells, dtype=float), np.divide(rise_v, cells, dtype=float)
    return Course(cells.astype(np.int64), level_v, mean_rise_v, changed, stepped, jumped > 0, masked)


def mask_spikes(time_us: Ints, current_a: Floats, voltage_v: Floats32, course: Course) -> int:
    """Single samples that leave their neighbours with no cause in the current. Returns their number."""
    if not course.jumped.any():
        return 0
    rows = np.flatnonzero(course.cells)
    suspects = np.union1d(rows[:1], np.flatnonzero(course.jumped))
    current_a = np.nan_to_num(current_a)
    ohms = _RESISTANCE_MARGIN * _step_resistance(current_a[rows], course.rise_v[rows])
    return _mask_spikes(time_us, current_a, voltage_v, suspects, ohms, int(longest_step_s(time_us) * MICROSECONDS))


def _step_resistance(current_a: Floats, rise_v: Floats) -> float:
    """Roughly, from the largest steps of current. The voltage may answer a sample early or late."""
    steps_a = np.abs(np.diff(current_a, prepend=current_a[0]))
    if steps_a.max() == 0:
        return 0.0
    large = np.flatnonzero(steps_a > 0.3 * steps_a.max())
    answers_v = np.abs(rise_v)[np.clip(large[:, None] + np.arange(-1, 2), 0, len(rise_v) - 1)].max(axis=1)
    if steps_a.max() < 0.1 * np.abs(current_a).max():  # a steady current's noise
        return 0.0
    return float(np.median(answers_v / steps_a[large]))


@kernel
def _sweep(voltage_v: Floats32, tallies: Floats32) -> int:
    """tallies[:, time]: the cells with a reading, their sum and rise, and how many changed, stepped and jumped."""
    last_v = np.full(voltage_v.shape[1], np.nan, np.float32)
    masked, was_plain = 0, False
    for time in range(len(voltage_v)):
        if time and _tally_plain_row(voltage_v, time, tallies):
            was_plain = True
            continue
        for cell in range(len(last_v) * was_plain):
            last_v[cell] = voltage_v[time - 1, cell]
        masked, was_plain = masked + _tally_row(voltage_v, time, last_v, tallies), False
    return masked


@step
def _tally_plain_row(voltage_v: Floats32, time: int, tallies: Floats32) -> bool:
    """Whether every cell is near its reading in the row before, as nearly always. This loop vectorizes."""
    sum_v = sum_rise_v = changed = stepped = np.float32(0)
    plain = True
    for cell in range(voltage_v.shape[1]):
        value_v = voltage_v[time, cell]
        rise_v = value_v - voltage_v[time - 1, cell]
        plain &= _is_valid(value_v) & (abs(rise_v) <= np.float32(_SPIKE_V))
        sum_v, sum_rise_v = sum_v + value_v, sum_rise_v + rise_v
        changed, stepped = changed + np.float32(rise_v != 0), stepped + np.float32(abs(rise_v) > np.float32(STEP_V))
    tallies[0, time], tallies[1, time], tallies[2, time] = voltage_v.shape[1], sum_v, sum_rise_v
    tallies[3, time], tallies[4, time], tallies[5, time] = changed, stepped, 0
    return plain


@step
def _tally_row(voltage_v: Floats32, time: int, last_v: Floats32, tallies: Floats32) -> int:
    masked = cells = changed = stepped = jumped = 0
    sum_v = sum_rise_v = 0.0
    for cell in range(len(last_v)):
        value_v = voltage_v[time, cell]
        if _is_valid(value_v):
            rise_v = 0.0 if np.isnan(last_v[cell]) else value_v - last_v[cell]
            sum_v, sum_rise_v, changed = sum_v + value_v, sum_rise_v + rise_v, changed + (rise_v != 0)
            stepped, jumped = stepped + (abs(rise_v) > STEP_V), jumped + (abs(rise_v) > _SPIKE_V)
            cells, last_v[cell] = cells + 1, value_v
        elif not np.isnan(value_v):
            masked, voltage_v[time, cell] = masked + 1, np.nan
    tallies[0, time], tallies[1, time], tallies[2, time] = cells, sum_v, sum_rise_v
    tallies[3, time], tallies[4, time], tallies[5, time] = changed, stepped, jumped
    return masked


@step
def _is_valid(value_v: float) -> bool:
    return bool((value_v > np.float32(LOWEST_V)) & (value_v < np.float32(HIGHEST_V)))


@kernel
def _mask_spikes(
    time_us: Ints, current_a: Floats, voltage_v: Floats32, suspects: Ints, ohms: float, reach_us: int
) -> int:
    masked = 0
    for row in suspects:
        for cell in range(voltage_v.shape[1]):
            if not np.isnan(voltage_v[row, cell]) and _is_spike(
                time_us, current_a, voltage_v[:, cell], row, ohms, reach_us
            ):
                voltage_v[row, cell] = np.nan
                masked += 1
    return masked


@kernel
def _is_spike(time_us: Ints, current_a: Floats, cell_v: Floats32, row: int, ohms: float, reach_us: int) -> bool:
    before, after = _neighbour(time_us, cell_v, row, -1, reach_us), _neighbour(time_us, cell_v, row, 1, reach_us)
    earlier = _neighbour(time_us, cell_v, before, -1, reach_us)
    one, other, least_v = before, after, _SPIKE_V
    if before < 0 or after < 0:
        one, other = (after, _neighbour(time_us, cell_v, after, 1, reach_us)) if before < 0 else (before, earlier)
        least_v = _LONE_SPIKE_V
        if other < 0 or abs(cell_v[one] - cell_v[other]) > _TREND_V:
            return False
    side = 1.0 if cell_v[row] > cell_v[one] else -1.0
    excess_v = min(side * (cell_v[row] - cell_v[one]), side * (cell_v[row] - cell_v[other]))

    pulse_a = 0.0
    for lag in range(-1, 2):  # voltage and current may be logged a sample apart
        here_a = _at(current_a, row + lag)
        pulse_a = max(
            pulse_a, min(side * (here_a - _at(current_a, one + lag)), side * (here_a - _at(current_a, other + lag)))
        )
    # At the end of a charge or a discharge the voltage runs away, and comes back once the load is cut.
    running_away = earlier >= 0 and side * (cell_v[before] - cell_v[earlier]) > _TREND_V
    cut_off = after >= 0 and side * current_a[after] < 0.5 * side * current_a[before] and side * current_a[before] > 0
    if abs(time_us[one] - time_us[row]) > _NEAR_US:  # a slow log may show all of that in one sample
        driving_a = max(side * current_a[row], side * current_a[one])
        if driving_a > 0 and (after < 0 or side * current_a[after] < 0.8 * driving_a):
            return False
    return excess_v > least_v + ohms * pulse_a and not (running_away and cut_off)


@kernel
def _neighbour(time_us: Ints, cell_v: Floats32, row: int, direction: int, reach_us: int) -> int:
    """The nearest row with a reading; -1 for none, and for the neighbour of none."""
    other = row + direction
    while row >= 0 and 0 <= other < len(cell_v) and abs(time_us[other] - time_us[row]) <= reach_us:
        if not np.isnan(cell_v[other]):
            return other
        other += direction
    return -1


@step
def _at(values: Floats, row: int) -> float:
    return values[min(max(row, 0), len(values) - 1)]
