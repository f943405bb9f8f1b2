"""The one count of charge: what moved from each sample to the next, and how far that may be off."""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.telemetry.gaps import NEIGHBOURS, gaps_among, longest_step_s
from lfpcore.telemetry.log import MICROSECONDS, Memory, PackLog

_CHANGE_OF_RATE = 3.0  # between neighbouring steps; jitter and a lost row make less
_LIKE_STEP, _FEWEST_CHANGES = 0.67, 3
_UNDONE_SHARE = 0.6  # 0.68 is exact for white noise, and real loads are a little smoother
_SHORTEST_PERIOD, _MOST_REPEATS = 6, 50.0
_ROWS_OF_A_FAST_LOG = 20_000  # in a day; so fast a logger misses nothing that matters


@dataclass(frozen=True)
class Count:
    """Each array is [time], finite, and describes the step that ends at that sample."""

    duration_s: Floats  # 0 for a pack's very first sample
    current_a: Floats  # the last known; 0 where there is none
    charge_ah: Floats  # 0 across a gap
    variance_ah2: Floats  # to be summed as if independent; 0 across a gap
    gap: Bools  # the charge that moved is unknown
    memory: Memory  # what tomorrow's first step needs


def count_charge(log: PackLog, yesterday: Memory | None = None) -> Count:
    """Count each step's charge: by the logger's own counter where it has one, and elsewhere from the current."""
    yesterday = yesterday or {}
    last_us = round(float(yesterday["time_s"]) * MICROSECONDS) if "time_s" in yesterday else log.time_us[0]
    time_us = np.concatenate([[last_us], log.time_us])  # these begin with yesterday's last sample
    read_a = np.concatenate([[yesterday.get("current_a", log.current_a[0])], log.current_a])
    duration_s, current_a = (time_us[1:] - time_us[:-1]) / MICROSECONDS, _held(read_a, time_us)
    earlier_s = yesterday.get("durations_s", np.full(NEIGHBOURS, np.nan))

    charge_ah = sampled_ah(duration_s, current_a, log.current_is)
    gap = gaps_among(duration_s, earlier_s)
    if log.held_overnight and gap[0]:
        gap[0], charge_ah[0], current_a[0] = False, current_a[0] * duration_s[0] / 3600, current_a[1]
    gap |= np.isnan(charge_ah)

    change_a = current_a[1:] - current_a[:-1]
    change_a[gap | np.isnan(change_a)] = 0.0
    variance_ah2 = _sampling_variance_ah2(duration_s, change_a) * (log.current_is != "mean")
    guessed = np.isnan(log.current_a) if log.bridged is None else np.isnan(log.current_a) | log.bridged
    if guessed.any():
        variance_ah2 = np.maximum(variance_ah2, _guessing_variance_ah2(duration_s * ~gap, change_a, guessed))

    memory = {
        "time_s": np.array(time_us[-1] / MICROSECONDS),
        "current_a": np.array(current_a[-1]),
        "durations_s": np.concatenate([earlier_s, duration_s[-NEIGHBOURS:]])[-NEIGHBOURS:],
    }
    charge_ah[gap] = 0.0
    if log.counter_ah is not None:
        counted_ah = np.diff(log.counter_ah, prepend=yesterday.get("counter_ah", np.nan))
        counted = ~np.isnan(counted_ah)
        charge_ah[counted], variance_ah2[counted], gap[counted] = counted_ah[counted], 0.0, False
        memory["counter_ah"] = np.array(log.counter_ah[-1])
    known_a = np.where(np.isnan(current_a[1:]), 0.0, current_a[1:])
    return Count(duration_s, known_a, charge_ah, variance_ah2, gap, memory)


def sampled_ah(duration_s: Floats, current_a: Floats, current_is: str | None = None) -> Floats:
    """[step], from the currents [step + 1] at the steps' ends. For samples this is the trapezoid rule."""
    if current_is == "mean":
        return current_a[1:] * duration_s / 3600
    change_a = current_a[1:] - current_a[:-1]
    later_share = 0.5 if current_is == "sample" else _later_share(duration_s, current_a)
    return (current_a[:-1] + later_share * change_a) * duration_s / 3600


def _later_share(duration_s: Floats, current_a: Floats) -> Floats:
    """Of each step, in which the current at its end flowed: a half, unless the logger's rate changes with the load.

    A cycler writes a row as each of its steps ends, and logs a rest more slowly than a pulse. So a step as long as the
    next, after a far shorter one, belongs to the current at its end. The reverse holds for a logger that a load wakes.
    A day whose changes of load all come as a cycler's is read as a cycler's throughout.
    """
    share = np.full(len(duration_s), 0.5)
    if duration_s[1:].max(initial=0.0) <= _CHANGE_OF_RATE * duration_s[1:].min(initial=np.inf):
        return share
    rows = 1 + np.flatnonzero(duration_s[1:-1] > _CHANGE_OF_RATE * np.minimum(duration_s[:-2], duration_s[2:]))
    change_a = np.abs(current_a[rows + 1] - current_a[rows])
    switches = (change_a > np.abs(current_a[rows + 1] + current_a[rows]) / 3) & (duration_s[rows - 1] > 0)
    if len(rows := rows[switches]):
        before, after = duration_s[rows - 1] / duration_s[rows], duration_s[rows + 1] / duration_s[rows]
        slows, quickens = after > _LIKE_STEP, before > _LIKE_STEP
        at_stake = change_a[switches] * duration_s[rows]
        if np.count_nonzero(slows) >= _FEWEST_CHANGES and at_stake[slows].sum() > 10 * at_stake[quickens].sum():
            return np.ones(len(duration_s))
        share[rows] = np.select([slows, quickens], [1 - before / 2, after / 2], 0.5)
    return share


def _held(current_a: Floats, time_us: Ints) -> Floats:
    """A missing reading takes the one before it, for as long as a step may last."""
    missing = np.isnan(current_a)
    if not missing.any():
        return current_a
    last_known = np.maximum.accumulate(np.where(missing, 0, np.arange(len(current_a))))
    recent = time_us - time_us[last_known] <= longest_step_s(time_us[1:]) * MICROSECONDS
    return np.where(recent, current_a[last_known], np.nan)


def _sampling_variance_ah2(duration_s: Floats, change_a: Floats) -> Floats:
    """What the samples miss.

    A lone change comes at an unknown moment within its step. One that the next sample undoes shows a load that is
    quicker than the logger, whose samples then say little of what flowed between them.
    """
    variance_a2 = change_a**2 / 12
    undone_a2 = np.maximum(-change_a[1:] * change_a[:-1], 0.0)
    variance_a2[1:] += _UNDONE_SHARE * _repeats(change_a) * undone_a2
    return variance_a2 * (duration_s / 3600) ** 2


def _repeats(change_a: Floats) -> float:
    """How often the load repeats in step with the logger. Each time the samples miss the same, so the errors add up.

    A pattern that comes n times has an autocorrelation of 1 - 1/n at its period.
    """
    if not 3 * _SHORTEST_PERIOD < len(change_a) < _ROWS_OF_A_FAST_LOG:
        return 1.0
    spectrum = np.fft.rfft(change_a, _quick_length(int(1.5 * len(change_a))))
    covariance = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)
    correlation = covariance[_SHORTEST_PERIOD : len(change_a) // 2 + 1].max() / (covariance[0] or 1.0)
    return 1 / min(max(1 - float(correlation), 1 / _MOST_REPEATS), 1.0)


def _quick_length(beyond: int) -> int:
    """Of a Fourier transform: one with small factors."""
    return min(odd << (beyond // odd).bit_length() for odd in (1, 3, 5, 9))


def _guessing_variance_ah2(duration_s: Floats, change_a: Floats, guessed: Bools) -> Floats:
    """A bridged or held current is no sample: the steps around it are as uncertain as one long step between readings.

    Its ends may agree by chance, so the load is taken to be as restless as it is in the steps on either side.
    """
    span = np.cumsum(np.append(True, ~guessed[:-1])) - 1  # [step]; a span runs from one true reading to the next
    span_s = np.bincount(span, duration_s)
    change_a2 = np.bincount(span, change_a) ** 2
    around_a2 = np.convolve(change_a2, np.ones(2 * NEIGHBOURS + 1))[NEIGHBOURS:-NEIGHBOURS] / (2 * NEIGHBOURS + 1)
    variance_a2 = (change_a2 / 12 + around_a2 / 2) * (np.bincount(span, guessed) > 0)
    return (variance_a2 * span_s)[span] * duration_s / 3600**2
