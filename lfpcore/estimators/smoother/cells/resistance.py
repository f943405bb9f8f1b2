"""The median cell's resistance, read directly from what its voltage does when the current steps."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.fits import Blocks, StringFit
from lfpcore.estimators.smoother.siblings import median
from lfpcore.estimators.state import State
from lfpcore.estimators.steps import LONGEST_STEP_S
from lfpcore.telemetry.log import MICROSECONDS

_RESPONSE_S = 10
_SMALLEST_STEP_C = 0.03
_MOST_STEPS = 60
_MID_SOC = (0.08, 0.95)  # resistance rises towards both ends
_DAILY_DRIFT = 0.02
_QUICK_SHARE = 0.8  # of the overpotential under a steady current
_SLOW_OVER_QUICK = (0.25, 1.5)


class Resistance(NamedTuple):
    """At the reference temperature. Until it has been measured it is the model's, with an infinite error."""

    ohm: float
    relative_std: float

    @property
    def state(self) -> dict[str, Floats]:
        return {"cells_resistance": np.array(self)}


def string_resistance(day: Day, blocks: Blocks, string: StringFit, state: State) -> Resistance:
    circuit = day.model.circuit
    before = Resistance(*state.of_pack("cells_resistance", (circuit.r0_ohm + 0.5 * circuit.r1_ohm, np.inf)))
    today = _measured(day, blocks, string)
    variance = before.relative_std**2 + _DAILY_DRIFT**2
    if today is None:
        return Resistance(before.ohm, np.sqrt(variance))
    surprise = np.log(today.ohm / before.ohm)
    if np.isinf(variance) or surprise**2 > 9.0 * (variance + today.relative_std**2):
        return today
    gain = variance / (variance + today.relative_std**2)
    # A rough method errs the same way every day, so repeating it makes nothing surer.
    least_std = min(0.6 * today.relative_std, np.sqrt(variance))
    return Resistance(before.ohm * np.exp(gain * surprise), max(np.sqrt((1.0 - gain) * variance), least_std))


def _measured(day: Day, blocks: Blocks, string: StringFit) -> Resistance | None:
    rows, on_plateau = _step_rows(day, blocks, string)
    current_a = day.steps.current_a[rows]
    rise_v = median(np.diff(day.log.voltage_v[rows].astype(np.float64), axis=0))  # [2, step]
    step_a = current_a[1] - current_a[0]
    load_a = step_a * day.model.circuit.resistance_factor(day.steps.temperature_c[rows[1]])
    if not on_plateau:
        return _on_knees(day, blocks, string, rise_v, load_a)
    each_ohm = rise_v[0] / load_a
    each_ohm, step_a = each_ohm[each_ohm > 0.0], np.abs(step_a[each_ohm > 0.0])
    if not len(each_ohm):
        return None
    ohm = float(np.quantile(each_ohm, 0.5, weights=step_a, method="inverted_cdf"))
    # A millivolt of rounding on each step, then what SOC and the step's unknown moment do, which averages out less.
    rounding = 0.001 / (ohm * np.sqrt(np.sum(step_a**2)))
    return Resistance(ohm, float(np.sqrt(rounding**2 + 0.2**2 * step_a.max() / step_a.sum() + 0.04**2)))


def _on_knees(day: Day, blocks: Blocks, string: StringFit, rise_v: Floats, load_a: Floats) -> Resistance | None:
    """A rough figure for a day with no step on the plateau, from its steps on the knees and its fitted overpotential."""
    if np.ptp(blocks.current_a) < _SMALLEST_STEP_C * day.model.capacity_ah:
        return None
    # The open-circuit voltage moves during a step too: by up to as much as in the step after it.
    step_v = rise_v[0] - 0.5 * rise_v[1]
    each_ohm, each_std = step_v / load_a, np.hypot(0.2, rise_v[1] / np.maximum(np.abs(step_v), 1e-4))
    all_day_a = blocks.current_a * day.model.circuit.resistance_factor(blocks.temperature_c)
    fitted_ohm = _QUICK_SHARE * (all_day_a @ string.overpotential_v) / (all_day_a @ all_day_a)
    each_ohm, each_std = np.append(each_ohm, fitted_ohm), np.append(each_std, 0.4)
    each_ohm, weight = each_ohm[each_ohm > 0.0], each_std[each_ohm > 0.0] ** -2.0
    if not len(each_ohm):
        return None
    return Resistance(np.exp(np.average(np.log(each_ohm), weights=weight)), max(weight.sum() ** -0.5, 0.25))


def _step_rows(day: Day, blocks: Blocks, string: StringFit) -> tuple[Ints, bool]:
    """[3, step]: the row before each of the day's largest steps and two after it; and whether they avoid the knees."""
    log, current_a, nominal_ah = day.log, day.steps.current_a, day.model.capacity_ah
    best_read = np.argmax(np.isfinite(blocks.voltage_v).sum(axis=0))
    rows = np.flatnonzero(np.isfinite(log.voltage_v[:, best_read]) & ~day.steps.gap)
    rows = rows[np.diff(log.time_us[rows] // (_RESPONSE_S * MICROSECONDS), prepend=-1) > 0]
    large = np.flatnonzero(np.abs(np.diff(current_a[rows[:-1]])) > _SMALLEST_STEP_C * nominal_ah)
    rows = rows[large + np.arange(3)[:, None]]
    rows = rows[:, log.time_us[rows[2]] - log.time_us[rows[0]] <= 2 * LONGEST_STEP_S * MICROSECONDS]
    before_a, after_a, later_a = current_a[rows]
    step_a, soc = np.abs(after_a - before_a), string.row_soc[rows[:2]]

    ocv_v = np.interp(soc, SOC_GRID, day.model.ocv.branches(float(np.mean(blocks.temperature_c)))[0])
    flat = np.abs(ocv_v[1] - ocv_v[0]) < 0.2 * step_a * day.model.circuit.r0_ohm
    on_plateau = flat & (soc[1] > _MID_SOC[0]) & (soc[1] < _MID_SOC[1])
    sets_off = (np.abs(before_a) < 0.1 * step_a) & (np.abs(later_a - after_a) < 0.1 * step_a)
    usable = np.flatnonzero(on_plateau if on_plateau.any() else sets_off)
    return rows[:, usable[np.argsort(-step_a[usable], kind="stable")[:_MOST_STEPS]]], bool(on_plateau.any())


def loads_v(day: Day, blocks: Blocks, string: StringFit, resistance: Resistance) -> tuple[Floats, Floats]:
    """[block], the quick and the slow part of the median cell's overpotential, as far as they scale with resistance.

    On steady cycles the string's fit cannot tell overpotential from hysteresis, so it only sizes the slow part.
    """
    ohm = resistance.ohm * day.model.circuit.resistance_factor(blocks.temperature_c)
    quick_v = ohm * blocks.current_a
    lagged_v = ohm * (blocks.lagged_current_a[:, -2:] @ [0.75, 0.25])
    share = (string.overpotential_v - quick_v) @ lagged_v / (lagged_v @ lagged_v + 1e-12)
    return quick_v, np.clip(share, *_SLOW_OVER_QUICK) * lagged_v
