"""Cells that stay or rest dangerously low. This reads the voltages directly, so it needs no history and no current."""

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.interface import Day, Estimate
from lfpcore.estimators.state import State
from lfpcore.estimators.steps import REPORT_EVERY_S
from lfpcore.health.safety.readings import readings_at
from lfpcore.kernels import kernel
from lfpcore.medians import median
from lfpcore.telemetry.gaps import longest_step_s
from lfpcore.telemetry.log import MICROSECONDS
from lfpcore.telemetry.rest import RESTING_C_RATE

_HELD_S = 600.0  # a voltage counts as held, and a pack as rested, after this long
_ARTEFACT_V = 0.025  # a balancer shifts readings by up to 20 mV
_LARGEST_CHANNEL_STEP_V = 0.08
_ABRUPT_SHARE = 0.7
_GAP_ERROR_V = 0.003
_LEVEL_ERROR_V = 0.008  # of the curve, beyond its branches
_PLACE_ERROR_SOC = 0.05  # where a worn cell has the curve's features
_TOP_KNEE_SOC = 0.9
_INDEPENDENT_SOC_STD = 0.08
_CHANCE_OF_WRONG_SOC = 1e-4
_CAUTIOUS_QUANTILE = 0.4


def low_cells(day: Day, estimate: Estimate, saved: State) -> tuple[dict[str, Floats], dict[str, Floats], State]:
    """Columns for the cells and for the pack. A frozen reading counts: a cell that is stuck low may really be."""
    rows, cells = day.report_rows, len(day.log.cell_ids)
    time_s, voltage_v = day.log.time_us[rows] / MICROSECONDS, readings_at(day.log.voltage_v, rows)
    bridged = np.zeros(len(rows), np.bool_)  # no gap lies before it
    bridged[1:] = time_s[1:] - time_s[:-1] <= REPORT_EVERY_S + longest_step_s(day.log.time_us)
    last_flow_s = _last_flow_s(day, saved)
    resting = time_s - last_flow_s >= _HELD_S
    [rests] = (resting & ~np.isnan(voltage_v).all(axis=1)).nonzero()

    lowest_v = _lowest_held_v(time_s, voltage_v, bridged)
    voltages = {"rest_voltage_v": np.fmin.reduce(voltage_v[rests], initial=np.nan), "lowest_voltage_v": lowest_v}
    gaps, pack, step_v = {}, {}, saved.of_cells("channel_step_v", np.zeros(cells))
    if cells > 1:
        gaps["lowest_voltage_gap_v"] = _siblings_v(lowest_v[None])[0] - lowest_v
    if cells > 1 and len(rests):
        last, rest_v = rests[-1], voltage_v[rests]
        gap_v = _siblings_v(rest_v[-1:])[0] - rest_v[-1]
        step_v = _channel_steps_v(rest_v, gap_v, (rests[1:] == rests[:-1] + 1) & bridged[rests[1:]], step_v)
        gaps["rest_deficit"] = _rest_deficit(day, estimate, last, voltage_v[last], gap_v - step_v)
        gaps["rest_gap_v"], voltages["last_rest_voltage_v"] = gap_v, voltage_v[last]
        pack["rest_hours"] = (time_s[last] - last_flow_s[last]) / 3600.0  # infinite, so NULL, if it began unseen
    pack |= {name: np.fmin.reduce(values) for name, values in voltages.items()}
    pack |= {name: np.fmax.reduce(values) for name, values in gaps.items()}
    return voltages | gaps, pack, State({"last_load_s": last_flow_s[-1:]}, {"channel_step_v": step_v})


def _last_flow_s(day: Day, saved: State) -> Floats:
    """[report], when current last flowed, up to the next report. A log that opens at rest is taken to have rested."""
    rows = day.report_rows
    ends = np.concatenate([rows[1:], rows[-1:] + 1])
    mean_a = np.add.reduceat(np.abs(day.steps.current_a), rows) / (ends - rows)
    ends_s = day.log.time_us[ends - 1] / MICROSECONDS
    flowing = mean_a > RESTING_C_RATE * day.model.capacity_ah
    return np.maximum.accumulate(np.where(flowing, ends_s, saved.of_pack("last_load_s", -np.inf)))


def _siblings_v(voltage_v: Floats) -> Floats:
    """[row], what a sound cell shows. Of two, the median would be half way to a low one."""
    return np.fmax.reduce(voltage_v, axis=1) if voltage_v.shape[1] == 2 else median(voltage_v)


@kernel
def _lowest_held_v(time_s: Floats, voltage_v: Floats, bridged: Bools) -> Floats:
    """[cell], the lowest voltage that each stayed under for _HELD_S."""
    lowest_v = np.full(voltage_v.shape[1], np.nan)
    for first in range(len(time_s)):
        # Reports are the first samples of each five minutes, so two periods may be a few seconds short of ten minutes.
        last = first + 1
        while last < len(time_s) and bridged[last] and time_s[last] - time_s[first] < 0.9 * _HELD_S:
            last += 1
        if last < len(time_s) and bridged[last]:
            for cell in range(len(lowest_v)):
                if not np.isnan(voltage_v[first, cell] + voltage_v[last, cell]):
                    held_v = np.fmax(max(voltage_v[first, cell], voltage_v[last, cell]), voltage_v[first + 1, cell])
                    lowest_v[cell] = np.fmin(lowest_v[cell], held_v)
    return lowest_v


def _channel_steps_v(rest_v: Floats, final_v: Floats, adjacent: Bools, earlier_v: Floats) -> Floats:
    """[cell], the part of the final gap that opened at a stroke. Charge takes time to leave, so that is a channel's."""
    stepped = (final_v >= _ARTEFACT_V) & (final_v < _LARGEST_CHANNEL_STEP_V)
    if stepped.any():
        growth_v = np.diff(_siblings_v(rest_v)[:, None] - rest_v, axis=0)[adjacent]
        stepped &= (growth_v > _ABRUPT_SHARE * final_v).any(axis=0)
    return np.where(stepped, final_v, np.fmin(earlier_v, np.maximum(final_v, 0.0)))


def _rest_deficit(day: Day, estimate: Estimate, report: Ints, voltage_v: Floats, gap_v: Floats) -> Floats:
    """[cell], the SOC deficit that a rest shows; 0 where a balancer could explain the gap."""
    deficit, low = np.where(np.isnan(gap_v), np.nan, 0.0), gap_v >= _ARTEFACT_V
    if low.any():
        siblings_v = _siblings_v(voltage_v[None])[0]
        branches_v = day.model.ocv.branches(float(day.steps.temperature_c[day.report_rows[report]]))
        estimated, variance = median(np.array([estimate.soc[report], estimate.soc_variance[report]]))
        # The median of two is half the low cell's; and a wide estimate was read from this very voltage.
        if len(voltage_v) == 2 or not variance < _INDEPENDENT_SOC_STD**2:
            estimated, variance = 0.5, np.inf
        soc, chance = _siblings_soc(branches_v, estimated, variance, siblings_v)
        deficit[low] = _deficits(branches_v, soc, chance, siblings_v, gap_v[low])
    return deficit


def _siblings_soc(
    branches_v: tuple[Floats, Floats], estimated: float, variance: float, siblings_v: float
) -> tuple[Floats, Floats]:
    """The SOCs at which the siblings may be, and the chance of each."""
    charge_v, discharge_v = branches_v
    prior = np.exp(-0.5 * (SOC_GRID - estimated) ** 2 / (variance + _PLACE_ERROR_SOC**2)) + _CHANCE_OF_WRONG_SOC
    rested_v = np.minimum(discharge_v, np.interp(_TOP_KNEE_SOC, SOC_GRID, discharge_v))  # the top knee may relax
    cost = 0.5 * ((siblings_v - np.clip(siblings_v, rested_v, charge_v)) / _LEVEL_ERROR_V) ** 2
    chance = prior * np.exp(cost.min() - cost)
    possible = chance > _CHANCE_OF_WRONG_SOC * chance.max()
    return SOC_GRID[possible], chance[possible] / chance[possible].sum()


def _deficits(
    branches_v: tuple[Floats, Floats], soc: Floats, chance: Floats, siblings_v: float, gap_v: Floats
) -> Floats:
    """For each gap, a deficit that the true one more likely exceeds than not."""
    charge_v, discharge_v = branches_v
    # Hysteresis lifts all cells of a string alike. A top knee lifts only the full ones, however soft it is.
    hysteresis_v = np.interp(soc, SOC_GRID, charge_v - discharge_v) * (soc < _TOP_KNEE_SOC)
    level_v = np.maximum(np.interp(soc, SOC_GRID, discharge_v), siblings_v - hysteresis_v)
    deficit = soc - np.interp(level_v - gap_v[:, None] + _GAP_ERROR_V, discharge_v, SOC_GRID)  # [cell, soc]
    rank = np.count_nonzero(np.cumsum(chance[np.argsort(deficit, axis=1)], axis=1) < _CAUTIOUS_QUANTILE, axis=1)
    return np.maximum(np.sort(deficit, axis=1)[np.arange(len(gap_v)), rank], 0.0)
