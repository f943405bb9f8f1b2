"""Self-discharge relative to the siblings: how fast a cell's SOC offset falls, once balancing is taken out.

What all cells lose alike cannot be told from an offset of the current sensor, so it is not reported here.
"""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.smoother.cells.changes import Change
from lfpcore.estimators.smoother.cells.descent import OFFSET, PIVOT_SOC, STRETCH
from lfpcore.estimators.smoother.cells.fit import SECONDS_PER_DAY, offset_at
from lfpcore.estimators.smoother.siblings import centred, median, spread
from lfpcore.estimators.state import State
from lfpcore.health.evidence import Evidence, Findings, against_siblings
from lfpcore.health.slopes import present_slopes

_PCT_PER_MONTH = 3000.0  # in one SOC a day
_MOST_SIGHTINGS = 48
_FEWEST_SIGHTINGS = 3
_FEWEST_DAYS = 3.5
_SIGHTINGS_THAT_SETTLE_A_STEP = 10
_LONGEST_STEP_DAYS = 3.5
_UNLOGGED_DAYS = 0.4
_USUAL_SPREAD_PCT = 0.5
_WANDER_SOC = 0.003  # how far weather and duty move a sound cell's apparent offset, however long it is watched
_USUAL_BALANCER_A = 0.1


class Sightings(NamedTuple):
    """Each day's own measurement of the offsets. Arrays are [day, cell], NaN on a day that showed nothing."""

    offset: Floats
    variance: Floats
    soc: Floats  # the median cell's, at which the offset was seen
    balanced_h: Floats  # since the first day, less the median cell's


def leaks(evidence: Evidence) -> Findings:
    if evidence.cells == 1:
        return Findings({}, {}, State())
    fit, saved = evidence.smoothed.cells, evidence.saved
    balanced_h = saved.of_cells("balanced_h", np.zeros(evidence.cells))
    if fit.balancing_h is not None:
        balanced_h += centred(fit.balancing_h)
    logged_days = saved.of_pack("logged_days", 0.0) + evidence.smoothed.blocks.duration_s.sum() / SECONDS_PER_DAY
    (days, logged), seen = _sightings(evidence, balanced_h, float(logged_days))
    usual_c = np.clip(_USUAL_BALANCER_A / evidence.day.model.capacity_ah, 3e-4, 0.01)
    balancer = saved.of_pack("balancer_c", (usual_c, usual_c))

    cells = {}
    known = np.isfinite(seen.offset)
    if known.sum(axis=0).max() >= _FEWEST_SIGHTINGS:
        # All offsets are moved to one SOC with today's capacities, so a change of duty does not pass for a leak.
        stretch = centred(fit.belief.traits[:, STRETCH])
        away = np.nan_to_num(median(seen.soc.T)) - seen.soc
        offset = seen.offset + stretch * away
        variance = seen.variance + (fit.belief.covariance[:, STRETCH, STRETCH] + 0.004**2) * away**2
        balancer = _balancer_c(days, offset, variance, seen.balanced_h, usual_c, balancer)
        line = present_slopes(days, offset + balancer[0] * seen.balanced_h, variance, _unwatched(days, logged, known))

        first, last = np.argmax(known, axis=0), len(days) - 1 - np.argmax(known[::-1], axis=0)
        watched = days[last] - days[first]
        watched[(known.sum(axis=0) < _FEWEST_SIGHTINGS) | (watched < _FEWEST_DAYS)] = np.nan
        balanced = np.diff(np.take_along_axis(seen.balanced_h, np.array([first, last]), axis=0), axis=0)[0]
        leak = against_siblings(np.where(np.isnan(watched), np.nan, -_PCT_PER_MONTH * line.slope))
        std = _PCT_PER_MONTH * np.sqrt(line.variance + (_WANDER_SOC**2 + (balancer[1] * balanced) ** 2) / watched**2)
        cells = {
            "self_discharge_pct_per_month": leak,
            "self_discharge_std_pct_per_month": np.hypot(std, 0.08 * leak),
            "leak_spread": spread(leak, _USUAL_SPREAD_PCT),
            "days_watched": watched,
        }
        # A series may hold one step. What came before a settled one is forgotten, to make room for the next.
        settled = line.step_at <= len(days) - _SIGHTINGS_THAT_SETTLE_A_STEP
        seen.offset[(np.arange(len(days))[:, None] < line.step_at) & settled] = np.nan

    inferred_a = balancer[0] * evidence.day.model.capacity_ah if balancer[1] < 0.4 * balancer[0] else np.nan
    state = State(
        {"sighting_days": np.array([days, logged]), "logged_days": logged_days, "balancer_c": balancer},
        {"sightings": np.array(seen), "balanced_h": balanced_h},
    )
    return Findings(cells, {"balancing_current_a": inferred_a}, state)


def _sightings(evidence: Evidence, balanced_h: Floats, logged_days: float) -> tuple[Floats, Sightings]:
    """Those saved and today's, with [2, day]: the time of each, and the time logged until then, in days."""
    days = evidence.saved.of_pack("sighting_days", [[], []])
    seen = evidence.saved.of_cells(
        "sightings", np.full((len(Sightings._fields), days.shape[1], evidence.cells), np.nan)
    )
    fit = evidence.smoothed.cells

    covariance = fit.belief.covariance
    best_known_soc = np.clip(PIVOT_SOC - covariance[:, OFFSET, STRETCH] / covariance[:, STRETCH, STRETCH], 0.0, 1.0)
    # What was seen of a cell before its capacity changed is moved now, with the capacity that it had then.
    past, resized = Sightings(*seen), np.isin(fit.change, (Change.CAPACITY, Change.CELL))
    moved = resized * (best_known_soc - past.soc)
    past.offset[:] += fit.prior.traits[:, STRETCH] * moved
    past.soc[:] += moved

    after, after_variance = offset_at(fit.belief, best_known_soc)
    before, before_variance = offset_at(fit.prior, best_known_soc)
    # The belief leans on yesterday's. Undoing that leaves what today alone says, which a line can be fitted to.
    gain = np.where(fit.change == Change.NONE, 1.0 - after_variance / before_variance, 1.0)
    gain = np.where(gain > 0.15, gain, np.nan)
    if np.isfinite(gain).any():
        offset = before + (after - before) / gain
        today = Sightings(offset, after_variance / gain + (0.03 * offset) ** 2, best_known_soc, balanced_h)
        days = np.column_stack([days, (evidence.now_s / SECONDS_PER_DAY, logged_days)])[:, -_MOST_SIGHTINGS:]
        seen = np.concatenate([seen, (np.array(today) + 0.0 * gain)[:, None]], axis=1)[:, -_MOST_SIGHTINGS:]
    return days, Sightings(*seen)


def _unwatched(days: Floats, logged_days: Floats, known: Bools) -> Bools:
    """[day, cell]: a fall since the sighting before may have been slow, for all that anyone saw. It counts as a leak."""
    index = np.arange(len(days))[:, None]
    before = np.maximum.accumulate(np.where(known, index, 0))[np.maximum(index[:, 0] - 1, 0)]
    after = np.minimum.accumulate(np.where(known, index, len(days) - 1)[::-1])[::-1]
    between = days[after] - days[before]
    return (between > _LONGEST_STEP_DAYS) | (between - (logged_days[after] - logged_days[before]) > _UNLOGGED_DAYS)


def _balancer_c(
    days: Floats, offset: Floats, variance: Floats, balanced_h: Floats, usual_c: float, so_far: Floats
) -> Floats:
    """The balancers' C-rate and its error, from how offsets follow balancing hours beyond what a leak would do."""
    known = np.isfinite(offset)
    if not np.any(balanced_h[known]):
        return so_far
    weight = np.where(known, 1.0 / variance, 0.0)
    series = np.where(
        known, np.array([np.broadcast_to(days[:, None] - days[-1], known.shape), balanced_h, offset]), 0.0
    )
    series -= (weight * series).sum(axis=1, keepdims=True) / (weight.sum(axis=0) + 1e-12)
    products = np.einsum("adc,bdc,dc->abc", series, series, weight)
    leak_precision = (_PCT_PER_MONTH / (4.0 * _USUAL_SPREAD_PCT)) ** 2
    beyond_leak = products[1:, 1:] - products[1:, :1] * products[:1, 1:] / (products[0, 0] + leak_precision)
    (hours2, hours_offset), (_, offset2) = beyond_leak

    rate_c, precision = usual_c, usual_c**-2.0
    for _ in range(3):  # cells that fit badly, as after a step, count less
        misfit = (offset2 + 2.0 * rate_c * hours_offset + rate_c**2 * hours2) / np.maximum(known.sum(axis=0), 1)
        trust = 0.25 / np.maximum(misfit, 1.0) ** 2
        precision = usual_c**-2.0 + trust @ hours2
        rate_c = max((1.0 / usual_c - trust @ hours_offset) / precision, 0.0)
    # Balancers show their strength while they level a pack, and no more once it is level: the best view is kept.
    return np.array([rate_c, precision**-0.5]) if precision**-0.5 <= 1.05 * so_far[1] else so_far
