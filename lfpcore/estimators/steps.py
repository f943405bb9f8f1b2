"""Time and charge from each sample to the next: worked out once per string, and shared by every estimator."""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.cell.circuit import REFERENCE_TEMPERATURE_C
from lfpcore.estimators.state import State
from lfpcore.telemetry.log import LONGEST_STEP_S, MICROSECONDS, PackLog

REPORT_EVERY_S = 300


@dataclass(frozen=True)
class Steps:
    """Each array is [time], finite, and describes the step that ends at that sample."""

    duration_s: Floats  # 0 for a pack's very first sample
    current_a: Floats  # the last known current; 0 where there is none
    charge_ah: Floats  # by the trapezoid rule; 0 across a gap
    gap: Bools  # the charge that moved in this step is unknown
    temperature_c: Floats  # gaps in the readings are bridged; the reference temperature if there are none
    state: State  # what tomorrow's first step needs


def steps_of(log: PackLog, yesterday: State) -> Steps:
    time_s = log.time_us / MICROSECONDS
    last_time_s = yesterday.of_pack("time_s", time_s[0])
    duration_s = np.diff(log.time_us, prepend=round(float(last_time_s) * MICROSECONDS)) / MICROSECONDS

    current_a = _held(log.current_a, time_s)
    previous_a = np.append(yesterday.of_pack("current_a", current_a[0]), current_a[:-1])
    mean_a = 0.5 * (previous_a + current_a)
    gap = np.isnan(mean_a) | (duration_s > LONGEST_STEP_S)
    return Steps(
        duration_s=duration_s,
        current_a=np.nan_to_num(current_a),
        charge_ah=np.where(gap, 0.0, mean_a * duration_s / 3600.0),
        gap=gap,
        temperature_c=_bridged(log.temperature_c, time_s),
        state=State({"time_s": np.array(time_s[-1]), "current_a": np.array(current_a[-1])}),
    )


def report_rows(time_us: Ints, every_s: int = REPORT_EVERY_S) -> Ints:
    """The samples that go into the histories: the first of each five minutes of the clock, and the last of all."""
    period = time_us // (every_s * MICROSECONDS)
    chosen = np.diff(period, prepend=period[0] - 1) > 0
    chosen[-1] = True
    return np.flatnonzero(chosen)


def _held(current_a: Floats, time_s: Floats) -> Floats:
    """A missing reading takes the one before it, for as long as a step may last."""
    missing = np.isnan(current_a)
    if not missing.any():
        return current_a
    last_known = np.maximum.accumulate(np.where(missing, 0, np.arange(len(current_a))))
    return np.where(time_s - time_s[last_known] <= LONGEST_STEP_S, current_a[last_known], np.nan)


def _bridged(temperature_c: Floats | None, time_s: Floats) -> Floats:
    if temperature_c is None or np.isnan(temperature_c).all():
        return np.full(len(time_s), REFERENCE_TEMPERATURE_C)
    known = ~np.isnan(temperature_c)
    return temperature_c if known.all() else np.interp(time_s, time_s[known], temperature_c[known])
