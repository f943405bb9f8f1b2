"""What all cells of a string share at each sample: time, current, temperature, the count and the current's lags."""

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.interface import Day
from lfpcore.estimators.state import State
from lfpcore.kernels import kernel
from lfpcore.telemetry.log import MICROSECONDS

LAGS_S = (30.0, 300.0, 3000.0)  # charge transfer, diffusion, and the slow relaxation of a rest
TIME_S, CURRENT_A, TEMPERATURE_C, CHARGE_AH, FIRST_LAG = range(5)

_FIRST_LAGGED_SHARE = np.array([1.0, 0.7, 0.35])  # the first current has probably flowed for minutes, not for hours
_LONG_STEP_S, _UNDONE_SHARE = 15.0, 0.4


def signals_of(day: Day, state: State) -> tuple[Floats, dict[str, Floats]]:
    """[signal, time], and the state that tomorrow's lags continue from."""
    steps = day.steps
    signals = np.empty((FIRST_LAG + len(LAGS_S), len(steps.current_a)))
    signals[TIME_S] = day.log.time_us / MICROSECONDS
    signals[CURRENT_A] = steps.current_a
    signals[TEMPERATURE_C] = steps.temperature_c
    lost_ah = (1.0 - day.model.coulombic_efficiency) * np.maximum(steps.charge_ah, 0.0)
    np.cumsum(steps.charge_ah - lost_ah, out=signals[CHARGE_AH])
    lagged_a = state.of_pack("lagged_current_a", steps.current_a[0] * _FIRST_LAGGED_SHARE)
    _low_pass(steps.current_a, steps.duration_s, steps.gap, np.array(LAGS_S), lagged_a, signals[FIRST_LAG:])
    return signals, {"lagged_current_a": lagged_a}


def count_variance_ah2(current_a: Floats, duration_s: Floats) -> Floats:
    """What each step's charge may be off by.

    A lone change comes at an unknown moment within the step. At long steps, one that the next sample undoes shows a
    load that is quicker than the logger, whose samples then say little of what flowed between them.
    """
    change_ah = np.diff(current_a, prepend=current_a[0]) * duration_s / 3600.0
    variance = change_ah**2 / 12.0
    slow = np.flatnonzero(duration_s[1:] > _LONG_STEP_S)
    variance[slow + 1] -= _UNDONE_SHARE * np.minimum(change_ah[slow] * change_ah[slow + 1], 0.0)
    return variance


@kernel
def _low_pass(current_a: Floats, duration_s: Floats, gap: Bools, lags_s: Floats, lagged_a: Floats, out: Floats) -> None:
    """First-order lags of the current, continued from `lagged_a` and left in it. In a gap they decay."""
    for lag in range(len(lags_s)):
        value_a, step_s, kept = lagged_a[lag], 0.0, 1.0
        for row in range(len(current_a)):
            if duration_s[row] != step_s:
                step_s = duration_s[row]
                kept = np.exp(-step_s / lags_s[lag])
            mean_a = 0.0 if gap[row] else 0.5 * (current_a[row] + current_a[max(row - 1, 0)])
            value_a = kept * value_a + (1.0 - kept) * mean_a
            out[lag, row] = value_a
        lagged_a[lag] = value_a
