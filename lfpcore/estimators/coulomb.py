"""Coulomb counting (Benmouna et al. 2025, eq. 1), anchored near full and empty and by the reference database."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Floats32
from lfpcore.estimators.common.curves import bounded, branches_of, ocv_error_v, soc_at, value_at
from lfpcore.estimators.common.fusion import (
    CAPACITY_ERROR,
    LARGEST_STD,
    LEAST_STD,
    OFFSET_SOC_PER_S,
    SOC,
    VARIANCE,
    estimate_of,
)
from lfpcore.estimators.common.resistance import limit_ohm, prepared, settled_ohm
from lfpcore.estimators.common.start import opening_range
from lfpcore.estimators.common.thevenin import recent_current
from lfpcore.estimators.common.ticks import GAP_VARIANCE_PER_S, Ticks
from lfpcore.estimators.interface import Correction, Day, Estimate
from lfpcore.estimators.state import State
from lfpcore.kernels import kernel, step

NEARLY_EMPTY, NEARLY_FULL = 0.08, 0.95  # a voltage anchors the count when it puts the cell beyond one of these
CUT_OFF_SOC = 0.99  # a charge that stops at or above this SOC's voltage has stopped because the string is full


class Count(NamedTuple):
    """Arrays are [cell], and are updated in place."""

    soc: Floats
    anchor_variance: Floats  # at the last anchor, plus that of the gaps since
    since_anchor_s: Floats
    since_anchor_soc: Floats  # net


class Allowance(NamedTuple):
    """How far a reading may lie above the charge branch or below the discharge branch. Arrays are [tick]."""

    above_v: Floats
    below_v: Floats


def estimate(day: Day, state: State) -> Estimate:
    day, ticks, _ = prepared(day)
    count = _opening_count(day, ticks, state)
    nominal_share = np.ones(len(count.soc))
    if day.correction is not None:
        _correct(count, day.correction)
        nominal_share = np.nan_to_num(day.model.capacity_ah / day.correction.capacity_ah, nan=1.0)
    recent_a = recent_current(day, ticks, state)
    results = ticks.results(len(count.soc), 2)
    branches = branches_of(day)
    allowance = _allowance(day, ticks, recent_a, value_at(branches[1], CUT_OFF_SOC))
    _count(count, nominal_share, ticks, day.log.voltage_v, branches, allowance, results)
    return estimate_of(day, ticks, results, State({"recent_current_a": np.array(recent_a[-1])}, count._asdict()))


def _opening_count(day: Day, ticks: Ticks, state: State) -> Count:
    """The paper starts from a known SOC, so a guess is taken at its word; the first voltage only sets its variance."""
    allowed = opening_range(day, ticks.counted_soc)
    soc = allowed.nearest(None) if day.initial_soc is None else np.full(len(allowed.low), day.initial_soc)
    fresh = Count(soc, allowed.error_of(soc) ** 2, 0.0 * soc, 0.0 * soc)
    return Count(*(state.of_cells(name, values) for name, values in fresh._asdict().items()))


def _correct(count: Count, correction: Correction) -> None:
    """Update SOC(0) from the comparison with the reference database (section 6)."""
    cells = ~np.isnan(correction.soc)
    count.soc[cells] = np.clip(count.soc + correction.soc, 0.0, 1.0)[cells]
    cells &= ~np.isnan(correction.variance)
    count.anchor_variance[cells] = correction.variance[cells]
    count.since_anchor_s[cells] = count.since_anchor_soc[cells] = 0.0


def _allowance(day: Day, ticks: Ticks, recent_a: Floats, cut_off_v: float) -> Allowance:
    """The most that the current can explain; at the end of a steady charge on the knee, only what it likely does."""
    rows, starts, current_a = ticks.rows, ticks.edges[:-1], day.steps.current_a
    highest_a = np.maximum(np.maximum.reduceat(current_a, starts), np.maximum(recent_a, 0.0))
    lowest_a = np.minimum(np.minimum.reduceat(current_a, starts), np.minimum(recent_a, 0.0))
    stops = (recent_a > 0.7 * highest_a) & (np.append(current_a[rows[1:]], np.inf) < 0.5 * current_a[rows])
    cut_off = stops & (np.fmax.reduceat(ticks.typical_v, starts) > cut_off_v)
    temperature_c = day.steps.temperature_c[rows]
    likely_ohm, most_ohm = settled_ohm(day.model, temperature_c), limit_ohm(day.model, temperature_c)
    margin_v = np.where(day.steps.gap[rows], np.inf, 2.0 * ocv_error_v(day.model))
    return Allowance(margin_v + np.where(cut_off, likely_ohm, most_ohm) * highest_a, margin_v - most_ohm * lowest_a)


@kernel
def _count(
    count: Count,
    nominal_share: Floats,
    ticks: Ticks,
    voltage_v: Floats32,
    branches: Floats,
    allowance: Allowance,
    results: Floats,
) -> None:
    soc, anchor_variance, since_anchor_s, since_anchor_soc = count
    discharge_v, charge_v = branches[0], branches[1]
    nearly_full_v, nearly_empty_v = value_at(charge_v, NEARLY_FULL), value_at(discharge_v, NEARLY_EMPTY)
    for tick in range(len(ticks.slot)):
        first, last, slot = ticks.edges[tick], ticks.edges[tick + 1] - 1, ticks.slot[tick]
        for cell in range(len(soc)):
            soc_step = ticks.soc_step[tick] * nominal_share[cell]
            soc[cell] = bounded(soc[cell] + soc_step)
            anchor_variance[cell] = min(anchor_variance[cell] + GAP_VARIANCE_PER_S * ticks.gap_s[tick], LARGEST_STD**2)
            since_anchor_s[cell] += ticks.duration_s[tick]
            since_anchor_soc[cell] += soc_step
            drift_variance = (OFFSET_SOC_PER_S * since_anchor_s[cell]) ** 2
            variance = anchor_variance[cell] + drift_variance + (CAPACITY_ERROR * since_anchor_soc[cell]) ** 2

            lowest_v, highest_v = _two_readings(voltage_v, first, last, cell)
            low, high = 0.0, 1.0
            if lowest_v - allowance.above_v[tick] > nearly_full_v:
                low = soc_at(charge_v, lowest_v - allowance.above_v[tick])
            elif highest_v + allowance.below_v[tick] < nearly_empty_v:
                high = soc_at(discharge_v, highest_v + allowance.below_v[tick])
            range_variance = (high - low) ** 2 / 3.0 + LEAST_STD**2
            if high - low < 1.0 and (range_variance < variance or not low <= soc[cell] <= high):
                soc[cell] = min(max(soc[cell], low), high)
                variance = anchor_variance[cell] = range_variance
                since_anchor_s[cell] = since_anchor_soc[cell] = 0.0
            results[SOC, slot, cell], results[VARIANCE, slot, cell] = soc[cell], variance


@step
def _two_readings(voltage_v: Floats32, first: int, last: int, cell: int) -> tuple[float, float]:
    """A tick's last two readings, lower first, or NaN: one corrupt reading must not anchor the count."""
    newer_v = np.nan
    for row in range(last, first - 1, -1):
        reading_v = float(voltage_v[row, cell])
        if reading_v == reading_v:
            if newer_v == newer_v:
                return min(reading_v, newer_v), max(reading_v, newer_v)
            newer_v = reading_v
    return np.nan, np.nan
