"""What a current sensor keeps returning to is probably what it reads at no current: its offset."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.string.gaussian import Gaussian
from lfpcore.estimators.smoother.string.terms import TERMS, T, combination

IDLE_STD_C = 0.0003  # how well such a reading shows the offset
SOUND_IDLE_C = 0.002  # the most that a sound sensor idles at

_IDLE_BELOW_C = 0.06
_IDLE_SHARE = 0.1  # of the samples, which lie
_IDLE_WIDTH_C = 0.002  # within this of each other
_LEAST_LOAD_C = 0.007  # a larger current that never stops is more likely real than an offset
_ENOUGH_READINGS = 5000
_STANDBY_STD_C = 0.0007  # what may truly flow while a sound sensor idles


def idle_reading_c(current_a: Floats, capacity_ah: float) -> float | None:
    """The small reading that a good share of the samples have in common, if there is one."""
    c_rate = current_a[:: max(1, len(current_a) // _ENOUGH_READINGS)] / capacity_ah
    small = np.sort(c_rate[np.abs(c_rate) < _IDLE_BELOW_C])
    count = max(int(_IDLE_SHARE * len(c_rate)), 10)
    if len(small) <= count:
        return None
    widths = small[count:] - small[:-count]
    first = np.argmin(widths)
    near = small[np.abs(small - small[first + count // 2]) <= 3 * widths[first] + 0.5 * _IDLE_WIDTH_C]
    idle_c = float(near.sum()) / len(near)
    is_the_load = len(near) > (1.0 - _IDLE_SHARE) * len(c_rate) and abs(idle_c) > _LEAST_LOAD_C
    return idle_c if widths[first] < _IDLE_WIDTH_C and not is_the_load else None


def dead_band_c(current_a: Floats, capacity_ah: float) -> float:
    """No smaller current has been read, so one may hide behind a reading of 0."""
    return float(np.where(current_a == 0.0, np.inf, np.abs(current_a)).min()) / capacity_ah


def held_to_idle(belief: Gaussian, idle_c: float | None, dead_band_c: float) -> Gaussian:
    """A sensor that idles near 0 has no large offset. Charge that it makes up at other times is a miscount."""
    std = max(_STANDBY_STD_C, dead_band_c)
    if idle_c is None or abs(idle_c) > SOUND_IDLE_C or abs(belief.mean[T.offset] - idle_c) < 2.0 * std:
        return belief
    # Half of the day's error may fall in any few hours of it.
    excess = belief.mean[T.offset] - idle_c
    return belief.plus(combination(offset=-excess), 12.0 * excess * np.eye(TERMS.size)[TERMS.span("miscount")])
