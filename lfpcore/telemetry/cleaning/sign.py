"""Tell from the voltage what a positive current does."""

import numpy as np

from lfpcore.arrays import Bools
from lfpcore.medians import median
from lfpcore.telemetry.cleaning.mean_cell import (
    FEWEST_SAMPLES,
    HIGHEST_LFP_V,
    LARGEST_OFFSET_C_RATE,
    MeanCell,
    rough_quantile,
)
from lfpcore.telemetry.rest import RESTING_C_RATE

_LEAST_NOISE_V = 0.0005
_CLEAR_JUMP_V = 0.01
_CERTAIN_DRIFT_V = 0.1
_CLEAR_OF_NOISE = 6.0
_BELOW_PLATEAU_V, _PLATEAU_V, _ABOVE_PLATEAU_V = 3.27, 3.3, 3.45
_BLOCK_S, _LONG_BLOCK_S = 120, 600
_FOOT_OF_PLATEAU_V, _TOP_OF_PLATEAU_V = 3.2, 3.345
_MOST_V_PER_C_RATE, _RELAXATION_S = 0.4, 1800.0
_BEYOND_OFFSET_C_RATE, _TELLING_SOC, _DRIFT_V = 0.012, 0.03, 0.012
_WHOLE_DAY_S = 22.4 * 3600  # the shortest of the year, less a step


def current_sign(mean_cell: MeanCell, capacity_ah: float | None = None) -> int:
    """1 if a positive current charges, -1 if it discharges, and 0 if the samples cannot tell.

    There are two witnesses: the voltage jumps with a step of the current, and drifts with a lasting one.
    """
    if len(mean_cell.time_s) < FEWEST_SAMPLES or mean_cell.peak_a <= RESTING_C_RATE * (capacity_ah or 0):
        return 0
    agreement, steps, clear = _step_vote(mean_cell)
    certainty = abs(agreement) * np.sqrt(steps)  # in standard deviations of a fair coin
    if certainty > 10 and abs(agreement) > 0.8:
        return int(np.sign(agreement))
    drift_v, settles = _drift(mean_cell)
    sign = int(np.sign(drift_v))
    jumps_agree = certainty > 3.5 or (clear and abs(agreement) > 0.6 and abs(drift_v) > _CLEAR_JUMP_V)
    if agreement * sign > 0.2 and jumps_agree:
        return sign
    # A sensor's offset can turn a small current round, but not its steps.
    small = mean_cell.peak_a <= 2 * LARGEST_OFFSET_C_RATE * (capacity_ah or 0)
    contradicted = agreement * sign < 0 and (clear or small or certainty > 2)
    return sign if abs(drift_v) > _CERTAIN_DRIFT_V and not settles and not contradicted else 0


def is_one_way(mean_cell: MeanCell) -> bool:
    return (
        not len(mean_cell.current_a)
        or min(mean_cell.current_a.max(), -mean_cell.current_a.min()) <= 0.01 * mean_cell.peak_a
    )


def one_way_charge_ah(mean_cell: MeanCell, capacity_ah: float | None, before_ah: float) -> float:
    """What has flowed over the pack's days without the current once changing sign; NaN once it has.

    A gap starts the sum afresh, since a logger may see the drives and sleep through the charges.
    """
    if np.isnan(before_ah) or not is_one_way(mean_cell):
        return np.nan
    if not len(mean_cell.current_a) or mean_cell.segment[-1] or np.ptp(mean_cell.time_s) < _WHOLE_DAY_S:
        return 0.0
    beyond_offset = np.abs(mean_cell.current_a[1:]) > _BEYOND_OFFSET_C_RATE * (capacity_ah or np.inf)
    added_ah = float(np.diff(mean_cell.charge_ah)[beyond_offset].sum())
    return added_ah + before_ah if added_ah * before_ah >= 0 else np.nan


def is_unsigned(mean_cell: MeanCell, capacity_ah: float | None = None) -> bool:
    """The current never changes sign, yet the cells are charged at one time and discharged at another."""
    if len(mean_cell.current_a) < FEWEST_SAMPLES or not is_one_way(mean_cell):
        return False
    return _jumps_both_ways(mean_cell) or _fills_and_drains(mean_cell) or _drifts_both_ways(mean_cell, capacity_ah)


def _drifts_both_ways(mean_cell: MeanCell, capacity_ah: float | None) -> bool:
    """The day can be neither one charge, in which the OCV never falls, nor one discharge, in which it never rises.

    Under a charge the OCV is below the voltage, but by no more than the recent load can explain.
    """
    starts = np.flatnonzero(np.diff(mean_cell.time_s // _LONG_BLOCK_S + 1e6 * mean_cell.segment, prepend=-1))
    counts, time_s, segment = (
        np.diff(starts, append=len(mean_cell.time_s)),
        mean_cell.time_s[starts],
        mean_cell.segment[starts],
    )
    level_v, load_a = (np.add.reduceat(x, starts) / counts for x in (mean_cell.level_v, np.abs(mean_cell.current_a)))
    if not load_a.any():
        return False
    # With no capacity given, the day's load is taken to be a heavy one for a battery that is cycled daily.
    c_rate = load_a / (capacity_ah or max(5 * load_a.max(), abs(mean_cell.charge_ah[-1])))
    since_s = time_s - time_s[:, None]  # [earlier, later]
    follows = (since_s >= 0) & (segment == segment[:, None])
    unrelaxed_v = _MOST_V_PER_C_RATE * (c_rate[:, None] * np.exp(-np.abs(since_s) / _RELAXATION_S) * follows).max(
        axis=0
    )
    loaded = c_rate > _BEYOND_OFFSET_C_RATE
    moved = np.cumsum(c_rate * loaded * np.minimum(np.diff(time_s, prepend=0.0), 3600)) / 3600
    settled = time_s - time_s[np.searchsorted(segment, segment)] >= _RELAXATION_S  # an unseen load went before
    pairs = follows & settled[:, None] & loaded & (moved - moved[:, None] > _TELLING_SOC)
    # Off the plateau a resting cell relaxes for hours, so it proves no more than the plateau's edge.
    at_least_v = np.minimum(level_v - unrelaxed_v, _TOP_OF_PLATEAU_V) - _DRIFT_V - mean_cell.resolution_v
    at_most_v = np.maximum(level_v + unrelaxed_v, _FOOT_OF_PLATEAU_V) + _DRIFT_V + mean_cell.resolution_v
    return bool((pairs & (level_v < at_least_v[:, None])).any() and (pairs & (level_v > at_most_v[:, None])).any())


def _jumps_both_ways(mean_cell: MeanCell) -> bool:
    """Only steps from rest count, as an earlier load leaves the voltage moving."""
    rows = np.flatnonzero(np.abs(np.diff(mean_cell.current_a[2:-2])) > 0.2 * mean_cell.peak_a) + 3
    around = rows[:, None] + np.arange(-3, 3)  # [step, 6]: it lies in the middle
    before_a, after_a = mean_cell.current_a[around[:, :3]], mean_cell.current_a[around[:, 3:]]
    step_a = after_a[:, 0] - before_a[:, -1]
    steady = np.abs(before_a).max(axis=1, initial=0) + np.ptp(after_a, axis=1) < 0.2 * np.abs(step_a)
    steady &= mean_cell.segment[around[:, 0]] == mean_cell.segment[around[:, -1]]
    calm_v = np.abs(mean_cell.rise_v[around[:, 1]])
    jumps_v = mean_cell.rise_v[around[:, 2:5]].sum(axis=1)  # the voltage may answer a sample early or late
    ohms = (jumps_v / step_a)[steady & (np.abs(jumps_v) > _CLEAR_JUMP_V + _CLEAR_OF_NOISE * calm_v)]
    return len(ohms) > 0 and 0.2 <= float(np.mean(ohms > 0)) <= 0.8


def _fills_and_drains(mean_cell: MeanCell) -> bool:
    """The voltage crosses the plateau upwards and downwards, each time on a good share of the charge."""
    rows = mean_cell.longest_segment
    level_v, moved_ah = mean_cell.level_v[rows], np.abs(mean_cell.charge_ah[rows] - mean_cell.charge_ah[rows[0]])
    loaded = np.abs(mean_cell.current_a[rows]) > 0.1 * mean_cell.peak_a
    low, high = level_v < _BELOW_PLATEAU_V, level_v > _ABOVE_PLATEAU_V

    def leads(earlier: Bools, later: Bools) -> bool:
        return bool(earlier.any() and later.any() and moved_ah[later][-1] - moved_ah[earlier][0] > 0.2 * moved_ah[-1])

    return leads(low, high) and leads(high, low & loaded) and level_v.max() < HIGHEST_LFP_V


def _step_vote(mean_cell: MeanCell) -> tuple[float, int, bool]:
    """From -1 to 1, how the voltage follows large steps; their number; and whether its jumps stand out of the noise."""
    steps_a = mean_cell.current_a[1:] - mean_cell.current_a[:-1]
    if mean_cell.segment[-1]:
        steps_a *= mean_cell.segment[1:] == mean_cell.segment[:-1]
    sizes_a = np.abs(steps_a)
    rows = np.flatnonzero(sizes_a > max(0.25 * sizes_a.max(), 0.1 * mean_cell.peak_a))
    if not len(rows):
        return 0.0, 0, False
    jumps_v = mean_cell.rise_v[rows + 1] * np.sign(steps_a[rows])
    noise_v = max(rough_quantile(np.abs(mean_cell.rise_v), 0.5), _LEAST_NOISE_V)
    agreement = float(np.sign(jumps_v) @ sizes_a[rows] / sizes_a[rows].sum())
    return agreement, len(rows), bool(abs(median(jumps_v)) > _CLEAR_OF_NOISE * noise_v)


def _drift(mean_cell: MeanCell) -> tuple[float, bool]:
    """∫I dV over the largest I, and whether the voltage merely settles, as at rest under a sensor's offset.

    The resistance's share of the integral cancels; what is left, the OCV's and the relaxation's, is positive.
    """
    every = len(mean_cell.time_s) // 5000 + 1
    block = np.floor(mean_cell.time_s[::every] / _BLOCK_S)
    edges = np.concatenate([[0], every * (1 + (block[1:] != block[:-1]).nonzero()[0]), [len(mean_cell.time_s)]])
    starts, counts = edges[:-1], edges[1:] - edges[:-1]
    current_a, course_v = (
        np.add.reduceat(x, starts) / counts for x in (mean_cell.current_a, mean_cell.rise_v.cumsum())
    )
    joined = mean_cell.segment[starts[1:]] == mean_cell.segment[starts[:-1]]
    joined[:2] = False  # the day may begin in the recovery from an earlier load
    peak_a = np.abs(current_a).max()
    if peak_a == 0 or not joined.any():
        return 0.0, False
    drift_v = float(((current_a[1:] + current_a[:-1]) / 2 * (course_v[1:] - course_v[:-1]))[joined].sum() / peak_a)
    off_plateau_v = np.abs(mean_cell.level_v[starts] - _PLATEAU_V)
    return drift_v, bool(off_plateau_v[2:].max() < off_plateau_v[2] + _CERTAIN_DRIFT_V / 2)
