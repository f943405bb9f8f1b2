"""Readings that share a time and differ: settle a few, and recognise a second pack in many."""

from collections.abc import Sequence

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.telemetry.log import MICROSECONDS
from lfpcore.telemetry.problems import Kind, UnusableDayError
from lfpcore.telemetry.rows import Signal

_FEWEST_SAMPLES = 30
_LONGEST_DISPUTE_S = 2 * 3600  # a local time read as UTC repeats one hour
_NOISE_V = 0.002


def settled(time_us: Ints, lowest: np.ndarray, highest: np.ndarray) -> int:
    """Put into `lowest` whichever is nearer to the line through the undisputed readings. Returns their number.

    Where most readings are disputed, as when times are coarser than the samples, there is no line: take the middle.
    """
    disputed = highest > lowest
    for column in np.flatnonzero(disputed.any(axis=0)):
        rows, agreed = disputed[:, column], highest[:, column] == lowest[:, column]
        low, high = lowest[rows, column], highest[rows, column]
        with np.errstate(invalid="ignore", over="ignore"):
            if agreed.sum() < len(low):
                lowest[rows, column] = (low + high) / 2
            else:
                line = np.interp(time_us[rows], time_us[agreed], lowest[agreed, column])
                lowest[rows, column] = np.where(high - line < line - low, high, low)
    return int(disputed.sum())


def require_one_pack(signal: str, time_us: Ints, lowest: np.ndarray, highest: np.ndarray, files: Sequence[str]) -> None:
    """Two packs disagree by more than noise, and keep disagreeing."""
    if signal not in (Signal.CURRENT, Signal.VOLTAGE, Signal.EXTREMES):
        return
    known = np.isfinite(lowest) & np.isfinite(highest)
    rows = known.any(axis=1)
    if rows.sum() < _FEWEST_SAMPLES:
        return
    low, high = (np.sum(x, axis=1, where=known, dtype=float)[rows] / known.sum(axis=1)[rows] for x in (lowest, highest))
    if signal == Signal.CURRENT:
        tolerance = 0.05 * np.quantile(np.maximum(np.abs(low), np.abs(high)), 0.99)
    else:
        tolerance = _NOISE_V
    # Rows that only share a coarse time differ no more than one time does from the next.
    apart = high - low > max(tolerance, 4 * np.median(np.abs(np.diff(low + high))) / 2)
    steps_s = np.minimum(np.diff(time_us[rows]) / MICROSECONDS, 300)
    lasting_s = steps_s[apart[1:] & apart[:-1]].sum()
    if apart.mean() > 0.5 or lasting_s > _LONGEST_DISPUTE_S:
        raise _two_packs(f"{apart.sum():,} times have two different readings of {signal}", files)


def require_one_course(level_v: Floats, files: Sequence[str]) -> None:
    """Two packs whose clocks differ take turns, so each sample resembles the last but one, and not the last."""
    if len(level_v) < 10 * _FEWEST_SAMPLES:
        return
    one_step, two_steps = np.abs(np.diff(level_v))[1:], np.abs(level_v[2:] - level_v[:-2])
    if np.mean(one_step > np.maximum(2 * _NOISE_V, 4 * two_steps)) > 0.6:
        raise _two_packs("the voltage alternates between two courses", files)


def _two_packs(evidence: str, files: Sequence[str]) -> UnusableDayError:
    named = " and ".join(files[:2]) + (f" and {len(files) - 2} more" if len(files) > 2 else "")
    return UnusableDayError(
        Kind.TWO_PACKS,
        f"Two packs seem to share this name: {evidence}, in {named}. Tell them apart with `pack_id` or "
        "`pack_from_path` under [[sources]], or with `pack_id` and `cell_id` under [sources.columns].",
    )
