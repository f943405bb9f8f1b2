"""The one-state Kalman filter that corrects a Coulomb count with a voltage-based SOC, and its error bar.

A filter's own variance treats each measurement as independent, and so claims a precision that it does not have: the
model is wrong in the same way for hours. `bias` follows those errors, which add up in place of averaging out, through
the gains that the filter really used. The variance reported is the filter's plus the square of the bias.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.chemistry import OTHER_CHEMISTRY, is_other_chemistry
from lfpcore.estimators.common.curves import bounded
from lfpcore.estimators.common.start import opening_range
from lfpcore.estimators.common.ticks import GAP_VARIANCE_PER_S, Ticks
from lfpcore.estimators.interface import Day, Estimate
from lfpcore.estimators.state import State
from lfpcore.kernels import step

OFFSET_SOC_PER_S = 0.001 / 3600  # a current sensor that is off by 0.001C loses 2.4 points a day
CAPACITY_ERROR = 0.04  # of the nominal capacity as a cell's own
LARGEST_STD = 0.5
PLATEAU_STD = 0.15  # an OCV that is wrong on a plateau still puts the cell on that plateau
LEAST_STD = 0.005  # full and empty are themselves no better defined

SOC, VARIANCE, MEASUREMENT_VARIANCE, GAIN = range(4)  # a kernel's results
RESULTS = 4


class Belief(NamedTuple):
    """Arrays are [cell], and are updated in place."""

    soc: Floats
    variance: Floats
    bias: Floats


def opening_belief(day: Day, ticks: Ticks, state: State) -> Belief:
    """Yesterday's belief; for a new cell, the guess as far as its first voltage allows."""
    allowed = opening_range(day, ticks.counted_soc)
    soc = allowed.nearest(day.initial_soc)
    variance = allowed.error_of(soc) ** 2 + LEAST_STD**2
    return Belief(state.of_cells("soc", soc), state.of_cells("variance", variance), state.of_cells("bias", 0.0 * soc))


@step
def predict(belief: Belief, ticks: Ticks, tick: int, variance_per_s: float) -> None:
    """Count one tick's charge (Shi et al. 2026, eqs. 22-23)."""
    soc_step, duration_s = ticks.soc_step[tick], ticks.duration_s[tick]
    added_variance = variance_per_s * duration_s + ticks.gap_variance[tick]
    unlikely_variance = GAP_VARIANCE_PER_S * ticks.gap_s[tick] - ticks.gap_variance[tick]
    soc, variance, bias = belief
    for cell in range(len(soc)):
        soc[cell] = bounded(soc[cell] + soc_step)
        variance[cell] = min(variance[cell] + added_variance, LARGEST_STD**2)
        bias[cell] = counting_bias(bias[cell], soc_step, duration_s, unlikely_variance)


@step
def counting_bias(bias: float, soc_step: float, duration_s: float, unlikely_variance: float) -> float:
    """The bias after a tick of counting. A wrong capacity errs one way on charge and back on discharge, hence half."""
    bias += OFFSET_SOC_PER_S * duration_s + 0.5 * CAPACITY_ERROR * abs(soc_step)
    return min(math.sqrt(bias**2 + max(unlikely_variance, 0.0)), LARGEST_STD)


@step
def fuse(
    soc: float, variance: float, bias: float, measured_soc: float, measured_variance: float, measured_bias: float
) -> tuple[float, float, float, float]:
    """The corrected SOC, variance and bias, and the gain (Shi et al. 2026, eqs. 24-26). NaN is no measurement."""
    gain = variance / (variance + measured_variance)
    if not (gain > 0.0 and measured_soc == measured_soc):
        return soc, variance, bias, 0.0
    return soc + gain * (measured_soc - soc), (1.0 - gain) * variance, bias + gain * (measured_bias - bias), gain


@step
def record(results: Floats, slot: int, belief: Belief) -> None:
    for cell in range(len(belief.soc)):
        results[SOC, slot, cell] = belief.soc[cell]
        results[VARIANCE, slot, cell] = belief.variance[cell] + belief.bias[cell] ** 2


def estimate_of(
    day: Day, ticks: Ticks, results: Floats, state: State, derived: str | None = None, unusable: str | None = None
) -> Estimate:
    """A kernel's results at the report rows, each counted back from the end of its tick."""
    slots = ticks.slot[ticks.reported]
    if is_other_chemistry(day.model, ticks.typical_v):
        unknown = np.full((len(slots), results.shape[2]), np.nan)
        return Estimate(unknown, unknown, state, not_applicable=OTHER_CHEMISTRY)
    ahead_soc = ticks.counted_soc[ticks.rows[ticks.reported]] - ticks.counted_soc[day.report_rows]
    soc = np.clip(results[SOC, slots] - ahead_soc[:, None], 0.0, 1.0)
    variance = np.where(np.isnan(soc), np.nan, np.clip(results[VARIANCE, slots], LEAST_STD**2, LARGEST_STD**2))
    estimate = Estimate(soc, variance, state, derived=derived, not_applicable=unusable)
    if len(results) < RESULTS:
        return estimate
    measurement_variance = results[MEASUREMENT_VARIANCE, slots]
    measurement_variance[np.isinf(measurement_variance)] = np.nan
    return replace(estimate, measurement_variance=measurement_variance, gain=results[GAIN, slots])
