"""Find where a logger kept repeating its last values after its link dropped.

Quantised readings also stand still in true rest and on the plateau, so stillness alone proves nothing: it must be out
of keeping with how lively the readings are around it, or with the charge that is said to flow.
"""

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.telemetry.log import MICROSECONDS
from lfpcore.telemetry.voltages import Course

_SHORTEST_S = 120.0
_FEWEST_SAMPLES = 5
_CONTEXT = 10  # changes before or after a still stretch, against which it is judged
_OUT_OF_KEEPING = 5.0  # times the longest still stretch among those
_MANY_CELLS = 4
_RESTING_C_RATE = 0.01
_UNEXPLAINED_V = 0.01  # a jump as the readings resume, with no current to cause it
_IMPOSSIBLE_SOC = 0.5  # no cell's voltage stays the same over this much charge


def frozen_rows(time_us: Ints, current_a: Floats, course: Course, capacity_ah: float | None) -> Bools:
    """[time]; the first sample of a frozen stretch is real, and is kept."""
    frozen = np.zeros(len(time_us), bool)
    moved = np.zeros(len(time_us), bool)
    known = np.flatnonzero(~np.isnan(current_a))
    moved[known[1:]] = current_a[known[1:]] != current_a[known[:-1]]
    starts = np.flatnonzero(course.changed | moved)
    if len(starts) > len(time_us) - _FEWEST_SAMPLES:
        return frozen
    starts = np.append(0, starts)
    ends = np.append(starts[1:], len(time_us))
    # Gaps do not count towards a stretch's length.
    logged_s = np.append(0, np.cumsum(np.minimum(np.diff(time_us) / MICROSECONDS, _SHORTEST_S)))
    lengths_s = logged_s[np.minimum(ends, len(time_us) - 1)] - logged_s[starts]
    with_voltage = np.append(0, np.cumsum(course.cells > 0))
    long_enough = (lengths_s >= _SHORTEST_S) & (with_voltage[ends] - with_voltage[starts] >= _FEWEST_SAMPLES)

    for still in np.flatnonzero(long_enough):
        first, end = starts[still], ends[still]
        held_a = abs(current_a[first])
        sides = [np.arange(still - _CONTEXT, still), np.arange(still + 1, still + 1 + _CONTEXT)]
        sides = [side for side in sides if side[0] >= 0 and side[-1] < len(starts)]
        stands_out = bool(sides) and all(lengths_s[still] > _OUT_OF_KEEPING * lengths_s[side].max() for side in sides)
        lively_current = stands_out and all(_is_lively(current_a[starts[side]]) for side in sides)
        lively_cells = stands_out and all(_is_lively(course.level_v[starts[side]]) for side in sides)
        many_cells = stands_out and course.cells[first:end].max() >= _MANY_CELLS
        if held_a > (_RESTING_C_RATE * capacity_ah if capacity_ah else 0.0):
            impossible = capacity_ah and held_a * lengths_s[still] / 3600 > _IMPOSSIBLE_SOC * capacity_ah
            is_frozen = bool(impossible) or lively_current or lively_cells or many_cells
        else:
            resumes_at_rest = end < len(time_us) and current_a[end] == current_a[first]
            jumps = resumes_at_rest and abs(course.rise_v[end]) > _UNEXPLAINED_V
            is_frozen = (held_a > 0 and lively_current and (lively_cells or many_cells)) or (many_cells and jumps)
        frozen[first + 1 : end] = is_frozen
    return frozen


def _is_lively(values: Floats) -> bool:
    """More than a flicker between neighbouring steps of the converter."""
    return len(np.unique(values[~np.isnan(values)])) >= 5
