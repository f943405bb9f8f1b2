"""A one-state unscented Kalman filter on the differential voltage of constant-current pulses (Gao and Onori).

dQ/dV is unbounded on the plateau, so the filter works on the logarithm of dV/dSOC, which is -log dQ/dV but for a
constant. Between pulses it counts charge.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from lfpcore.arrays import Floats, Ints
from lfpcore.cell.dqdv import DqdvCurve, fit_double_exponential
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.common.curves import bounded, branches_of, value_at
from lfpcore.estimators.common.fusion import (
    GAIN,
    MEASUREMENT_VARIANCE,
    PLATEAU_STD,
    RESULTS,
    Belief,
    estimate_of,
    fuse,
    opening_belief,
    predict,
    record,
)
from lfpcore.estimators.common.resistance import prepared, resistance_error
from lfpcore.estimators.common.thevenin import OpenLoop, hysteresis_of, open_loop
from lfpcore.estimators.common.ticks import Ticks, tick_means
from lfpcore.estimators.interface import Day, Estimate
from lfpcore.estimators.state import State
from lfpcore.kernels import kernel

SLOWEST_RATE_C = 0.02
STEADY = 0.1  # the share by which a pulse's current may vary, within a tick and from one to the next
FEWEST_TICKS = 5  # as many as the fit has unknowns
PULSE_SOC = 0.1  # a longer stretch is fitted in pieces of the paper's size
NEAR_RATE, NEAR_TEMPERATURE_C = 2.5, 10.0  # how far a lab curve may be from the pulse: a factor, and a difference

FLATTEST_SLOPE_V = 0.05  # per unit of SOC, added before the logarithm: below it, slopes cannot be told apart
SLOPE_ERROR = 0.3  # of the logarithm
INDEPENDENT_SOC = 0.02  # the slope's errors persist over this much travel
SOC_VARIANCE_PER_S = 0.003**2 / 3600


class Slopes(NamedTuple):
    """The measurement of each tick; NaN outside pulses."""

    value: Floats  # [tick, cell], log(dV/dSOC + FLATTEST_SLOPE_V)
    variance: Floats  # [tick, cell]
    lag_soc: Floats  # [tick]
    table: Ints  # [tick], the row of `tables` to compare it with
    tables: Floats  # [table, soc]: the two OCV branches, then the model's lab curves


def estimate(day: Day, state: State) -> Estimate:
    day, ticks, derived = prepared(day)
    belief = opening_belief(day, ticks, state)
    thevenin, hysteresis = open_loop(day, ticks, state), hysteresis_of(day, ticks, state, belief.soc)
    slopes = pulse_slopes(day, ticks, thevenin, hysteresis)
    results = ticks.results(len(belief.soc), RESULTS)
    _filter(belief, ticks, slopes, results)
    measured = ~np.isnan(slopes.value).all(axis=1)
    from_branches = not day.model.dqdv or (slopes.table[measured] < 2).any()
    saved = State({"hysteresis": np.array(hysteresis[-1]), "rc_v": thevenin.rc_v}, belief._asdict())
    return replace(
        estimate_of(day, ticks, results, saved),
        derived="; ".join(filter(None, (from_branches and "dQ/dV from the OCV branches", derived))) or None,
        not_applicable=None if measured.any() else "no constant-current pulse of 150 s and 15 readings or more",
    )


def pulses(day: Day, ticks: Ticks) -> Iterator[tuple[Ints, float]]:
    """The ticks and the C-rate of each stretch of constant current, in pieces of about PULSE_SOC."""
    rate_c, starts = day.steps.current_a / day.model.capacity_ah, ticks.edges[:-1]
    mean_c = tick_means(rate_c, ticks)
    spread_c = np.sqrt(np.maximum(tick_means(rate_c**2, ticks) - mean_c**2, 0.0))
    steady = (np.abs(mean_c) >= SLOWEST_RATE_C) & (spread_c <= STEADY * np.abs(mean_c)) & (ticks.gap_s == 0)
    continues = steady[1:] & steady[:-1] & (np.abs(np.diff(mean_c)) <= STEADY * np.abs(mean_c[1:]))
    for stretch in np.split(np.arange(len(starts)), np.flatnonzero(~continues) + 1):
        if len(stretch) >= FEWEST_TICKS:
            pieces = min(round(abs(ticks.soc_step[stretch].sum()) / PULSE_SOC), len(stretch) // FEWEST_TICKS)
            for piece in np.array_split(stretch, max(pieces, 1)):
                yield piece, float(mean_c[piece].mean())


def pulse_slopes(day: Day, ticks: Ticks, thevenin: OpenLoop, hysteresis: Floats) -> Slopes:
    """Each pulse's slope, from the double exponential (eq. 9) fitted to its voltage less the model's transient."""
    branches = branches_of(day)
    half_gap_v = 0.5 * np.median(branches[1] - branches[0])
    value, variance = np.full((2, *thevenin.ocv_v.shape), np.nan)
    table = np.zeros(len(ticks.slot), dtype=np.int64)
    middle_soc = ticks.counted_soc[ticks.rows] - thevenin.lag_soc
    for piece, rate_c in pulses(day, ticks):
        # Under a constant current, SOC travelled is the fit's time.
        travel = np.abs(middle_soc[piece] - middle_soc[piece[0]])
        transient_v = half_gap_v * hysteresis[piece]
        voltage_v = thevenin.ocv_v[piece] - transient_v[:, None]
        cells = np.flatnonzero(~np.isnan(voltage_v).any(axis=0))
        fitted = fit_double_exponential(travel, voltage_v[:, cells])
        slope_v = np.maximum(math.copysign(1.0, rate_c) * fitted.slope_v_per_s(travel), 0.0) + FLATTEST_SLOPE_V
        # What was taken off is only roughly known, so a pulse counts for little until it has settled.
        doubt_v = np.abs(np.gradient(transient_v, travel))
        doubt_v += 2.0 * resistance_error(day.model) * np.abs(np.gradient(thevenin.polarisation_v[piece], travel))
        looks = np.minimum(np.abs(ticks.soc_step[piece]) / INDEPENDENT_SOC, 1.0)
        value[np.ix_(piece, cells)] = np.log(slope_v)
        variance[np.ix_(piece, cells)] = (SLOPE_ERROR**2 + (doubt_v[:, None] / slope_v) ** 2) / looks[:, None]
        table[piece] = _nearest_table(day.model.dqdv, rate_c, day.steps.temperature_c[ticks.rows[piece[0]]])
    return Slopes(value, variance, thevenin.lag_soc, table, _tables(day.model.dqdv, branches))


def _nearest_table(curves: tuple[DqdvCurve, ...], rate_c: float, temperature_c: float) -> int:
    distances = {
        2 + index: abs(math.log(curve.rate_c / rate_c))
        for index, curve in enumerate(curves)
        if 1 / NEAR_RATE <= curve.rate_c / rate_c <= NEAR_RATE
        and abs(curve.temperature_c - temperature_c) <= NEAR_TEMPERATURE_C
    }
    return min(distances, key=distances.__getitem__, default=int(rate_c > 0))


def _tables(curves: tuple[DqdvCurve, ...], branches: Floats) -> Floats:
    """The complete curves of the paper's part A. Beyond a lab run's ends, the branch in its direction."""
    slopes_v = list(gaussian_filter1d(np.gradient(branches, SOC_GRID, axis=1), sigma=2.0, mode="nearest"))
    for curve in curves:
        measured_v = np.interp(SOC_GRID, curve.soc, curve.slope_v, left=np.nan, right=np.nan)
        slopes_v.append(np.where(np.isnan(measured_v), slopes_v[curve.rate_c > 0], measured_v))
    return np.log(np.array(slopes_v) + FLATTEST_SLOPE_V)


@kernel
def _filter(belief: Belief, ticks: Ticks, slopes: Slopes, results: Floats) -> None:
    soc, variance, bias = belief
    for tick in range(len(ticks.slot)):
        slot, table = ticks.slot[tick], slopes.tables[slopes.table[tick]]
        predict(belief, ticks, tick, SOC_VARIANCE_PER_S)
        for cell in range(len(soc)):
            measured_variance, gain = np.nan, 0.0
            if slopes.value[tick, cell] == slopes.value[tick, cell]:
                expected, sensitivity, scatter = _unscented(table, soc[cell] - slopes.lag_soc[tick], variance[cell])
                # Steps 11 to 13 of table 4, with the measurement restated as an SOC.
                measured_soc = soc[cell] + (slopes.value[tick, cell] - expected) / sensitivity
                measured_variance = (slopes.variance[tick, cell] + scatter) / sensitivity**2
                measured_bias = min(SLOPE_ERROR / abs(sensitivity), PLATEAU_STD)
                fused_soc, variance[cell], bias[cell], gain = fuse(
                    soc[cell], variance[cell], bias[cell], measured_soc, measured_variance, measured_bias
                )
                soc[cell] = bounded(fused_soc)
            results[MEASUREMENT_VARIANCE, slot, cell], results[GAIN, slot, cell] = measured_variance, gain
        record(results, slot, belief)


@kernel
def _unscented(table: Floats, soc: float, variance: float) -> tuple[float, float, float]:
    """Steps 6 to 10 of table 4 (α = 1, β = 2, κ = 0): the table's mean, its slope, and the variance about that line."""
    reach = math.sqrt(variance)
    centre, above, below = (
        value_at(table, bounded(soc)),
        value_at(table, bounded(soc + reach)),
        value_at(table, bounded(soc - reach)),
    )
    mean = 0.5 * (above + below)
    return mean, (above - below) / (2.0 * reach), 2.0 * (centre - mean) ** 2
