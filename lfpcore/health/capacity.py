"""Capacity: against the siblings, against the cell's own past, and where it is heading."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.cells.descent import RESISTANCE, STRETCH
from lfpcore.estimators.smoother.cells.fit import FRESH_STD, SECONDS_PER_DAY
from lfpcore.estimators.smoother.siblings import centred, spread
from lfpcore.estimators.state import State
from lfpcore.health.evidence import Columns, Evidence, Findings, against_siblings

END_OF_LIFE = 0.8
SUDDEN_LOSS = 0.03  # more than this has stopped being noise
_USUAL_SPREAD = 0.013
_REPEATABILITY = 0.6  # of the string's error; the rest is the curve's, the same on every day, and cancels in a change
_FASTEST_AGING_PER_CYCLE = 0.002  # end of life in 100 cycles: ten times as fast as poor LFP cells age
_FASTEST_AGING_PER_DAY = 0.0003
_SETTLING_CYCLES = 4.0  # so long, a better measurement replaces the first
_TREND_NEEDS_DAYS = 60.0
_DAYS_PER_MEASUREMENT = 20.0  # estimates closer together than this share their errors
_FURTHEST_DAYS = 50 * 365.0


class Fade(NamedTuple):
    """Shares of capacity lost, and the memory that tomorrow's are worked out from."""

    total: Floats
    sudden: Floats
    std: Floats
    memory: Floats  # [4, ...]: the first measurement, its error, the cycles since, and what aging alone would leave


def capacities(evidence: Evidence) -> Findings:
    string, saved, nominal_ah = evidence.smoothed.string, evidence.saved, evidence.day.model.capacity_ah
    string_ah = evidence.capacity_ah
    string_std = string.capacity_std_ah / string_ah
    repeatability = np.array(_REPEATABILITY * string_std)
    of_string = fade(evidence, np.array(string_ah), repeatability, saved.of_pack("fade", np.full(4, np.nan)))

    to_median, to_siblings, ratio_std = _ratios(evidence)
    own = fade(evidence, to_siblings, ratio_std, saved.of_cells("fade", np.full((4, evidence.cells), np.nan)))
    capacity_ah = string_ah * to_median
    capacity_std_ah = capacity_ah * np.hypot(string_std, ratio_std)
    lone = evidence.cells == 1
    measured = np.where(np.isnan(to_siblings), np.nan, 1.0)
    trend, sums = _trend(evidence, capacity_ah / nominal_ah, capacity_std_ah / nominal_ah)
    cells = {
        "capacity_ah": capacity_ah,
        "capacity_std_ah": capacity_std_ah,
        "state_of_health": capacity_ah / nominal_ah,
        "capacity_ratio": to_siblings,
        "capacity_ratio_std": measured * ratio_std * to_siblings,
        "capacity_spread": spread(to_siblings, _USUAL_SPREAD),
        "capacity_fade": 1.0 - (1.0 - of_string.total) * (1.0 - np.nan_to_num(own.total)),
        "capacity_fade_std": np.hypot(of_string.std, np.nan_to_num(own.std)),
        # What all cells lose alike is the pack's matter, unless the cell is the pack.
        "own_fade": of_string.total if lone else own.total,
        "sudden_loss": of_string.sudden if lone else own.sudden,
        "sudden_loss_std": of_string.std if lone else own.std,
        **trend,
    }
    pack = {
        "nominal_capacity_ah": nominal_ah,
        "capacity_ah": string_ah,
        "capacity_std_ah": string_ah * string_std,
        "capacity_fade": of_string.total,
        "capacity_fade_std": of_string.std,
        "sudden_loss": of_string.sudden,
        "sudden_loss_std": of_string.std,
    }
    return Findings(cells, pack, State({"fade": of_string.memory}, {"fade": own.memory, "capacity_sums": sums}))


def _ratios(evidence: Evidence) -> tuple[Floats, Floats, Floats]:
    """Capacity over the median cell's; over the siblings', NaN until the data decide it; and the relative error."""
    if evidence.cells == 1:
        return np.ones(1), evidence.unknown, np.zeros(1)
    belief = evidence.smoothed.cells.belief
    stretch = np.maximum(1.0 + belief.traits[:, STRETCH], 0.2)
    fitted_std = np.sqrt(belief.covariance[:, STRETCH, STRETCH]) / stretch
    log_ratio = against_siblings(-np.log(stretch))
    # A cell with more resistance reaches both knees sooner under load, much as a smaller one would.
    polarised = 0.05 * spread(belief.traits[:, RESISTANCE], 0.05)
    std = np.sqrt(fitted_std**2 + 0.003**2 + polarised**2 + (0.1 * log_ratio) ** 2 + (0.15 * evidence.apart_soc) ** 2)
    decided = fitted_std < np.maximum(0.6 * FRESH_STD[STRETCH], np.abs(log_ratio) / 3.0)
    return np.exp(centred(-np.log(stretch))), np.where(decided, np.exp(log_ratio), np.nan), std


def fade(evidence: Evidence, capacity: Floats, relative_std: Floats, memory: Floats) -> Fade:
    """Split the loss since the first measurement into what aging can explain and what it cannot."""
    first, first_std, cycles, expected = memory
    cycles = cycles + evidence.cycles_today
    # The first measurement is replaced by a better one, as long as the two agree.
    better = (cycles < _SETTLING_CYCLES) | (relative_std < 0.6 * first_std)
    agrees = np.abs(capacity / first - 1.0) < np.maximum(2.5 * first_std, SUDDEN_LOSS)
    anew = np.isfinite(capacity) & (np.isnan(first) | (better & agrees))
    cycles = np.where(np.isnan(first) & anew, 0.0, cycles)
    first, first_std = np.where(anew, capacity, first), np.where(anew, relative_std, first_std)
    expected = np.where(anew, capacity, expected)

    aging = _FASTEST_AGING_PER_CYCLE * evidence.cycles_today + _FASTEST_AGING_PER_DAY * evidence.elapsed_days
    followed = np.clip(capacity, expected * (1.0 - aging), expected * (1.0 + aging))
    # Once a loss is sudden, the expectation stops following it down, so time never turns it into aging.
    expected = np.where(capacity > followed * (1.0 - SUDDEN_LOSS), followed, expected)
    return Fade(
        total=1.0 - capacity / first,
        sudden=np.maximum(1.0 - capacity / expected, 0.0),
        std=np.where(np.isnan(capacity), np.nan, np.hypot(first_std, relative_std)),
        memory=np.array([first, first_std, cycles, expected]),
    )


def _trend(evidence: Evidence, health: Floats, health_std: Floats) -> tuple[Columns, Floats]:
    """A weighted straight line through the state of health of all days so far, from running sums."""
    sums = evidence.saved.of_cells("capacity_sums", np.zeros((6, evidence.cells)))
    # Time is counted back from today, so the line's intercept is today's health.
    shift = evidence.elapsed_days
    weight, time, time2, value, product, days = sums
    time, time2, product = time - shift * weight, time2 - 2 * shift * time + shift**2 * weight, product - shift * value
    share = min(max(shift, 1.0) / _DAYS_PER_MEASUREMENT, 1.0)
    added = np.nan_to_num(share / np.maximum(health_std, 0.003) ** 2)
    days = np.where(weight > 0, days + shift, 0.0)
    weight, value = weight + added, value + added * np.nan_to_num(health)
    sums = np.array([weight, time, time2, value, product, days])
    if days.max() < _TREND_NEEDS_DAYS:
        return {}, sums

    with np.errstate(divide="ignore", invalid="ignore"):
        scatter = np.where(days >= _TREND_NEEDS_DAYS, time2 - time**2 / weight, np.nan)
        slope, slope_std = (product - time * value / weight) / scatter, scatter**-0.5
        left = (value - slope * time) / weight - END_OF_LIFE
        clear = (slope < -3.0 * slope_std) & (left > 0.0)
        soonest = np.maximum(left - 2.0 * health_std, 0.0) / (2.0 * slope_std - slope)
        latest = (left + 2.0 * health_std) / (-2.0 * slope_std - slope)

    def date_in(days_ahead: Floats) -> np.ndarray:
        day = evidence.now_s / SECONDS_PER_DAY + np.minimum(days_ahead, _FURTHEST_DAYS)
        return np.where(clear & (soonest < _FURTHEST_DAYS), np.floor(day), np.nan).astype("datetime64[D]")

    return {
        "capacity_trend_pct_per_year": 36_500.0 * slope,
        "capacity_trend_std_pct_per_year": 36_500.0 * slope_std,
        "end_of_life_earliest": date_in(soonest),
        "end_of_life_latest": date_in(latest),
    }, sums
