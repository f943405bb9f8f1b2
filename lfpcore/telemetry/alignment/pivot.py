"""Lay rows of any order and layout out as [time, cell]."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lfpcore.arrays import Ints
from lfpcore.kernels import between, kernel
from lfpcore.telemetry.days import repeated_hour
from lfpcore.telemetry.naming import in_natural_order
from lfpcore.telemetry.rows import OF_THE_PACK, Labels, Readings, Rows, Signal, stored_as

_ROWS_IN_CACHE = 128
_SPARSEST = 1.4  # places in a grid for each reading; beyond it, cells are read in turn and need their own times


@dataclass(frozen=True)
class Grid:
    labels: tuple[str, ...]
    values: np.ndarray  # [time, label]; of readings that conflict, the lowest or the highest
    repeats: int = 0  # readings that met an equal one
    conflicts: int = 0  # readings that met another


def distinct_times(time_us: Ints) -> Ints:
    times = _run_starts(_frozen(time_us))
    if not (descents := np.count_nonzero(times[1:] < times[:-1])):
        return times
    in_runs = descents < len(times) / 100  # as of one cell after another; the stable sort merges them quickly
    return _run_starts(_frozen(np.sort(times, kind="stable" if in_runs else "quicksort")))


def positions(axis_us: Ints, time_us: Ints) -> Ints:
    """The index on the axis of each time. All of them must be on it."""
    return _positions(_frozen(axis_us), _frozen(time_us))


def labels_of(rows: Rows, signal: str) -> tuple[str, ...]:
    cell = rows.cells_of(signal)
    return rows.signals[signal].labels if cell is None else cell.names


def lay_out(signal: str, placed: Sequence[tuple[Rows, Ints]], times: int, highest: bool = False) -> Grid:
    """One signal from pieces, each with its rows' positions on the time axis."""
    labels = _all_labels(frozenset(labels_of(rows, signal) for rows, _ in placed))
    is_flag = signal == Signal.BALANCING
    grid: np.ndarray = np.full((times, len(labels)), False if is_flag else np.nan, dtype=stored_as(signal))
    repeats = conflicts = filled = 0
    for rows, at in placed:
        values, cell = rows.signals[signal].values, rows.cells_of(signal)
        columns = _columns(labels_of(rows, signal), labels)
        if rows.cell is None and labels_of(rows, signal) == labels and (np.diff(at) == 1).all():
            # Consecutive wide rows are copied whole, but for those that an earlier piece may have written.
            shared = min(max(filled - int(at[0]), 0), len(at))
            grid[at[0] + shared : at[-1] + 1] = values[shared:]
            filled, values, at = max(filled, int(at[-1]) + 1), values[:shared], at[:shared]
        else:
            filled = times
        if rows.cell is not None and cell is None and len(columns) == 1:  # long rows repeat the string's signals
            fresh = _fresh(_frozen(values), at)
            values, at = values[fresh], at[fresh]
        codes = np.zeros(len(at), np.int32) if cell is None else cell.codes
        if is_flag:
            row, column = np.divmod(np.flatnonzero(values), values.shape[1])
            grid[at[row], columns[codes[row] + column]] = True
        else:
            equal, unequal = _scatter(_frozen(values), at, _frozen(codes), columns, highest, grid)
            repeats, conflicts = repeats + equal, conflicts + unequal
    return Grid(labels, grid, repeats, conflicts)


def compacted(rows: Rows) -> Rows:
    """Long rows as wide ones, a tenth of the size, unless that would lose a repeat or the order of a repeated hour."""
    if rows.cell is None:
        return rows
    rows = replace(rows, cell=_only_used(rows.cell))
    assert rows.cell is not None
    axis_us = distinct_times(rows.time_us)
    if len(axis_us) * len(rows.cell.names) > _SPARSEST * len(rows) or OF_THE_PACK in rows.cell.names:
        return rows
    if rows.wall_clock and repeated_hour(int(axis_us[0]), int(axis_us[-1]), rows.wall_clock):
        return rows
    placed, signals = [(rows, positions(axis_us, rows.time_us))], {}
    for signal in rows.signals:
        grid = lay_out(signal, placed, len(axis_us))
        if grid.conflicts or (grid.repeats and rows.cells_of(signal)):
            return rows
        signals[signal] = Readings(grid.labels, grid.values)
    return replace(rows, time_us=axis_us, signals=signals, cell=None)


@lru_cache(maxsize=64)
def _all_labels(of_pieces: frozenset[tuple[str, ...]]) -> tuple[str, ...]:
    return in_natural_order(label for labels in of_pieces for label in labels)


@lru_cache(maxsize=64)
def _columns(own: tuple[str, ...], labels: tuple[str, ...]) -> Ints:
    column_of = {label: column for column, label in enumerate(labels)}
    return np.array([column_of[label] for label in own])


def _only_used(cell: Labels) -> Labels:
    used = _used(_frozen(cell.codes), len(cell.names))
    if used.all():
        return cell
    renumbered = np.cumsum(used, dtype=np.int32) - np.int32(1)
    return Labels(renumbered[cell.codes], tuple(cell.names[code] for code in np.flatnonzero(used)))


def _frozen(array: np.ndarray) -> np.ndarray:
    """Arrow's arrays are read-only and ours are not; to numba these are two types, and would be two compilations."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@kernel
def _scatter(
    values: np.ndarray, at: Ints, codes: np.ndarray, columns: Ints, highest: bool, grid: np.ndarray
) -> tuple[int, int]:
    """values[row, k] goes to grid[at[row], columns[codes[row] + k]]: long rows have one k, and wide rows one code."""
    repeats = conflicts = 0
    for first in range(0, len(values), _ROWS_IN_CACHE):
        for k in between(0, values.shape[1]):
            for row in between(first, min(first + _ROWS_IN_CACHE, len(values))):
                # Unsigned, to skip the test for a negative index.
                value, time, column = values[row, k], np.uint64(at[row]), np.uint64(columns[np.uint32(codes[row]) + k])
                held = grid[time, column]
                if np.isnan(held):
                    grid[time, column] = value
                elif value == held:
                    repeats += 1
                elif not np.isnan(value):
                    conflicts += 1
                    grid[time, column] = max(value, held) if highest else min(value, held)
    return repeats, conflicts


@kernel
def _fresh(values: np.ndarray, at: Ints) -> Ints:
    """The rows that differ from the one before, in their time or their one value."""
    rows, count = np.empty(len(at), np.int64), 0
    for row in range(len(at)):
        if row == 0 or at[row] != at[row - 1] or values[row, 0] != values[row - 1, 0]:
            rows[count], count = row, count + 1
    return rows[:count]


@kernel
def _run_starts(time_us: Ints) -> Ints:
    starts, count = np.empty(len(time_us), np.int64), 0
    for row in range(len(time_us)):
        if row == 0 or time_us[row] != time_us[row - 1]:
            starts[count] = time_us[row]
            count += 1
    return starts[:count].copy()


@kernel
def _positions(axis_us: Ints, time_us: Ints) -> Ints:
    """Most rows are at the time of the one before, or at the next."""
    found, at = np.empty(len(time_us), np.int64), 0
    for row in range(len(time_us)):
        if axis_us[at] != time_us[row]:
            at = min(at + 1, len(axis_us) - 1)
            if axis_us[at] != time_us[row]:
                at, end = 0, len(axis_us) - 1
                while at < end:
                    middle = (at + end) // 2
                    at, end = (middle + 1, end) if axis_us[middle] < time_us[row] else (at, middle)
        found[row] = at
    return found


@kernel
def _used(codes: np.ndarray, count: int) -> np.ndarray:
    used, unused = np.zeros(count, np.bool_), count
    for code in codes:
        used[code], unused = True, unused - (not used[code])
        if not unused:
            break
    return used
