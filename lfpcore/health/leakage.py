"""Self-discharge relative to the siblings: how fast a cell's SOC offset falls, once balancing is taken out.

What all cells lose alike cannot be told from an offset of the current sensor, so it is not reported here.
"""

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.smoother.cells.fit import SECONDS_PER_DAY
from lfpcore.estimators.smoother.cells.traits import STRETCH, Belief
from lfpcore.estimators.smoother.siblings import centred, median, spread
from lfpcore.estimators.state import State
from lfpcore.health.balancer import Balancer, inferred_balancer
from lfpcore.health.evidence import Columns, Evidence, Findings, against_siblings
from lfpcore.health.sightings import Diary, Sightings
from lfpcore.health.slopes import Slopes, present_slopes

_PCT_PER_MONTH = 3000.0  # in one SOC a day
_FEWEST_SIGHTINGS = 3
_FEWEST_DAYS = 3.5
_SIGHTINGS_THAT_SETTLE_A_STEP = 10
_LONGEST_STEP_DAYS = 3.5
_UNLOGGED_DAYS = 0.4
_USUAL_SPREAD_PCT = 0.5
_USUAL_SLOPE = 2.0 * _USUAL_SPREAD_PCT / _PCT_PER_MONTH
_WANDER_SOC = 0.003  # how far weather and duty move a sound cell's apparent offset, however long it is watched
_WANDER_PER_OFFSET = 0.12  # and that of a cell that was already apart, as the fit learns its other traits
_SCALE_STD = 0.08
_LEAST_STRETCH_STD = 0.004
_KNOWN_BALANCER = 0.4  # relative error


def leaks(evidence: Evidence) -> Findings:
    if evidence.cells == 1 or evidence.day.log.extremes_only:
        return Findings({}, {}, State())
    fit, saved, nominal_ah = evidence.smoothed.cells, evidence.saved, evidence.day.model.capacity_ah
    balanced_h = saved.of_cells("balanced_h", np.zeros(evidence.cells))
    if fit.balancing_s is not None:
        balanced_h += centred(fit.balancing_s.sum(axis=0)) / 3600.0
    logged_days = saved.of_pack("logged_days", 0.0) + evidence.smoothed.blocks.duration_s.sum() / SECONDS_PER_DAY
    diary = Diary.saved_in(saved, evidence.cells).with_today(evidence, balanced_h, float(logged_days))
    days, logged, seen = diary
    balancer = Balancer(*saved.of_pack("balancer_c", Balancer.usual(nominal_ah)))

    cells = {}
    known = np.isfinite(seen.offset)
    if known.sum(axis=0).max() >= _FEWEST_SIGHTINGS:
        offset, variance = _at_one_soc(seen, fit.belief)
        # Balancers show their strength while they level a pack, and no more once it is level: the best view is kept.
        today = inferred_balancer(days, offset, variance, seen.balanced_h, Balancer.usual(nominal_ah))
        balancer = today if today.std <= 1.05 * balancer.std else balancer
        unbalanced = offset + balancer.c_rate * seen.balanced_h
        line = present_slopes(days, unbalanced, variance, _unwatched(days, logged, known), _USUAL_SLOPE)
        cells = _leak_columns(line, days, seen._replace(offset=offset), balancer)
        # A series may hold one step. What came before a settled one is forgotten, to make room for the next.
        settled = line.step_at <= len(days) - _SIGHTINGS_THAT_SETTLE_A_STEP
        seen.offset[(np.arange(len(days))[:, None] < line.step_at) & settled] = np.nan

    inferred_a = balancer.c_rate * nominal_ah if balancer.std < _KNOWN_BALANCER * balancer.c_rate else np.nan
    kept = diary.state
    state = State(
        {**kept.pack, "logged_days": logged_days, "balancer_c": np.array(balancer)},
        {**kept.cells, "balanced_h": balanced_h},
    )
    return Findings(cells, {"balancing_current_a": inferred_a}, state)


def _at_one_soc(seen: Sightings, belief: Belief) -> tuple[Floats, Floats]:
    """Offsets and variances, moved with today's capacities, so that a change of duty does not pass for a leak."""
    away = np.nan_to_num(median(seen.soc.T)) - seen.soc
    stretch_variance = belief.covariance[:, STRETCH, STRETCH] + _LEAST_STRETCH_STD**2
    return seen.offset + centred(belief.traits[:, STRETCH]) * away, seen.variance + stretch_variance * away**2


def _leak_columns(line: Slopes, days: Floats, seen: Sightings, balancer: Balancer) -> Columns:
    known, cell = np.isfinite(seen.offset), np.arange(seen.offset.shape[1])
    first, last = np.argmax(known, axis=0), len(days) - 1 - np.argmax(known[::-1], axis=0)
    watched = days[last] - days[first]
    watched[(known.sum(axis=0) < _FEWEST_SIGHTINGS) | (watched < _FEWEST_DAYS)] = np.nan
    leak = against_siblings(np.where(np.isnan(watched), np.nan, -_PCT_PER_MONTH * line.slope))

    already_apart = np.maximum(np.abs(seen.offset[last, cell]) - np.abs(line.slope) * watched, 0.0)
    misbalanced = balancer.std * (seen.balanced_h[last, cell] - seen.balanced_h[first, cell])
    wander2 = _WANDER_SOC**2 + (_WANDER_PER_OFFSET * already_apart) ** 2 + misbalanced**2
    std = _PCT_PER_MONTH * np.sqrt(line.variance + wander2 / watched**2)
    return {
        "self_discharge_pct_per_month": leak,
        "self_discharge_std_pct_per_month": np.hypot(std, _SCALE_STD * leak),
        "leak_spread": spread(leak, _USUAL_SPREAD_PCT),
        "days_watched": watched,
    }


def _unwatched(days: Floats, logged_days: Floats, known: Bools) -> Bools:
    """[day, cell]: for all that anyone saw, a fall since the sighting before was slow, so it counts as a leak."""
    index = np.arange(len(days))[:, None]
    before = np.maximum.accumulate(np.where(known, index, 0))[np.maximum(index[:, 0] - 1, 0)]
    after = np.minimum.accumulate(np.where(known, index, len(days) - 1)[::-1])[::-1]
    between = days[after] - days[before]
    return (between > _LONGEST_STEP_DAYS) | (between - (logged_days[after] - logged_days[before]) > _UNLOGGED_DAYS)
