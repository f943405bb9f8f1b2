"""A balancing current in shared sense wires shifts the readings of a cell and its two neighbours."""

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32, Ints
from lfpcore.telemetry.voltages import Course

_LEAST_SHIFT_V = 0.005
_SIDES = (-1, 0, 1)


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
