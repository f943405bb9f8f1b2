"""What all cells of a string share at each sample: time, current, temperature, the counts and the current's lags."""

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.interface import Day
from lfpcore.estimators.state import State
from lfpcore.kernels import kernel, step
from lfpcore.telemetry.log import MICROSECONDS

LAGS_S = (30.0, 300.0, 3000.0)  # charge transfer, diffusion, and the slow relaxation of a rest

# Running sums since the day began: of the charge, of its size, of the hours in which the sensor read anything and in
# which it read next to nothing, and of the charge's variance.
CHARGE_AH, THROUGHPUT_AH, SENSING_H, STANDBY_H, VARIANCE_AH2 = range(5)
COUNTS = 5
TIME_S, CURRENT_A, TEMPERATURE_C, FIRST_LAG = range(COUNTS, COUNTS + 4)

_STANDBY_C = 0.003
_FIRST_LAGGED_SHARE = np.array([1.0, 0.7, 0.35])  # the first current has probably flowed for minutes, not for hours


def signals_of(day: Day, state: State) -> tuple[Floats, dict[str, Floats]]:
    """[signal, time], and the state that tomorrow's lags continue from."""
    steps = day.steps
    signals = np.empty((FIRST_LAG + len(LAGS_S), len(steps.current_a)))
    np.divide(day.log.time_us, MICROSECONDS, out=signals[TIME_S])
    signals[CURRENT_A] = steps.current_a
    signals[TEMPERATURE_C] = steps.temperature_c
    lagged_a = state.of_pack("lagged_current_a", steps.current_a[0] * _FIRST_LAGGED_SHARE)
    _low_pass(steps.charge_ah, steps.duration_s, lagged_a, signals[FIRST_LAG:])
    efficiency, standby_a = float(day.model.coulombic_efficiency), _STANDBY_C * day.model.capacity_ah
    _count(steps.charge_ah, steps.charge_variance_ah2, steps.duration_s, steps.gap, efficiency, standby_a, signals)
    return signals, {"lagged_current_a": lagged_a}


@kernel
def _count(
    charge_ah: Floats,
    variance_ah2: Floats,
    duration_s: Floats,
    gap: Bools,
    efficiency: float,
    standby_a: float,
    signals: Floats,
) -> None:
    """Fill in the running sums."""
    stored_ah = moved_ah = sensing_h = standby_h = total_ah2 = 0.0
    for row in range(len(charge_ah)):
        step_ah, hours = charge_ah[row], 0.0 if gap[row] else duration_s[row] / 3600.0
        stored_ah = signals[CHARGE_AH, row] = stored_ah + (efficiency * step_ah if step_ah > 0.0 else step_ah)
        moved_ah = signals[THROUGHPUT_AH, row] = moved_ah + abs(step_ah)
        sensing_h = signals[SENSING_H, row] = sensing_h + hours * (step_ah != 0.0)
        standby_h = signals[STANDBY_H, row] = standby_h + hours * (abs(signals[FIRST_LAG, row]) < standby_a)
        total_ah2 = signals[VARIANCE_AH2, row] = total_ah2 + variance_ah2[row]


@kernel
def _low_pass(charge_ah: Floats, duration_s: Floats, lagged_a: Floats, out: Floats) -> None:
    """First-order lags of the current, continued from `lagged_a` and left in it. In a gap they decay."""
    step_s, (quick_a, medium_a, slow_a) = 0.0, lagged_a  # side by side, so that none waits for its own last step
    quick = medium = slow = 0.0
    for row in range(len(charge_ah)):
        if duration_s[row] != step_s:
            step_s = duration_s[row]
            quick, medium, slow = _renewed(step_s, 0), _renewed(step_s, 1), _renewed(step_s, 2)
        mean_a = charge_ah[row] * 3600.0 / max(step_s, 1e-9)
        quick_a = out[0, row] = (1.0 - quick) * quick_a + quick * mean_a
        medium_a = out[1, row] = (1.0 - medium) * medium_a + medium * mean_a
        slow_a = out[2, row] = (1.0 - slow) * slow_a + slow * mean_a
    lagged_a[0], lagged_a[1], lagged_a[2] = quick_a, medium_a, slow_a


@step
def _renewed(step_s: float, lag: int) -> float:
    return 1.0 - np.exp(-step_s / LAGS_S[lag])
