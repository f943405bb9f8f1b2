"""The charge and energy that went in and out of a string, at what temperature, and its DC round-trip efficiency."""

import math
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Floats32, Ints
from lfpcore.estimators.interface import Day
from lfpcore.estimators.state import State
from lfpcore.kernels import between, kernel

IN, OUT = 0, 1

_COLD_C, _HOT_C = 0.0, 45.0  # the range in which most LFP data sheets allow charging
_CHARGING_C_RATE = 0.02  # above a current sensor's offset
_USUAL_C_RATE = 0.25  # of a pack that has not worked yet: four hours of storage
_SOC_BANDS = 20
_REMEMBERED_CYCLES = 10.0  # efficiency and the usual current follow a change of season or duty within a few weeks
_FEWEST_CYCLES = 0.25  # closed, before an efficiency is given
# Charge that never comes back, through balancers and self-discharge, is not seen: a few per mille of a daily cycle.
_UNSEEN_LOSS_STD = 0.002
_PLATEAU_SLOPE = 0.04  # relative change of voltage with SOC, which turns a misplaced band into an error


class Throughput(NamedTuple):
    columns: dict[str, float]
    usual_current_a: Floats  # [direction], the mean weighted by charge
    state: State


def throughput(day: Day, soc: Floats, soc_std: float, saved: State) -> Throughput:
    """`soc` is the median cell's at the report rows. Where it is NaN, no cycle closes."""
    log, steps, nominal_ah = day.log, day.steps, day.model.capacity_ah
    logged_s = steps.known_s
    bands = _moved_by_band(log.voltage_v, steps.current_a, steps.charge_ah, logged_s, day.report_rows, soc)
    moved_ah, moved_wh, moved_a_ah = bands.sum(axis=2)
    columns = {"charged_ah": moved_ah[IN], "discharged_ah": moved_ah[OUT]}
    if log.string_cells:
        kilocells = log.string_cells / 1000.0
        columns |= {"charged_kwh": kilocells * moved_wh[IN], "discharged_kwh": kilocells * moved_wh[OUT]}
    if log.has_temperature:
        hours = _extreme_hours(steps.temperature_c, steps.current_a, logged_s, nominal_ah)
        columns |= zip(("cold_hours", "hot_hours", "cold_charging_hours", "hot_charging_hours"), hours, strict=True)

    kept = math.exp(-0.5 * moved_ah.sum() / (_REMEMBERED_CYCLES * nominal_ah))
    at_first = 0.01 * nominal_ah * np.array([[1.0, 1.0], [_USUAL_C_RATE * nominal_ah] * 2])
    currents = kept * saved.of_pack("current_sums", at_first) + (moved_ah, moved_a_ah)
    unpaired = saved.of_pack("unpaired_charge", np.zeros((2, 2, _SOC_BANDS)))
    closed = kept * saved.of_pack("closed_cycles", np.zeros(3))
    if not math.isnan(moved_wh.sum()):
        closed += _close_cycles(unpaired, bands, nominal_ah)
    closed_ah, in_wh, out_wh = closed
    if closed_ah >= _FEWEST_CYCLES * nominal_ah:
        columns["round_trip_efficiency"] = day.model.coulombic_efficiency * out_wh / in_wh
        columns["round_trip_efficiency_std"] = math.hypot(_UNSEEN_LOSS_STD, _PLATEAU_SLOPE * soc_std)
    state = State({"current_sums": currents, "unpaired_charge": unpaired, "closed_cycles": closed})
    return Throughput(columns, currents[1] / currents[0], state)


@kernel
def _moved_by_band(
    voltage_v: Floats32, current_a: Floats, charge_ah: Floats, logged_s: Floats, report_rows: Ints, soc: Floats
) -> Floats:
    """[Ah, Wh of the mean cell, A·Ah][direction, band of SOC], with a last band for an SOC that is not known."""
    moved, cell_v, first_row = np.zeros((3, 2, _SOC_BANDS + 1)), _mean_voltage(voltage_v), 0
    for report, last_row in enumerate(report_rows):
        last = max(report - 1, 0)
        soc_per_row = (soc[report] - soc[last]) / max(last_row - report_rows[last], 1)
        for row in between(first_row, last_row + 1):
            before, soc_now = np.uint32(max(row - 1, 0)), soc[report] - (last_row - row + 0.5) * soc_per_row
            band = _SOC_BANDS if np.isnan(soc_now) else min(max(int(soc_now * _SOC_BANDS), 0), _SOC_BANDS - 1)
            from_a, to_a = current_a[before], current_a[row]
            # A step in which the current reverses moves charge both ways. Its net charge shows only the excess.
            both_ah = 0.5 * min(abs(from_a), abs(to_a)) * logged_s[row] / 3600.0 if from_a * to_a < 0.0 else 0.0
            for direction in range(2):
                sign = 1.0 if direction == IN else -1.0
                step_ah = max(sign * charge_ah[row], 0.0) + both_ah
                if step_ah > 0.0:
                    first_a, second_a = max(sign * from_a, 0.0), max(sign * to_a, 0.0)
                    first = first_a / (first_a + second_a) if first_a + second_a > 0.0 else 0.5
                    moved[0, direction, band] += step_ah
                    moved[1, direction, band] += step_ah * (first * cell_v[before] + (1.0 - first) * cell_v[row])
                    moved[2, direction, band] += step_ah * max(first_a, second_a)
        first_row = last_row + 1
    return moved


@kernel
def _mean_voltage(voltage_v: Floats32) -> Floats:
    """[time], over the cells that have a reading. A row without any takes the last, or else the day's first."""
    mean_v = np.full(len(voltage_v), np.nan)
    for row in range(len(voltage_v)):
        total_v, count = np.float32(0.0), np.float32(0.0)
        for cell in range(voltage_v.shape[1]):
            known = not np.isnan(voltage_v[row, cell])
            total_v += voltage_v[row, cell] if known else np.float32(0.0)
            count += np.float32(known)
        mean_v[row] = total_v / count if count else mean_v[max(row - 1, 0)]
    for row in range(len(mean_v) - 2, -1, -1):
        if np.isnan(mean_v[row]):
            mean_v[row] = mean_v[row + 1]
    return mean_v


@kernel
def _close_cycles(unpaired: Floats, moved: Floats, nominal_ah: float) -> Floats:
    """The Ah that have crossed a band of SOC both ways, with their Wh in and out. The rest stays in `unpaired`.

    Pairing equal charge makes the efficiency a ratio of voltages, which a current sensor's offset cannot bias.
    """
    closed = np.zeros(3)
    for band in range(_SOC_BANDS):
        paired_ah = min(unpaired[0, IN, band] + moved[0, IN, band], unpaired[0, OUT, band] + moved[0, OUT, band])
        closed[0] += paired_ah
        for direction in (IN, OUT):
            total_ah = unpaired[0, direction, band] + moved[0, direction, band]
            if total_ah > 0.0:
                mean_v = (unpaired[1, direction, band] + moved[1, direction, band]) / total_ah
                closed[1 + direction] += paired_ah * mean_v
                # More than a band holds was miscounted, or came back during a gap.
                left_ah = min(total_ah - paired_ah, nominal_ah / _SOC_BANDS)
                unpaired[0, direction, band], unpaired[1, direction, band] = left_ah, left_ah * mean_v
    return closed


@kernel
def _extreme_hours(temperature_c: Floats, current_a: Floats, logged_s: Floats, nominal_ah: float) -> Floats:
    """Cold and hot, and then the same while charging."""
    hours = np.zeros(4)
    for row in range(len(logged_s)):
        if not _COLD_C <= temperature_c[row] <= _HOT_C:
            side = int(temperature_c[row] > _HOT_C)
            hours[side] += logged_s[row] / 3600.0
            if current_a[row] > _CHARGING_C_RATE * nominal_ah:
                hours[2 + side] += logged_s[row] / 3600.0
    return hours
