"""When capacity will reach the end of life, from the margin that is left and the recent rate of fade.

The range lies between two futures. In the worse one a knee comes: the rate r grows as exp(k·lost), so that a margin m
lasts (1 - exp(-k·m)) / (k·r). In the better one the fade goes with the root of time, as calendar aging does, unless it
has begun to speed up. No term is a time, so the same law serves a life of months and one of decades.
"""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.state import State
from lfpcore.health.evidence import SECONDS_PER_DAY, Columns, Evidence, Findings
from lfpcore.health.fade_rate import WINDOW, CapacityHistory, Fade

END_OF_LIFE = 0.8  # of nominal capacity
KNEE = 11.5  # k, per nominal capacity lost, as set on measured cells by `python -m benchmarks.health.end_of_life`

_RANGE_SIGMAS = 2.0
_CLEAR_SIGMAS = 3.0  # a fade nearer to zero than this gives no dates
_SPEEDING_UP = 1.15  # a recent rate of this many times the earlier one will not slow down again
_FURTHEST_DAYS = 50 * 365.0
_PCT_PER_YEAR = 36_500.0  # in one capacity a day
_HISTORY = "capacity_history"


def days_left(fade: Fade, knee: float = KNEE) -> tuple[Floats, Floats]:
    """The 95 % range. It is NaN where no fade is clear, and where the limit is clearly behind."""
    margin, margin_reach = fade.health - END_OF_LIFE, _RANGE_SIGMAS * fade.health_std
    clear = (fade.per_day > _CLEAR_SIGMAS * fade.per_day_std) & (margin + margin_reach > 0.0)
    if not clear.any():
        return np.nan + margin, np.nan + margin
    per_day = np.where(clear, fade.per_day, np.nan)
    rate_reach = _RANGE_SIGMAS * fade.per_day_std / per_day

    # With the root of time, the rate is in inverse proportion to the loss, and was measured half a window ago.
    lost_then = np.maximum(1.0 - fade.health - WINDOW / 2, WINDOW / 2)
    may_slow = np.clip((_SPEEDING_UP - fade.speedup) / (_SPEEDING_UP - 1.0), 0.0, 1.0)
    margins = np.array([margin, margin - margin_reach]), np.array([margin, margin + margin_reach])
    knee = np.maximum(knee, 1e-9)  # or none at all would divide by zero
    worse = -np.expm1(-knee * margins[0]) / (knee * per_day)
    better = margins[1] * (1.0 + may_slow * (np.abs(margins[1]) + WINDOW) / (2.0 * lost_then)) / per_day

    # The errors of the margin and of the rate are independent.
    earliest = worse[0] - np.hypot(worse[0] - worse[1], worse[0] * np.expm1(-rate_reach))
    latest = better[0] + np.hypot(better[1] - better[0], better[0] * np.expm1(rate_reach))
    return np.maximum(earliest, 0.0), latest


def end_of_life(evidence: Evidence, capacities: Findings) -> Findings:
    """Forecast the end of life of each cell, and of the pack as its median cell.

    It needs only today's `capacity_ah` and `capacity_std_ah`.
    """
    health, std = (
        np.concatenate([capacities.cells[name], [capacities.pack[name]]]) / evidence.day.model.capacity_ah
        for name in ("capacity_ah", "capacity_std_ah")
    )
    saved, empty = evidence.saved, np.array(CapacityHistory.empty(evidence.cells + 1))
    if np.isnan(health).all() and _HISTORY not in saved.pack:
        return Findings({}, {}, State())
    sums = saved.of_cells(_HISTORY, empty[..., :-1]), saved.of_pack(_HISTORY, empty[..., -1:])
    history = CapacityHistory(*np.concatenate(sums, axis=-1)).with_today(evidence.elapsed_days, health, std)
    columns, memory = forecast(history.fade(health, std), evidence.now_s), np.array(history)
    return Findings(
        {name: values[:-1] for name, values in columns.items()},
        {name: values[-1] for name, values in columns.items()},
        State({_HISTORY: memory[..., -1:]}, {_HISTORY: memory[..., :-1]}),
    )


def forecast(fade: Fade, now_s: float) -> Columns:
    earliest, latest = days_left(fade)
    ahead = np.where(earliest < _FURTHEST_DAYS, [np.floor(earliest), np.fmin(np.ceil(latest), _FURTHEST_DAYS)], np.nan)
    dates = (now_s // SECONDS_PER_DAY + ahead).astype("datetime64[D]")
    highest = fade.health + _RANGE_SIGMAS * fade.health_std
    return {
        "capacity_trend_pct_per_year": -_PCT_PER_YEAR * fade.per_day,
        "capacity_trend_std_pct_per_year": _PCT_PER_YEAR * fade.per_day_std,
        "end_of_life_earliest": dates[0],
        "end_of_life_latest": dates[1],
        "past_end_of_life": np.where(np.isnan(highest), None, highest < END_OF_LIFE).tolist(),  # type: ignore[call-overload]
    }
