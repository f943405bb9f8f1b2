"""Tell a gap from a slow logger's ordinary step."""

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.telemetry.log import LONGEST_STEP_S, MICROSECONDS

SLOWEST_STEP_S = 1800.0  # of a logger whose count still means something
NEIGHBOURS = 5  # steps on either side, which show how fast the logger runs there

_LATENESS = 1.1  # a logger that sleeps between readings runs a little slower than it was set to
_MISSED_ROWS = 2.5  # in steps: one lost row is bridged, and two are a gap


def steps_s_of(time_us: Ints) -> Floats:
    """[time], since the sample before; 0 at the first."""
    steps_s = np.zeros(len(time_us))
    np.divide(time_us[1:] - time_us[:-1], MICROSECONDS, out=steps_s[1:])
    return steps_s


def gaps_among(steps_s: Floats, earlier_s: Floats | None = None) -> Bools:
    """Which steps are long for the log, which may run slower at some times than at others, as when parked.

    `earlier_s` are the NEIGHBOURS steps before the first, with NaN for none.
    """
    gap = steps_s > LONGEST_STEP_S
    if not gap.any():
        return gap
    none = np.full(NEIGHBOURS, np.nan)
    padded_s = np.concatenate([none if earlier_s is None else earlier_s, steps_s, none])
    padded_s[padded_s == 0] = np.nan
    rows = np.flatnonzero(gap)
    # Each side includes the step itself, so that it takes three like steps to make a rate.
    sides_s = np.sort(padded_s[rows[:, None, None] + np.arange(NEIGHBOURS) + np.array([[1], [NEIGHBOURS]])], axis=2)
    known = np.count_nonzero(~np.isnan(sides_s), axis=2)
    usual_s = np.take_along_axis(sides_s, np.maximum(known - 3, 0)[..., None], axis=2)[..., 0]
    usual_s[(known < 3) | (usual_s > _LATENESS * SLOWEST_STEP_S)] = 0.0
    gap[rows] = steps_s[rows] > _MISSED_ROWS * usual_s.max(axis=1)
    return gap


def longest_step_s(time_us: Ints) -> float:
    """How far apart two readings of this log may be and still be neighbours."""
    if len(time_us) < 3 or time_us[-1] - time_us[0] < (len(time_us) - 1) * MICROSECONDS * LONGEST_STEP_S / 5:
        return LONGEST_STEP_S
    steps_us = time_us[1:] - time_us[:-1]
    steps_us.sort()
    usual_s = float(steps_us[len(time_us) // 2 - 1]) / MICROSECONDS
    return max(LONGEST_STEP_S, _MISSED_ROWS * usual_s * (usual_s <= _LATENESS * SLOWEST_STEP_S))
