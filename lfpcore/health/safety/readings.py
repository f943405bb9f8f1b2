"""Summaries of [time, channel] readings, where NaN marks a missing one."""

import numpy as np

from lfpcore.arrays import Floats, Floats32, Ints
from lfpcore.kernels import kernel

_READINGS_AT_ONCE = 255


@kernel
def readings_at(values: Floats32, rows: Ints) -> Floats:
    """[row, channel]: each channel's first reading from each of `rows` up to the next; NaN if it has none there."""
    readings = np.full((len(rows), values.shape[1]), np.nan)
    for mark, row in enumerate(rows):
        end = rows[mark + 1] if mark + 1 < len(rows) else len(values)
        for channel in range(values.shape[1]):
            for later in range(row, end):
                if not np.isnan(values[later, channel]):
                    readings[mark, channel] = values[later, channel]
                    break
    return readings


def extremes(values: Floats32) -> tuple[Floats32, Floats32]:
    """[channel], the lowest and the highest reading; NaN for a channel with none."""
    # A few channels would not fill the processor's vectors, so several rows are taken as one.
    rows, channels = min(len(values), _READINGS_AT_ONCE // values.shape[1] + 1), values.shape[1]
    lowest, highest = _extremes(values[: len(values) // rows * rows].reshape(-1, rows * channels))
    return _extremes(np.concatenate([lowest, highest, values[-rows:]], axis=None).reshape(-1, channels))


@kernel
def _extremes(values: Floats32) -> tuple[Floats32, Floats32]:
    lowest, highest = np.full(values.shape[1], np.inf, np.float32), np.full(values.shape[1], -np.inf, np.float32)
    for row in range(len(values)):
        for channel in range(values.shape[1]):
            value = values[row, channel]
            lowest[channel] = value if value < lowest[channel] else lowest[channel]
            highest[channel] = value if value > highest[channel] else highest[channel]
    for channel in range(values.shape[1]):
        if lowest[channel] > highest[channel]:
            lowest[channel] = highest[channel] = np.nan
    return lowest, highest
