"""Samples to blocks: the only part of the smoother whose cost grows with the sampling rate."""

import numpy as np

from lfpcore.arrays import Floats, Floats32, Ints
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.edges import edges_of
from lfpcore.estimators.smoother.fits import Blocks
from lfpcore.estimators.smoother.gaps import gaps_of
from lfpcore.estimators.smoother.signals import (
    COUNTS,
    CURRENT_A,
    FIRST_LAG,
    TEMPERATURE_C,
    TIME_S,
    signals_of,
)
from lfpcore.estimators.state import State
from lfpcore.kernels import between, kernel
from lfpcore.medians import median


def blocks_of(day: Day, state: State) -> Blocks:
    log, steps = day.log, day.steps
    signals, lags = signals_of(day, state)
    edges = edges_of(day, signals)
    voltage_v, shared = _means(log.voltage_v, signals, edges)
    gaps, count = gaps_of(day, state), len(edges) - 1
    block = edges.searchsorted(gaps.rows, side="right") - 1  # of each gap
    unlogged = np.bincount(block[np.isnan(log.current_a[gaps.rows])], minlength=count)
    return Blocks(
        edges=edges,
        time_s=shared[TIME_S],
        duration_s=np.add.reduceat(steps.known_s, edges[:-1]),
        after_gap=np.bincount(block, minlength=count) > 0,
        current_a=shared[CURRENT_A],
        lagged_current_a=np.ascontiguousarray(shared[FIRST_LAG:].T),
        temperature_c=shared[TEMPERATURE_C],
        voltage_v=voltage_v,
        median_v=median(voltage_v),
        counts=shared[:COUNTS].T,
        row_counts=signals[:COUNTS].T,
        gap_s=np.bincount(block, steps.duration_s[gaps.rows], count).astype(np.float64),
        gap_std=np.bincount(block, gaps.soc_std, count).astype(np.float64),
        current_known=unlogged < edges[1:] - edges[:-1],
        state=State(lags | gaps.state),
    )


@kernel
def _means(voltage_v: Floats32, signals: Floats, edges: Ints) -> tuple[Floats, Floats]:
    """Voltages [block, cell], and the signals [signal, block] over the samples that have a voltage."""
    mean_v, shared = np.zeros((len(edges) - 1, voltage_v.shape[1])), np.empty((len(signals), len(edges) - 1))
    for block in range(len(mean_v)):
        first, end, own_v = edges[block], edges[block + 1], mean_v[block]
        for row in between(first, end):
            for cell in range(len(own_v)):
                own_v[cell] += voltage_v[row, cell]
        complete = True
        for cell in range(len(own_v)):
            own_v[cell] /= end - first
            complete &= not np.isnan(own_v[cell])
        for signal in range(len(signals)):
            total = 0.0
            for row in between(first, end):
                total += signals[signal, row]
            shared[signal, block] = total / (end - first)
        if not complete:
            _mend(voltage_v, signals, first, end, own_v, shared[:, block])
    return mean_v, shared


@kernel
def _mend(voltage_v: Floats32, signals: Floats, first: int, end: int, mean_v: Floats, mean_signals: Floats) -> None:
    """Means of a block with missing readings. Cells are compared on the samples they share, so load cancels."""
    cells = len(mean_v)
    readings, above_v, sums, rows = np.zeros(cells), np.zeros(cells), np.zeros(len(signals) + 1), 0
    for row in range(first, end):
        read = 0
        for cell in range(cells):
            readings[cell] += not np.isnan(voltage_v[row, cell])
            read += not np.isnan(voltage_v[row, cell])
        rows += read > 0
    least_readings = 0  # of the cells that give each sample's common voltage: those that missed none, if there are any
    for cell in range(cells):
        least_readings = rows if readings[cell] == rows else least_readings
    for row in range(first, end):
        common_v, basis = 0.0, 0
        for cell in range(cells):
            if readings[cell] >= least_readings and not np.isnan(voltage_v[row, cell]):
                common_v, basis = common_v + voltage_v[row, cell], basis + 1
        if basis:
            for cell in range(cells):
                above_v[cell] += 0.0 if np.isnan(voltage_v[row, cell]) else voltage_v[row, cell] - common_v / basis
            for signal in range(len(signals)):
                sums[signal] += signals[signal, row]
            sums[-1] += common_v / basis
    if rows:
        for cell in range(cells):
            mean_v[cell] = sums[-1] / rows + above_v[cell] / readings[cell] if readings[cell] else np.nan
        for signal in range(len(signals)):
            mean_signals[signal] = sums[signal] / rows
