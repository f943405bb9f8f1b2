"""Temperature readings that cannot be true: those of a probe that is open, shorted, loose or stuck."""

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32, Ints
from lfpcore.medians import median
from lfpcore.telemetry.log import MICROSECONDS

FEWEST_TO_COMPARE = 3  # of two sensors that differ, either may be the odd one

_OPEN_C = -39.5  # an open thermistor reads the bottom of its scale, -40 °C
_SHORTED_C = 80.0  # a shorted one reads the top, and a digital probe that has reset reads 85 °C
_FAR_ABOVE_K = 25.0  # the other sensors. A cell can get so hot, but not at a stroke and not without warming others
_FAR_BELOW_K = 15.0  # nothing in a pack makes cold
_NEVER_ALONE_K = 40.0
_JUMP_K, _JUMP_US = 15.0, 300 * MICROSECONDS  # at 10C a large cell warms by less
_FOLLOWING_K = 8.0
_FLAT_K = 0.5
_STUCK_WHILE_K = 6.0  # by which the others move; several steps of the coarsest sensor


def false_temperatures(
    time_us: Ints, temperature_c: Floats32, lowest_c: Floats32, highest_c: Floats32, was_false: Floats
) -> Bools | None:
    """[time, sensor], or None where all are sound.

    `was_false` tells how yesterday ended for each sensor: 1 in a false spell, 0 truly hot, and NaN neither.
    """
    low_c, high_c, range_k = np.fmin.reduce(lowest_c), np.fmax.reduce(highest_c), highest_c - lowest_c
    comparable = np.count_nonzero(~np.isnan(range_k)) >= FEWEST_TO_COMPARE
    stuck = (range_k == 0.0) & (comparable and (range_k == 0.0).any() and np.nanmedian(range_k) >= _STUCK_WHILE_K)
    if not (stuck.any() or low_c <= _OPEN_C or high_c >= _SHORTED_C or (comparable and high_c - low_c > _FAR_BELOW_K)):
        return None

    false = temperature_c <= _OPEN_C
    false[:, stuck] = ~np.isnan(temperature_c[:, stuck])
    hot = temperature_c >= _SHORTED_C
    excess_k = None
    if comparable and (np.fmax.reduce(temperature_c, 1) - np.fmin.reduce(temperature_c, 1) > _FAR_BELOW_K).any():
        excess_k = temperature_c - median(np.where(false, np.nan, temperature_c))[:, None]
        false |= excess_k < -_FAR_BELOW_K
        hot |= excess_k > _FAR_ABOVE_K
    for sensor in np.flatnonzero(hot.any(axis=0)).tolist():
        read = np.flatnonzero(~np.isnan(temperature_c[:, sensor]))
        for first, end in _spells(hot[read, sensor]):
            rows = read[first:end]
            earlier = np.searchsorted(time_us[read[:first]], time_us[rows[0]] - _JUMP_US, side="right") - 1
            before = read[max(earlier, 0) : first]
            false[rows, sensor] |= _is_false(temperature_c, excess_k, sensor, rows, before, was_false[sensor])
    return false if false.any() else None


def spell_at_end(last_c: Floats, false: Bools) -> Floats:
    """[sensor], tomorrow's `was_false`, from the day's last readings and whether those are false."""
    nearly_hot = (last_c > _SHORTED_C - _JUMP_K) | (last_c - median(last_c) > _FAR_ABOVE_K - _JUMP_K)
    return np.where(false, 1.0, np.where(nearly_hot, 0.0, np.nan))


def with_margins(time_us: Ints, false: Bools) -> Bools:
    """Slow sensors are interpolated, so a false reading also spoils those on either side of it."""
    widened = false.copy()
    for sensor in np.flatnonzero(false.any(axis=0)):
        for first, end in _spells(false[:, sensor]):
            start, stop = np.searchsorted(time_us, [time_us[first] - _JUMP_US, time_us[end - 1] + _JUMP_US])
            widened[start:stop, sensor] = True
    return widened


def _spells(mask: Bools) -> Ints:
    """[spell, 2]: the first index of each run of True, and the one after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _is_false(
    temperature_c: Floats32, excess_k: Floats32 | None, sensor: int, rows: Ints, before: Ints, was_false: float
) -> bool:
    """Whether a hot spell is the probe's. `before` are the rows just before it: none if the day opened with it."""
    spell_c = temperature_c[rows, sensor]
    typical_c = np.median(spell_c)
    if excess_k is None:  # with nothing to compare, only a reading that sits at the top of the scale is doubted
        if np.median(np.abs(spell_c - typical_c)) > _FLAT_K:
            return False
    else:
        beside = [other for other in (sensor - 1, sensor + 1) if 0 <= other < excess_k.shape[1]]
        beside_k = excess_k[rows[:, None], beside]
        if ((beside_k > _FOLLOWING_K) & (beside_k < 0.8 * excess_k[rows, sensor][:, None])).mean() > 0.1:
            return False
    if len(before):
        return bool(spell_c[0] - temperature_c[before, sensor].min() > _JUMP_K)
    if not np.isnan(was_false):
        return bool(was_false)
    return bool(typical_c >= _SHORTED_C or (excess_k is not None and excess_k[rows[0], sensor] > _NEVER_ALONE_K))
