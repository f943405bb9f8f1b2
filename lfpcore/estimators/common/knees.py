"""The SOC that a voltage proves near full and near empty, whatever the circuit and the hysteresis are doing."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Floats32, Ints
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.common.curves import branches_of, ocv_error_v, soc_at
from lfpcore.estimators.common.fusion import LEAST_STD
from lfpcore.estimators.common.resistance import limit_ohm, settled_ohm
from lfpcore.estimators.common.ticks import Ticks
from lfpcore.estimators.interface import Day
from lfpcore.kernels import kernel, step

NEARLY_EMPTY, NEARLY_FULL = 0.08, 0.95  # a voltage counts when it puts the cell beyond one of these
CUT_OFF_SOC = 0.99  # a charge that stops at or above this SOC's voltage has stopped because the string is full
EARLY_SOC_PER_C = 0.1  # under load the particles' surface runs empty first, so the lower knee comes this much early
SUSTAINED, STOPPED = 0.7, 0.5  # shares of its current that a charge has kept up, and has fallen below


class Knees(NamedTuple):
    voltage_v: Floats32  # [time, cell]
    edges: Ints  # of the ticks
    charge_v: Floats  # [soc]
    discharge_v: Floats  # [soc]
    above_v: Floats  # [tick], how far a reading may lie above the charge branch
    below_v: Floats  # [tick], and below the discharge branch
    early_soc: Floats  # [tick]
    nearly_full_v: float
    nearly_empty_v: float


def knees_of(day: Day, ticks: Ticks, recent_a: Floats) -> Knees:
    """Allow the most that the current can explain; at the end of a steady charge, only what it likely does."""
    rows, starts, current_a = ticks.rows, ticks.edges[:-1], day.steps.current_a
    discharge_v, charge_v = branches_of(day)
    nearly_full_v, cut_off_v = np.interp([NEARLY_FULL, CUT_OFF_SOC], SOC_GRID, charge_v)
    highest_a = np.maximum(np.maximum.reduceat(current_a, starts), np.maximum(recent_a, 0.0))
    lowest_a = np.minimum(np.minimum.reduceat(current_a, starts), np.minimum(recent_a, 0.0))
    stops = (recent_a > SUSTAINED * highest_a) & (np.append(current_a[rows[1:]], np.inf) < STOPPED * current_a[rows])
    cut_off = stops & (np.fmax.reduceat(ticks.typical_v, starts) > cut_off_v)
    temperature_c = day.steps.temperature_c[rows]
    likely_ohm, most_ohm = settled_ohm(day.model, temperature_c), limit_ohm(day.model, temperature_c)
    load_c = lowest_a / day.model.capacity_ah * day.model.circuit.resistance_factor(temperature_c)
    margin_v = np.where(day.steps.gap[rows], np.inf, 2.0 * ocv_error_v(day.model))
    return Knees(
        voltage_v=day.log.voltage_v,
        edges=ticks.edges,
        charge_v=charge_v,
        discharge_v=discharge_v,
        above_v=margin_v + np.where(cut_off, likely_ohm, most_ohm) * highest_a,
        below_v=margin_v - most_ohm * lowest_a,
        early_soc=-EARLY_SOC_PER_C * load_c,
        nearly_full_v=float(nearly_full_v),
        nearly_empty_v=float(np.interp(NEARLY_EMPTY, SOC_GRID, discharge_v)),
    )


@kernel
def anchor(knees: Knees, tick: int, soc: Floats, variance: Floats, first_cell: int) -> Floats:
    """Bring each [cell] SOC within what the tick proves, where that is news. Returns its new variance, or NaN."""
    first, last = knees.edges[tick], knees.edges[tick + 1] - 1
    above_v, below_v = knees.above_v[tick], knees.below_v[tick]
    anchored_variance = np.empty(len(soc))
    for cell in range(len(soc)):
        anchored_variance[cell] = np.nan
        if knees.nearly_empty_v - below_v <= knees.voltage_v[last, first_cell + cell] <= knees.nearly_full_v + above_v:
            continue
        lowest_v, highest_v = _two_readings(knees.voltage_v, first, last, first_cell + cell)
        low, high = 0.0, 1.0
        if lowest_v - above_v > knees.nearly_full_v:
            low = soc_at(knees.charge_v, lowest_v - above_v)
        elif highest_v + below_v < knees.nearly_empty_v:
            high = soc_at(knees.discharge_v, highest_v + below_v) + knees.early_soc[tick]
        range_variance = (high - low) ** 2 / 3.0 + LEAST_STD**2
        if high - low < 1.0 and (range_variance < variance[cell] or not low <= soc[cell] <= high):
            soc[cell] = min(soc[cell], high) if soc[cell] > low else low
            anchored_variance[cell] = range_variance
    return anchored_variance


@step
def _two_readings(voltage_v: Floats32, first: int, last: int, cell: int) -> tuple[float, float]:
    """A tick's last two readings, lower first, or NaN: one corrupt reading must prove nothing."""
    newer_v = np.nan
    for row in range(last, first - 1, -1):
        reading_v = float(voltage_v[row, cell])
        if reading_v == reading_v:
            if newer_v == newer_v:
                return min(reading_v, newer_v), max(reading_v, newer_v)
            newer_v = reading_v
    return np.nan, np.nan
