"""The recent rate of fade: the last few points of capacity, over the time that it took to lose them.

That window is a loss and not a time, so it is days long at a knee and years long in a pack that ages slowly. Capacity's
past is kept in a chain of first-order lags, so that each stage holds the mean of an older span than the one before.
"""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats

_LAGS_DAYS = np.array([1.5, 4.0, 10.0, 25.0, 65.0, 170.0, 450.0, 1200.0])[:, None]
WINDOW = 0.04  # of nominal capacity: well above the scatter, and short beside a knee
_SCATTER = 0.005  # between estimates that lie weeks apart, from temperature and duty; averaging does not remove it
_JUMP = 0.04  # from one estimate to the next, this is damage, a repair or a correction, and the history starts again
_LEAST_DAYS = 7.0  # over which a rate is taken; it needs about two weeks of estimates
_LEAST_STD = 0.003


class Fade(NamedTuple):
    """Arrays are [series], in shares of the nominal capacity. NaN is what is not known."""

    health: Floats
    health_std: Floats
    per_day: Floats  # positive as capacity falls
    per_day_std: Floats
    speedup: Floats  # the recent rate over that of the whole history


class CapacityHistory(NamedTuple):
    """Lagged sums [stage, series] of the daily estimates. Each estimate is weighted by the inverse of its variance."""

    weight: Floats
    age_days: Floats
    health: Floats
    variance: Floats

    @classmethod
    def empty(cls, series: int) -> "CapacityHistory":
        return cls(*np.zeros((len(cls._fields), len(_LAGS_DAYS), series)))

    def with_today(self, elapsed_days: float, health: Floats, std: Floats) -> "CapacityHistory":
        """`health` is capacity over the nominal one, and NaN for a series that has no estimate today."""
        sums = np.array(self._replace(age_days=self.age_days + elapsed_days * self.weight))
        sums[..., np.abs(health * self.weight[0] - self.health[0]) > _JUMP * self.weight[0]] = 0.0
        weight = 1.0 / np.maximum(std, _LEAST_STD) ** 2
        today = np.array([weight, 0.0 * weight, weight * health, weight * std**2])
        inflow = np.concatenate([today[:, None], sums[:, :-1]], axis=1)
        gain = -np.expm1(-max(elapsed_days, 1.0) / _LAGS_DAYS)
        return CapacityHistory(*np.where(np.isfinite(health * std), sums + gain * (inflow - sums), sums))

    def fade(self, health: Floats, std: Floats) -> Fade:
        with np.errstate(invalid="ignore", divide="ignore"):
            means = np.array(self[1:]) / self.weight
            past = means - means[:, :1]  # days before the first stage, the loss since, and the variance shed since
            filled = (past[0] >= _LEAST_DAYS) & (past[1] >= WINDOW)
            filled[-1] = True
            stage, series = np.argmax(filled, axis=0), np.arange(len(health))
            near, far = past[:, stage - 1, series], past[:, stage, series]
            share = np.where((near[1] < WINDOW) & (far[1] > WINDOW), (WINDOW - near[1]) / (far[1] - near[1]), 1.0)
            days, lost, shed = near + share * (far - near)
            days = np.where((past[0, -1] >= _LEAST_DAYS) & np.isfinite(health), days, np.nan)
        # An estimate moves by as much variance as it sheds, and such a move is no fade.
        lost_std = np.sqrt(_SCATTER**2 + np.maximum(shed, 0.0))
        speedup = lost / days * past[0, -1] / np.maximum(past[1, -1], _SCATTER)
        return Fade(health, std, lost / days, lost_std / days, speedup)
