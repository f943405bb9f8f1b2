"""Robust statistics over the cells of a string."""

import math

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.medians import median

MAD_TO_STD = 1.4826
_CELLS_THAT_SHOW_NOTHING, _USUAL_CELLS = 3, 6


def centred(values: Floats) -> Floats:
    """[..., cell], less the median cell's."""
    return values - median(values)[..., None]


def spread(values: Floats, usual: float) -> float:
    """The standard deviation of sound cells. A few cells cannot show it, so `usual` counts as some more."""
    ordered = values.copy()
    ordered.sort()
    known = int(ordered.searchsorted(np.nan))
    count, middle = max(known - _CELLS_THAT_SHOW_NOTHING, 0), 0.5 * (ordered[(known - 1) // 2] + ordered[known // 2])
    seen = MAD_TO_STD * float(median(np.abs(ordered - middle))) if count else 0.0
    return math.sqrt((count * seen**2 + _USUAL_CELLS * usual**2) / (count + _USUAL_CELLS))
