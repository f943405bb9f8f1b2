"""The median cell's resistance, read from what its voltage does when the current steps, and followed over time."""

import math
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32, Ints
from lfpcore.cell.circuit import REFERENCE_TEMPERATURE_C, Circuit
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.fits import Blocks, Course
from lfpcore.kernels import kernel
from lfpcore.medians import median
from lfpcore.telemetry.log import MICROSECONDS

SMALLEST_STEP_C = 0.03
_RESPONSE_US = 10 * MICROSECONDS
_MOST_STEPS = 60
_MID_SOC, _EMPTY_STD, _FULL_STD = (0.08, 0.95), 1.0, 0.2  # resistance rises towards both ends, and most near empty
_COLD_EMPTY_SOC, _FALLING_V = 0.4, 0.02  # a cold cell falls off its plateau well before it is empty
_ROUNDING_V = 0.001
_ONE_STEP_STD, _METHOD_STD = 0.2, 0.04  # relative: from SOC and the step's unknown moment; and what never averages out
_USELESS_STD = 0.28  # beyond this the string's fit knows better
_FITTED_STD = 0.55  # with no step, the share of the quick part is mostly assumed

_UNMEASURED_STD = 2.0  # of the logarithm
_DAILY_DRIFT = 0.02
_LASTING_SHARE = 0.6  # of a day's error, which is the same on every day
_WARMING_STD = 0.015  # LFP's resistance falls by 1 to 6 % a kelvin, and a model knows only the middle of that
_ZERO_CELSIUS_K = 273.15


class Reading(NamedTuple):
    ohm: float
    relative_std: float
    temperature_c: float


class Resistance(NamedTuple):
    """A Kalman filter of Arrhenius's line, so that a cold spell corrects the line's slope and not its level."""

    log_ohm: float  # at the reference temperature
    per_kelvin: float  # how much the logarithm falls there for each kelvin
    variance: float
    covariance: float
    per_kelvin_variance: float
    least_std: float  # what the best day's error leaves for good; infinite until there was one

    @classmethod
    def unmeasured(cls, circuit: Circuit) -> "Resistance":
        per_kelvin = circuit.activation_k / (REFERENCE_TEMPERATURE_C + _ZERO_CELSIUS_K) ** 2
        log_ohm = math.log(circuit.r0_ohm + 0.5 * circuit.r1_ohm)
        return cls(log_ohm, per_kelvin, _UNMEASURED_STD**2, 0.0, _WARMING_STD**2, math.inf)

    def a_day_later(self) -> "Resistance":
        return self._replace(variance=self.variance + _DAILY_DRIFT**2)

    def at(self, temperature_c: float) -> tuple[float, float]:
        """Ohms, and their relative error."""
        colder = _colder_k(temperature_c)
        variance = self.variance + colder * (2.0 * self.covariance + colder * self.per_kelvin_variance)
        least_std = min(self.least_std, _UNMEASURED_STD)
        return math.exp(self.log_ohm + colder * self.per_kelvin), math.sqrt(max(variance, least_std**2))

    def published(self) -> Floats:
        """Ohms at the reference temperature, and their error."""
        ohm, relative_std = self.at(REFERENCE_TEMPERATURE_C)
        return np.array([1.0, relative_std]) * (ohm if math.isfinite(self.least_std) else np.nan)

    def updated(self, today: Reading) -> "Resistance":
        colder = _colder_k(today.temperature_c)
        surprise = math.log(today.ohm) - self.log_ohm - colder * self.per_kelvin
        level, slope = self.variance + colder * self.covariance, self.covariance + colder * self.per_kelvin_variance
        total = level + colder * slope + today.relative_std**2
        # A large surprise is mostly a real change, unless a misjudged temperature can explain it.
        jump = max(0.5 * surprise**2 - total - 2.0 * colder**2 * self.per_kelvin_variance, 0.0)
        level, total = level + jump, total + jump
        return Resistance(
            self.log_ohm + level / total * surprise,
            self.per_kelvin + slope / total * surprise,
            self.variance + jump - level**2 / total,
            self.covariance - level * slope / total,
            self.per_kelvin_variance - slope**2 / total,
            min(_LASTING_SHARE * today.relative_std, self.least_std + _DAILY_DRIFT),
        )


def _colder_k(temperature_c: float) -> float:
    """Kelvin below the reference temperature, on Arrhenius's scale."""
    reference_k = REFERENCE_TEMPERATURE_C + _ZERO_CELSIUS_K
    return reference_k * (reference_k / (temperature_c + _ZERO_CELSIUS_K) - 1.0)


def step_reading(day: Day, blocks: Blocks, course: Course) -> Reading | None:
    """The resistance from the day's steps of current; None on a day with no clear step."""
    log, current_a = day.log, day.steps.current_a
    rows = _spaced_readings(log.time_us, log.voltage_v, int(np.isfinite(blocks.voltage_v).sum(axis=0).argmax()))
    step_a, gaps = current_a[rows[1:]] - current_a[rows[:-1]], day.steps.gap.nonzero()[0].searchsorted(rows, "right")
    size_a = np.abs(step_a[1:-1]) * (gaps[3:] == gaps[:-3])
    [steps] = (size_a > SMALLEST_STEP_C * day.model.capacity_ah).nonzero()
    if not len(steps):
        return None
    # [3, step]: what changed in the interval before each of the largest steps, in it, and after it.
    around = steps[np.argsort(-size_a[steps], kind="stable")[:_MOST_STEPS]] + np.arange(4)[:, None]
    voltage_v, step_a = log.voltage_v[rows[around]].astype(np.float64), step_a[around[:3]]
    step_v = median(voltage_v[1:] - voltage_v[:-1])
    each_ohm, rows = step_v[1] / step_a[1], rows[around[2]]
    if (
        not (read := np.isfinite(each_ohm)).any()
        or (ohm := _weighted_median(each_ohm[read], np.abs(step_a[1, read]))) <= 0
    ):
        return None

    # On a knee, and between slow samples, the voltage would have moved anyway: about as it does on either side.
    drift = 0.5 * np.fmax(np.abs(step_v[::2] - ohm * step_a[::2]), 0.0).sum(axis=0) / np.abs(ohm * step_a[1])
    soc = course.at_rows(log.time_us, blocks, rows)
    empty = (soc < _MID_SOC[0]) | ((soc < _COLD_EMPTY_SOC) & (step_v[0] - ohm * step_a[0] < -_FALLING_V))
    bias2 = (drift**2 + _EMPTY_STD**2 * empty + _FULL_STD**2 * (soc > _MID_SOC[1]))[read]
    rounding2 = (max(_ROUNDING_V, log.voltage_resolution_v) / (ohm * step_a[1, read])) ** 2
    each_ohm, weight = each_ohm[read], 1.0 / (bias2 + rounding2 + _ONE_STEP_STD**2)
    if (ohm := _weighted_median(each_ohm, weight)) <= 0.0:
        return None
    # Where current and voltage are not read at the same moment, steps scatter, and all come out too small.
    skew = _weighted_median(np.abs(each_ohm / ohm - 1.0), weight)
    std = math.sqrt(1.0 / weight.sum() + bias2.min() + skew**2 + _METHOD_STD**2)
    temperature_c = weight @ day.steps.temperature_c[rows[read]] / weight.sum()
    return Reading(ohm, std, float(temperature_c)) if std < _USELESS_STD else None


def fitted_reading(day: Day, blocks: Blocks, quick_v: Floats, read: Bools) -> Reading | None:
    """A rough resistance for a day with no step, from the quick overpotential of the string's fit.

    It needs a current that varied.
    """
    current_a = blocks.current_a[read]
    if not read.any() or np.ptp(current_a) <= SMALLEST_STEP_C * day.model.capacity_ah:
        return None
    ohm, temperature_c = (
        np.array([quick_v[read], current_a * blocks.temperature_c[read]]) @ current_a / (current_a @ current_a)
    )
    return Reading(ohm, _FITTED_STD, temperature_c) if ohm > 0.0 else None


@kernel
def _spaced_readings(time_us: Ints, voltage_v: Floats32, cell: int) -> Ints:
    """The first row with a reading of the cell in each period of _RESPONSE_US, but for the first period."""
    rows, count, next_us = np.empty(len(time_us), np.int64), 0, time_us[0]
    for row in range(len(time_us)):
        if time_us[row] >= next_us and np.isfinite(voltage_v[row, cell]):
            rows[count], count, next_us = row, count + 1, (time_us[row] // _RESPONSE_US + 1) * _RESPONSE_US
    return rows[1:count]


def _weighted_median(values: Floats, weight: Floats) -> float:
    order = values.argsort()
    total = weight[order].cumsum()
    return float(values[order[total.searchsorted(0.5 * total[-1])]])
