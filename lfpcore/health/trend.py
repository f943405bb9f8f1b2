"""Where capacity is heading: a weighted straight line through all days so far, kept as running sums."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.cells.fit import SECONDS_PER_DAY
from lfpcore.health.evidence import Columns

END_OF_LIFE = 0.8
_NEEDED_DAYS = 60.0
_DAYS_PER_MEASUREMENT = 20.0  # estimates closer together than this share their errors
_LEAST_STD = 0.003
_CLEAR_SIGMAS, _RANGE_SIGMAS = 3.0, 2.0
_FURTHEST_DAYS = 50 * 365.0
_PCT_PER_YEAR = 36_500.0  # in one capacity a day


class Sums(NamedTuple):
    """Arrays are [cell]. Time is in days and counted back from today, so the line's intercept is today's health."""

    weight: Floats
    time: Floats
    time2: Floats
    value: Floats
    product: Floats
    span_days: Floats

    def with_today(self, elapsed_days: float, health: Floats, std: Floats) -> "Sums":
        share = min(max(elapsed_days, 1.0) / _DAYS_PER_MEASUREMENT, 1.0)
        added = np.where(np.isfinite(health), share / np.fmax(std, _LEAST_STD) ** 2, 0.0)
        return Sums(
            weight=self.weight + added,
            time=self.time - elapsed_days * self.weight,
            time2=self.time2 - 2.0 * elapsed_days * self.time + elapsed_days**2 * self.weight,
            value=self.value + added * np.nan_to_num(health),
            product=self.product - elapsed_days * self.value,
            span_days=np.where(self.weight > 0, self.span_days + elapsed_days, 0.0),
        )


def trend(sums: Sums, health_std: Floats, now_s: float) -> Columns:
    """The slope, and the range of dates for reaching END_OF_LIFE once the slope is clearly downward."""
    if sums.span_days.max() < _NEEDED_DAYS:
        return {}
    with np.errstate(divide="ignore", invalid="ignore"):
        scatter = np.where(sums.span_days >= _NEEDED_DAYS, sums.time2 - sums.time**2 / sums.weight, np.nan)
        slope, slope_std = (sums.product - sums.time * sums.value / sums.weight) / scatter, scatter**-0.5
        left = (sums.value - slope * sums.time) / sums.weight - END_OF_LIFE
        soonest = np.maximum(left - _RANGE_SIGMAS * health_std, 0.0) / (_RANGE_SIGMAS * slope_std - slope)
        latest = (left + _RANGE_SIGMAS * health_std) / (-_RANGE_SIGMAS * slope_std - slope)
    clear = (slope < -_CLEAR_SIGMAS * slope_std) & (left > 0.0) & (soonest < _FURTHEST_DAYS)

    def date_in(days_ahead: Floats) -> np.ndarray:
        day = now_s / SECONDS_PER_DAY + np.minimum(days_ahead, _FURTHEST_DAYS)
        return np.where(clear, np.floor(day), np.nan).astype("datetime64[D]")

    return {
        "capacity_trend_pct_per_year": _PCT_PER_YEAR * slope,
        "capacity_trend_std_pct_per_year": _PCT_PER_YEAR * slope_std,
        "end_of_life_earliest": date_in(soonest),
        "end_of_life_latest": date_in(latest),
    }
