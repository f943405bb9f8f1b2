"""The median cell's resistance, read directly from what its voltage does when the current steps."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.cells.grid import GRID, ModelCurve
from lfpcore.estimators.smoother.fits import Blocks
from lfpcore.estimators.smoother.siblings import median
from lfpcore.telemetry.log import LONGEST_STEP_S, MICROSECONDS

SMALLEST_STEP_C = 0.03
_RESPONSE_S = 10
_MOST_STEPS = 60
_MID_SOC = (0.08, 0.95)  # resistance rises towards both ends
_LARGEST_OCV_SHARE = 0.2  # of a step in voltage
_DAILY_DRIFT = 0.02
_ROUNDING_V = 0.001
_ONE_STEP_STD, _METHOD_STD = 0.2, 0.04  # relative: from SOC and the step's unknown moment; and what never averages out
_LASTING_SHARE = 0.6  # of a day's error, which is the same on every day


class Resistance(NamedTuple):
    """At the reference temperature. Until it has been measured it is the model's, with an infinite error."""

    ohm: float
    relative_std: float

    def a_day_later(self) -> "Resistance":
        return Resistance(self.ohm, float(np.hypot(self.relative_std, _DAILY_DRIFT)))

    def updated(self, today: "Resistance") -> "Resistance":
        variance, surprise = self.relative_std**2, np.log(today.ohm / self.ohm)
        if np.isinf(variance):
            return today
        variance = max(variance, 0.5 * surprise**2 - today.relative_std**2)  # a large surprise is mostly a real change
        gain = variance / (variance + today.relative_std**2)
        least_std = min(_LASTING_SHARE * today.relative_std, np.sqrt(variance))
        return Resistance(self.ohm * np.exp(gain * surprise), max(np.sqrt((1.0 - gain) * variance), least_std))


def step_resistance(day: Day, blocks: Blocks, curve: ModelCurve, row_soc: Floats) -> Resistance | None:
    """None on a day with no step of current away from the knees."""
    rows = _step_rows(day, blocks, curve, row_soc)
    if not rows.size:
        return None
    before_v, after_v = day.log.voltage_v[rows].astype(np.float64)
    step_a = day.steps.current_a[rows[1]] - day.steps.current_a[rows[0]]
    each_ohm = (
        median(after_v - before_v) / step_a / day.model.circuit.resistance_factor(day.steps.temperature_c[rows[1]])
    )
    each_ohm, step_a = each_ohm[np.isfinite(each_ohm)], np.abs(step_a[np.isfinite(each_ohm)])
    if not len(each_ohm) or (ohm := _weighted_median(each_ohm, step_a)) <= 0.0:
        return None
    rounding = _ROUNDING_V / (ohm * np.sqrt(np.sum(step_a**2)))
    # Where current and voltage are not read at the same moment, steps scatter, and all come out too small.
    skew = _weighted_median(np.abs(each_ohm / ohm - 1.0), step_a)
    variance = rounding**2 + skew**2 + _ONE_STEP_STD**2 * step_a.max() / step_a.sum() + _METHOD_STD**2
    return Resistance(ohm, float(np.sqrt(variance)))


def _weighted_median(values: Floats, weight: Floats) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weight[order]), 0.5 * weight.sum())])


def _step_rows(day: Day, blocks: Blocks, curve: ModelCurve, row_soc: Floats) -> Ints:
    """[2, step]: the rows before and after each of the day's largest steps on the plateau."""
    log, current_a = day.log, day.steps.current_a
    best_read = np.argmax(np.isfinite(blocks.voltage_v).sum(axis=0))
    rows = np.flatnonzero(np.isfinite(log.voltage_v[:, best_read]) & ~day.steps.gap)
    rows = rows[np.diff(log.time_us[rows] // (_RESPONSE_S * MICROSECONDS), prepend=-1) > 0]
    large = np.flatnonzero(np.abs(np.diff(current_a[rows])) > SMALLEST_STEP_C * day.model.capacity_ah)
    rows = np.array([rows[large], rows[large + 1]])

    step_a, soc = np.abs(current_a[rows[1]] - current_a[rows[0]]), row_soc[rows]
    ocv_v = np.interp(soc, GRID, curve.voltage_v)
    flat = np.abs(ocv_v[1] - ocv_v[0]) < _LARGEST_OCV_SHARE * step_a * day.model.circuit.r0_ohm
    prompt = log.time_us[rows[1]] - log.time_us[rows[0]] <= LONGEST_STEP_S * MICROSECONDS
    usable = np.flatnonzero(flat & prompt & (soc[1] > _MID_SOC[0]) & (soc[1] < _MID_SOC[1]))
    return rows[:, usable[np.argsort(-step_a[usable], kind="stable")[:_MOST_STEPS]]]
