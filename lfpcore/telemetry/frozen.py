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
        lively = [starts[side] for side in sides if lengths_s[still] > _OUT_OF_KEEPING * lengths_s[side].max()]
        noisy_current = any(moved[rows].mean() >= 0.5 for rows in lively)
        noisy_cells = any(course.changed[rows].mean() >= 0.5 for rows in lively) and course.cells[first] >= _MANY_CELLS
        at_rest = not held_a > (0.01 * capacity_ah if capacity_ah else 0.0)
        if at_rest:
            resumes_at_rest = end < len(time_us) and current_a[end] == current_a[first]
            jumps = resumes_at_rest and abs(course.rise_v[end]) > _UNEXPLAINED_V
            is_frozen = noisy_cells and len(lively) == len(sides) and (jumps or (held_a > 0 and noisy_current))
        else:
            impossible = bool(capacity_ah) and held_a * lengths_s[still] / 3600 > _IMPOSSIBLE_SOC * (capacity_ah or 0)
            is_frozen = impossible or (len(lively) == len(sides) and (noisy_cells or noisy_current))
        frozen[first + 1 : end] = is_frozen
    return frozen
