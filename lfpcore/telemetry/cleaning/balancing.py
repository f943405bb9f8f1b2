"""A balancing current in shared sense wires shifts the readings of a cell and its two neighbours."""

from itertools import pairwise

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32, Ints
from lfpcore.medians import median
from lfpcore.telemetry.cleaning.voltages import STEP_V, Course

_LEAST_SHIFT_V = 0.005
_SIDES = (-1, 0, 1)
_LARGEST_UNREPORTED_SHIFT_V = 0.03
_MOST_EDGES = 0.1  # of the rows; more are noise


def mask_balancing_shifts(voltage_v: Floats32, balancing: Bools, course: Course) -> int:
    """Readings are masked only where a shift is seen as balancing starts and stops. Returns their number.

    A cell that gives no clean edge to judge by is taken to be wired like the others.
    """
    if not balancing.any():
        return 0
    rows, cells = np.flatnonzero(course.cells), voltage_v.shape[1]
    flags = balancing if len(rows) == len(balancing) else balancing[rows]
    edges, switched = np.divmod(np.flatnonzero(flags[2:-1] != flags[1:-2]), cells)
    around = rows[edges[:, None] + np.arange(4)]  # [edge, 4]: two rows before it and two after
    direction = np.where(balancing[around[:, 2], switched], 1.0, -1.0)
    shifts_v = {side: direction * _steps(voltage_v, around, switched + side, course) for side in _SIDES}

    masked, bleeders = 0, np.flatnonzero(balancing.any(axis=0))
    for side, shift_v in shifts_v.items():
        clean = ~np.isnan(shift_v)
        if not (np.abs(shift_v[clean]) > _LEAST_SHIFT_V).any():
            continue
        for cell in bleeders[(bleeders + side >= 0) & (bleeders + side < cells)]:
            own_v = shift_v[clean & (switched == cell)]
            if _is_shift(own_v if len(own_v) else shift_v[clean]):
                bleeding = np.flatnonzero(balancing[:, cell])
                masked += int(np.count_nonzero(~np.isnan(voltage_v[bleeding, cell + side])))
                voltage_v[bleeding, cell + side] = np.nan
    return masked


def mask_unreported_shifts(voltage_v: Floats32, course: Course) -> int:
    """Mask the shifts of balancing in a log without balancing flags, and return how many readings were masked.

    Such a cell steps away from the others, and later back by as much.

    A step that stays is a fault of the sensor or the cell, and is kept.
    """
    few_stepped = (course.stepped > 0) & (2 * course.stepped <= course.cells)
    if np.count_nonzero(few_stepped) < 2:
        return 0
    [rows] = (course.cells > 2).nonzero()
    [edges] = few_stepped[rows[2:-1]].nonzero()
    if not 1 < len(edges) < _MOST_EDGES * len(rows):
        return 0
    around_v = voltage_v[rows[edges[:, None] + np.arange(4)]]  # [edge, 4, cell]: two rows before it and two after
    apart_v = around_v - median(around_v)[..., None]
    before_v, step_v, after_v = (apart_v[:, 1:] - apart_v[:, :-1]).swapaxes(0, 1)
    calm = np.maximum(np.abs(before_v), np.abs(after_v)) < _LEAST_SHIFT_V
    calm &= np.abs(around_v[:, 2] - around_v[:, 1] - step_v) < _LEAST_SHIFT_V  # no step of the current
    is_edge = calm & (np.abs(step_v) > STEP_V) & (np.abs(step_v) < _LARGEST_UNREPORTED_SHIFT_V)

    masked = 0
    for cell in np.flatnonzero(is_edge.sum(axis=0) > 1):
        for away, back in pairwise(np.flatnonzero(is_edge[:, cell])):
            leaves = abs(apart_v[away, 2, cell]) > abs(apart_v[away, 1, cell])
            if leaves and abs(step_v[back, cell] / step_v[away, cell] + 1) < 0.35:
                shifted_v = voltage_v[rows[edges[away] + 2] : rows[edges[back] + 2], cell]
                masked += int(np.count_nonzero(~np.isnan(shifted_v)))
                shifted_v[:] = np.nan
    return masked


def _steps(voltage_v: Floats32, around: Ints, cell: Ints, course: Course) -> Floats:
    """[edge], a cell's step. NaN unless it is still before and after: on the knee it moves anyway."""
    exists = (cell >= 0) & (cell < voltage_v.shape[1])
    before_v, step_v, after_v = np.diff(voltage_v[around, np.where(exists, cell, 0)[:, None]], axis=1).T
    row = around[:, 2]
    others = np.maximum(course.cells[row] - 1, 1)
    others_v = (course.rise_v[row] * course.cells[row] - step_v) / others
    calm = np.maximum(np.abs(before_v), np.abs(after_v)) < _LEAST_SHIFT_V
    calm &= np.abs(others_v) < _LEAST_SHIFT_V + np.abs(step_v) / others  # no step of the current
    return np.where(exists & calm, step_v - (before_v + after_v) / 2, np.nan)


def _is_shift(steps_v: Floats) -> bool:
    """Most edges show much the same step."""
    typical_v = np.median(steps_v)
    return bool(abs(typical_v) > _LEAST_SHIFT_V and np.mean(np.abs(steps_v / typical_v - 1) < 0.5) > 0.6)
