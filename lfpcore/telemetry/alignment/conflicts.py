"""Readings that share a time and differ: settle a few, and recognise a second pack in many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.kernels import kernel
from lfpcore.telemetry.cleaning.mean_cell import FEWEST_SAMPLES, MeanCell
from lfpcore.telemetry.log import LONGEST_STEP_S, MICROSECONDS
from lfpcore.telemetry.mapping.columns import listed
from lfpcore.telemetry.problems import Kind, UnusableDayError
from lfpcore.telemetry.rows import Signal

_LONGEST_DISPUTE_S = 2 * 3600  # a local time read as UTC repeats one hour
_FOLDED_SAMPLES = 5
_ROUNDING_V = 0.001
_CURRENT_SHARE = 0.05
_ALTERNATION_V = 0.002


@dataclass(frozen=True)
class Dispute:
    """How far one signal's readings for the same time lie apart, as a mean over its cells."""

    rows: Ints  # of the time axis, with any reading
    spread: Floats  # [row]
    peak: float
    noise: float  # the spread of samples that merely share a coarse time


def dispute_of(lowest: np.ndarray, highest: np.ndarray, samples_a_time: float) -> Dispute:
    """`samples_a_time` is the most that one file has: above 1 where its times are coarser than its samples."""
    with np.errstate(invalid="ignore", over="ignore"):
        spread = highest - lowest
        counts = np.isfinite(spread).sum(axis=1)
        rows = np.flatnonzero(counts)
        mean_spread = np.sum(spread, axis=1, where=np.isfinite(spread), dtype=float)[rows] / counts[rows]
        some = rows[:: len(rows) // 1000 + 1]
        jitter = np.abs(highest[some[some > 0]] - highest[some[some > 0] - 1])
    jitter, sizes = jitter[np.isfinite(jitter)], np.abs(highest[some][np.isfinite(highest[some])])
    if not len(jitter) or not len(sizes):
        return Dispute(rows, mean_spread, 0.0, 0.0)
    # The range of n samples of noise, over the change of their maximum, grows no faster than this.
    noise = 2.5 * np.sqrt(max(samples_a_time - 1, 0)) * np.minimum(jitter, np.quantile(jitter, 0.9)).mean()
    return Dispute(rows, mean_spread, float(np.quantile(sizes, 0.99)), float(noise))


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


def require_one_pack(time_us: Ints, disputes: Mapping[str, Dispute], files: Sequence[str]) -> None:
    """Two packs disagree by more than noise and rounding, and keep disagreeing."""
    for signal in (Signal.CURRENT, Signal.VOLTAGE, Signal.EXTREMES):
        if (dispute := disputes.get(signal)) is None or len(dispute.rows) < FEWEST_SAMPLES:
            continue
        tolerance = _CURRENT_SHARE * dispute.peak if signal == Signal.CURRENT else _ROUNDING_V
        apart = dispute.spread > max(tolerance, dispute.noise)
        steps_s = np.minimum(np.diff(time_us[dispute.rows]) / MICROSECONDS, LONGEST_STEP_S)
        # Voltages that differ for hours under one and the same current were corrected, or exported twice.
        lasting = Signal.CURRENT in disputes and steps_s[apart[1:] & apart[:-1]].sum() > _LONGEST_DISPUTE_S
        if apart.mean() > 0.5 or lasting:
            raise _two_packs(f"{apart.sum():,} times have different readings of {signal}", files)


def require_fine_times(time_us: Ints, samples_a_time: float, files: Sequence[str]) -> None:
    """Refuse times that are too coarse to tell the samples apart.

    A date without its time of day would fold the whole day into one sample.
    """
    if samples_a_time >= _FOLDED_SAMPLES and (np.diff(time_us) > LONGEST_STEP_S * MICROSECONDS).all():
        raise UnusableDayError(
            Kind.WRONG_CLOCK,
            f"About {samples_a_time:.0f} different rows share each time in {listed(files, 2)}. If the time of day "
            'has a column of its own, set timestamp = ["DATE", "TIME"] under [sources.columns].',
        )


def spans_one_hour(time_us: Ints, dispute: Dispute) -> bool:
    """Whether the disputed readings span one hour, as in autumn where local times are read as UTC."""
    disputed_us = time_us[dispute.rows[dispute.spread > 0]]
    return len(disputed_us) >= FEWEST_SAMPLES and 0.8 < int(np.ptp(disputed_us)) / (3600 * MICROSECONDS) < 1


def require_one_course(mean_cell: MeanCell, files: Sequence[str]) -> None:
    """Two packs whose clocks differ take turns, so each sample resembles the last but one, and not the last."""
    lasting_s = _zigzag_s(mean_cell.time_s, mean_cell.rise_v)
    if lasting_s and lasting_s > min(_LONGEST_DISPUTE_S, np.ptp(mean_cell.time_s)) / 2:
        raise _two_packs("the voltage alternates between two courses", files)


@kernel
def _zigzag_s(time_s: Floats, rise_v: Floats) -> float:
    lasting_s, first = 0.0, 2
    for row in range(2, len(time_s) + 1):
        if row == len(time_s) or not abs(rise_v[row]) > max(_ALTERNATION_V, 2 * abs(rise_v[row] + rise_v[row - 1])):
            if row - first >= FEWEST_SAMPLES:  # noise never keeps it up for so long
                lasting_s += time_s[row - 2] - time_s[first - 2]
            first = row + 1
    return lasting_s


def _two_packs(evidence: str, files: Sequence[str]) -> UnusableDayError:
    return UnusableDayError(
        Kind.TWO_PACKS,
        f"Two packs seem to share this name: {evidence}, in {listed(files, 2)}. Tell them apart with `pack_id` or "
        "`pack_from_path` under [[sources]], or with `pack_id` and `cell_id` under [sources.columns].",
    )
