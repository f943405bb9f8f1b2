"""The median cell's resistance, read directly from what its voltage does when the current steps."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.fits import Blocks, StringFit
from lfpcore.estimators.state import State
from lfpcore.telemetry.log import MICROSECONDS

_RESPONSE_S = 10
_SMALLEST_STEP_C = 0.03
_MOST_STEPS = 60
_MID_SOC = (0.08, 0.95)  # resistance rises towards both ends
_DAILY_DRIFT = 0.02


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
    today = _from_steps(day, blocks, string) or _from_overpotential(day, blocks, string)
    variance = before.relative_std**2 + _DAILY_DRIFT**2
    if today is None:
        return Resistance(before.ohm, np.sqrt(variance))
    surprise = np.log(today.ohm / before.ohm)
    if np.isinf(variance) or surprise**2 > 9.0 * (variance + today.relative_std**2):
        return today
    gain = variance / (variance + today.relative_std**2)
    return Resistance(before.ohm * np.exp(gain * surprise), np.sqrt((1.0 - gain) * variance))


def _from_steps(day: Day, blocks: Blocks, string: StringFit) -> Resistance | None:
    before, after = _step_rows(day, blocks, string)
    rise_v = day.log.voltage_v[after].astype(np.float64) - day.log.voltage_v[before]
    read = np.isfinite(rise_v).any(axis=1)
    before, after, rise_v = before[read], after[read], np.ma.masked_invalid(rise_v[read])
    if not len(before):
        return None
    step_a = day.steps.current_a[after] - day.steps.current_a[before]
    warmth = day.model.circuit.resistance_factor(day.steps.temperature_c[after])
    each_ohm = np.ma.median(rise_v, axis=1).filled() / step_a / warmth
    ohm = float(np.quantile(each_ohm, 0.5, weights=step_a**2, method="inverted_cdf"))
    if ohm <= 0.0:
        return None
    # A millivolt of rounding on each step, then what SOC and the step's unknown moment do, which averages out less.
    rounding = 0.001 / (ohm * np.sqrt(np.sum(step_a**2)))
    return Resistance(ohm, float(np.sqrt(rounding**2 + 0.1**2 / len(step_a) + 0.04**2)))


def _step_rows(day: Day, blocks: Blocks, string: StringFit) -> tuple[Ints, Ints]:
    """The rows before and after the day's largest steps of current, away from the knees."""
    log, current_a = day.log, day.steps.current_a
    best_read = np.argmax(np.isfinite(blocks.voltage_v).sum(axis=0))
    rows = np.flatnonzero(np.isfinite(log.voltage_v[:, best_read]) & ~day.steps.gap)
    rows = rows[np.diff(log.time_us[rows] // (_RESPONSE_S * MICROSECONDS), prepend=-1) > 0]
    step_a = np.abs(np.diff(current_a[rows]))
    large = np.flatnonzero(step_a > _SMALLEST_STEP_C * day.model.capacity_ah)
    before, after, step_a = rows[large], rows[large + 1], step_a[large]

    soc = string.row_soc
    ocv_v = day.model.ocv.branches(float(np.mean(blocks.temperature_c)))[0]
    moved_v = np.abs(np.interp(soc[after], SOC_GRID, ocv_v) - np.interp(soc[before], SOC_GRID, ocv_v))
    usable = np.flatnonzero(
        (log.time_us[after] - log.time_us[before] <= 12 * _RESPONSE_S * MICROSECONDS)
        & (soc[after] > _MID_SOC[0])
        & (soc[after] < _MID_SOC[1])
        & (moved_v < 0.2 * step_a * day.model.circuit.r0_ohm)
    )
    largest = usable[np.argsort(-step_a[usable], kind="stable")[:_MOST_STEPS]]
    return before[largest], after[largest]


def _from_overpotential(day: Day, blocks: Blocks, string: StringFit) -> Resistance | None:
    """A rough figure for a day of smooth current: the fitted overpotential, of which the model tells the quick part."""
    circuit = day.model.circuit
    load_a = blocks.current_a * circuit.resistance_factor(blocks.temperature_c)
    if np.ptp(blocks.current_a) < _SMALLEST_STEP_C * day.model.capacity_ah:
        return None
    quick_share = (circuit.r0_ohm + circuit.r1_ohm) / (circuit.r0_ohm + circuit.r1_ohm + circuit.r2_ohm)
    ohm = quick_share * float(load_a @ string.overpotential_v / (load_a @ load_a))
    return Resistance(ohm, 0.5) if ohm > 0.0 else None
