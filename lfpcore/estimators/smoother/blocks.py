"""Samples to blocks: the only part of the smoother whose cost grows with the sampling rate."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32, Ints
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.fits import Blocks
from lfpcore.estimators.smoother.gaps import gaps_of
from lfpcore.estimators.smoother.siblings import median
from lfpcore.estimators.state import State
from lfpcore.kernels import kernel
from lfpcore.telemetry.log import MICROSECONDS

LAGS_S = (30.0, 300.0, 3000.0)  # charge transfer, diffusion, and the slow relaxation of a rest

# A block ends when these add up to one, so blocks are short where something happens.
_SOC_PER_BLOCK = 0.015
_SECONDS_PER_BLOCK = 1800.0
_C_RATE_PER_BLOCK = 0.4
_KNEE_V, _KNEE_PER_BLOCK = 0.05, 0.5  # 25 mV at the foot of a knee, and more as it steepens
_MOST_BLOCKS = 400  # a busier day gets longer blocks

_LONG_STEP_S, _UNDONE_SHARE = 15.0, 0.4
_FIRST_LAGGED_SHARE = np.array([1.0, 0.7, 0.35])  # the first current has probably flowed for minutes, not for hours
_STEADY_C, _STEADY_SHARE = 0.02, 0.3  # a current that changes by less than the sum of these is steady
_OVERPOTENTIAL_V_PER_C = 0.15


class _Means(NamedTuple):
    voltage_v: Floats  # [block, cell]
    shared: Floats  # [block, signal], over the samples that have a voltage


def blocks_of(day: Day, state: State) -> Blocks:
    log, steps = day.log, day.steps
    lagged_a = state.of_pack("lagged_current_a", steps.current_a[0] * _FIRST_LAGGED_SHARE)
    signals = np.empty((len(log.time_us), 4 + len(LAGS_S)))
    signals[:, 0] = log.time_us / MICROSECONDS
    signals[:, 1] = steps.current_a
    signals[:, 2] = steps.temperature_c
    signals[:, 3] = row_charge_ah = np.cumsum(
        np.where(steps.charge_ah > 0, day.model.coulombic_efficiency, 1.0) * steps.charge_ah
    )
    _low_pass(steps.current_a, steps.duration_s, steps.gap, np.array(LAGS_S), lagged_a, signals[:, 4:])

    edges = _edges(day, signals)
    voltage_v, shared = _means(log.voltage_v, signals, edges)
    known_s = np.where(steps.gap, 0.0, steps.duration_s)
    first_rows, gaps = edges[:-1], gaps_of(day, state)
    return Blocks(
        edges=edges,
        time_s=shared[:, 0],
        duration_s=np.add.reduceat(known_s, first_rows),
        after_gap=np.logical_or.reduceat(steps.gap, first_rows),
        current_a=shared[:, 1],
        lagged_current_a=np.ascontiguousarray(shared[:, 4:]),
        temperature_c=shared[:, 2],
        voltage_v=voltage_v,
        median_v=median(voltage_v),
        charge_ah=shared[:, 3],
        row_charge_ah=row_charge_ah,
        count_variance_ah2=np.add.reduceat(_count_variance_ah2(steps.current_a, known_s), first_rows),
        gap_s=np.add.reduceat(steps.duration_s - known_s, first_rows),
        gap_std=np.add.reduceat(gaps.soc_std, first_rows),
        current_known=np.logical_or.reduceat(~steps.gap | ~np.isnan(log.current_a), first_rows),
        idle=~np.logical_or.reduceat(steps.current_a != 0.0, first_rows),
        state=State({"lagged_current_a": lagged_a} | gaps.state),
    )


def _count_variance_ah2(current_a: Floats, duration_s: Floats) -> Floats:
    """What each step's charge may be off by.

    A lone change comes at an unknown moment within the step. At long steps, one that the next sample undoes shows a
    load that is quicker than the logger, whose samples then say little of what flowed between them.
    """
    change_ah = np.diff(current_a, prepend=current_a[0]) * duration_s / 3600.0
    variance = change_ah**2 / 12.0
    slow = np.flatnonzero(duration_s[1:] > _LONG_STEP_S)
    variance[slow + 1] -= _UNDONE_SHARE * np.minimum(change_ah[slow] * change_ah[slow + 1], 0.0)
    return variance


def _edges(day: Day, signals: Floats) -> Ints:
    """Whole minutes, merged until enough has happened. A gap always starts a block."""
    log, gap = day.log, day.steps.gap
    gap_edge = gap & ~np.isnan(log.current_a)
    gap_edge[1:] |= gap[1:] & ~gap[:-1]
    minute = log.time_us // (60 * MICROSECONDS)
    starts = np.flatnonzero((np.diff(minute, prepend=minute[0] - 1) > 0) | gap_edge)

    counts = np.diff(starts, append=len(minute))
    c_rate = np.add.reduceat(signals[:, 1], starts) / counts / day.model.capacity_ah
    some_cells_v = np.add.reduceat(log.voltage_v[:, :: max(1, len(log.cell_ids) // 3)], starts) / counts[:, None]
    voltage_v = median(some_cells_v)
    on_knee_v = _beyond_plateau_v(day, voltage_v)
    happened = (
        np.abs(np.diff(signals[starts, 3])) / (_SOC_PER_BLOCK * day.model.capacity_ah)
        + np.minimum(np.diff(signals[starts, 0]) / _SECONDS_PER_BLOCK, 1.0)
        + np.minimum(np.abs(np.diff(c_rate)) / _C_RATE_PER_BLOCK, 1.0)
        + np.minimum(np.abs(np.diff(np.arcsinh(on_knee_v / _KNEE_V))) / _KNEE_PER_BLOCK, 2.0)
    )
    block = np.floor(np.cumsum(np.append(0.0, happened)) / max(1.0, happened.sum() / _MOST_BLOCKS))
    edges = starts[(np.diff(block, prepend=-1.0) > 0) | gap_edge[starts]]
    return np.unique(np.concatenate([edges, _cut_off_edges(day, signals), [len(minute)]]))


def _cut_off_edges(day: Day, signals: Floats) -> Ints:
    """The last reading of a steady current, if it is on a knee, is a block of its own: it may be an anchor."""
    c_rate, recent_c_rate = signals[:, 1] / day.model.capacity_ah, signals[:, 4] / day.model.capacity_ah
    tolerance = _STEADY_C + _STEADY_SHARE * np.abs(c_rate)
    rows = np.flatnonzero(np.append(np.abs(np.diff(c_rate)) > tolerance[:-1], True))
    rows = rows[np.abs(c_rate[rows] - recent_c_rate[rows]) < tolerance[rows]]
    read = np.maximum(rows - np.isnan(day.log.voltage_v[rows]).all(axis=1), 0)  # voltage may be logged less often
    beyond_v = np.abs(_beyond_plateau_v(day, median(day.log.voltage_v[read])))
    on_knee = (beyond_v > _OVERPOTENTIAL_V_PER_C * np.minimum(np.abs(c_rate[rows]), 1.0)) & (
        np.diff(signals[rows, 0], prepend=-np.inf) > 30
    )
    return np.concatenate([read[on_knee], rows[on_knee] + 1])[:_MOST_BLOCKS]


def _beyond_plateau_v(day: Day, voltage_v: Floats) -> Floats:
    charge_v, discharge_v = day.model.ocv.branches(float(day.steps.temperature_c[0]))
    plateau_v = np.interp(0.05, SOC_GRID, discharge_v), np.interp(0.95, SOC_GRID, charge_v) + 0.02
    return np.nan_to_num(voltage_v - np.clip(voltage_v, *plateau_v))


def _means(voltage_v: Floats32, signals: Floats, edges: Ints) -> _Means:
    blocks = len(edges) - 1
    means = _Means(np.zeros((blocks, voltage_v.shape[1])), np.zeros((blocks, signals.shape[1])))
    _sum_rows(voltage_v, edges, means.voltage_v)
    counts = np.diff(edges)[:, None]
    means.voltage_v[:] /= counts
    means.shared[:] = np.add.reduceat(signals, edges[:-1]) / counts
    ever_read = ~np.isnan(np.fmax.reduce(voltage_v, axis=0)) if np.isnan(means.voltage_v).any() else False
    for block in np.flatnonzero((np.isnan(means.voltage_v) & ever_read).any(axis=1)):
        rows = slice(edges[block], edges[block + 1])
        _mend(voltage_v[rows], signals[rows], means.voltage_v[block], means.shared[block])
    return means


def _mend(voltage_v: Floats32, signals: Floats, mean_v: Floats, mean_signals: Floats) -> None:
    """Means of a block with missing readings. Cells are compared on the samples they share, so load cancels."""
    read = ~np.isnan(voltage_v)
    rows = read.any(axis=1)
    if rows.any():
        read, voltage_v = read[rows], voltage_v[rows].astype(np.float64)
        complete = read.all(axis=0)
        basis = read & complete if complete.any() else read
        common_v = voltage_v.sum(axis=1, where=basis) / basis.sum(axis=1)
        above_v = (voltage_v - common_v[:, None]).sum(axis=0, where=read)
        mean_v[:] = common_v.mean() + above_v / np.where(read.any(axis=0), read.sum(axis=0), np.nan)
        mean_signals[:] = signals[rows].mean(axis=0)


@kernel
def _sum_rows(voltage_v: Floats32, edges: Ints, sums: Floats) -> None:
    for block in range(len(edges) - 1):
        total = sums[block]
        for row in range(edges[block], edges[block + 1]):
            for cell in range(len(total)):
                total[cell] += voltage_v[row, cell]


@kernel
def _low_pass(current_a: Floats, duration_s: Floats, gap: Bools, lags_s: Floats, lagged_a: Floats, out: Floats) -> None:
    """First-order lags of the current, continued from `lagged_a` and left in it. In a gap they decay."""
    for lag in range(len(lags_s)):
        value_a, step_s, kept = lagged_a[lag], 0.0, 1.0
        for row in range(len(current_a)):
            if duration_s[row] != step_s:
                step_s = duration_s[row]
                kept = np.exp(-step_s / lags_s[lag])
            mean_a = 0.0 if gap[row] else 0.5 * (current_a[row] + current_a[max(row - 1, 0)])
            value_a = kept * value_a + (1.0 - kept) * mean_a
            out[row, lag] = value_a
        lagged_a[lag] = value_a
