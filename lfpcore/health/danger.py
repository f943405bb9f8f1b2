"""Cells that are dangerously low. This reads the voltages directly, so it needs no history and no current."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.smoother.cells.traits import CHANNEL_V
from lfpcore.estimators.smoother.siblings import centred, median
from lfpcore.estimators.state import State
from lfpcore.health.evidence import RESTED_S, Evidence, Findings
from lfpcore.telemetry.log import MICROSECONDS

_ARTEFACT_V = 0.025  # a balancer shifts readings by up to 20 mV
_LARGEST_CHANNEL_STEP_V = 0.08
_ABRUPT_SHARE = 0.45  # a step within a block shows as two parts, of which the larger is at least half
_GAP_ERROR_V = 0.003
_LEVEL_ERROR_V = 0.008  # of the curve, beyond its branches
_TOP_KNEE_SOC = 0.9
_CHANCE_OF_WRONG_SOC = 1e-4
_CAUTIOUS_QUANTILE = 0.3


def dangers(evidence: Evidence) -> Findings:
    """Frozen readings count in the voltages: a cell that is stuck low may really be."""
    lowest_v = _lowest_held_v(evidence)
    rest_v = np.fmin.reduce(evidence.smoothed.blocks.voltage_v[evidence.rests], axis=0, initial=np.nan)
    voltages = {"rest_voltage_v": rest_v, "lowest_voltage_v": lowest_v}
    gaps = {}
    if evidence.cells > 1:
        gaps = {"lowest_voltage_gap_v": _siblings_v(lowest_v) - lowest_v, "rest_deficit": _rest_deficit(evidence)}
    pack = {name: np.fmin.reduce(values) for name, values in voltages.items()}
    pack |= {name: np.fmax.reduce(values) for name, values in gaps.items()}
    return Findings(voltages | gaps, pack, State())


def _siblings_v(voltage_v: Floats) -> Floats:
    """What a sound cell shows. Of two, the median would be half way to a low one."""
    return np.fmax.reduce(voltage_v) if len(voltage_v) == 2 else median(voltage_v)


def _lowest_held_v(evidence: Evidence) -> Floats:
    """The lowest voltage that each cell stayed under for RESTED_S."""
    blocks, time_us = evidence.smoothed.blocks, evidence.day.log.time_us
    ends = np.searchsorted(time_us[blocks.edges[1:] - 1], time_us[blocks.edges[:-1]] + RESTED_S * MICROSECONDS) + 1
    starts = np.flatnonzero(ends <= len(ends))
    if not len(starts):
        return evidence.unknown
    padded_v = np.concatenate([blocks.voltage_v, blocks.voltage_v[-1:]])
    highest_v = np.fmax.reduceat(padded_v, np.column_stack([starts, ends[starts]]).ravel())[::2]
    return np.fmin.reduce(np.where(np.isnan(blocks.voltage_v[starts]), np.nan, highest_v), axis=0)


def _rest_deficit(evidence: Evidence) -> Floats:
    """The SOC deficit that the day's last rest shows; 0 where a channel's error could explain the gap."""
    if not len(evidence.rests):
        return evidence.unknown
    blocks, fit, last = evidence.smoothed.blocks, evidence.smoothed.cells, evidence.rests[-1]
    voltage_v = np.where(fit.frozen[last], np.nan, blocks.voltage_v[last]) - centred(fit.belief.traits[:, CHANNEL_V])
    siblings_v = _siblings_v(voltage_v)
    gap_v = siblings_v - voltage_v

    # Charge takes time to leave. A modest gap that opened between two blocks is a channel's, or tomorrow will tell.
    drops_v = -np.diff(fit.residual_v[: last + 1], axis=0, prepend=np.nan)[~blocks.after_gap[: last + 1]]
    abrupt = (drops_v > _ABRUPT_SHARE * gap_v).any(axis=0) & (gap_v < _LARGEST_CHANNEL_STEP_V)
    deficit, low = np.where(np.isnan(gap_v), np.nan, 0.0), (gap_v >= _ARTEFACT_V) & ~abrupt
    if low.any():
        soc, chance = _siblings_soc(evidence, last, siblings_v)
        deficit[low] = _deficits(evidence, soc, chance, siblings_v, gap_v[low])
    return deficit


def _siblings_soc(evidence: Evidence, block: int, siblings_v: Floats) -> tuple[Floats, Floats]:
    """The SOCs at which the siblings may be, and the chance of each."""
    string, (charge_v, discharge_v) = evidence.smoothed.string, evidence.branches_v
    variance = string.soc_variance[block] + SOC_GRID[1] ** 2
    if evidence.cells == 2:  # the string's SOC rests on the median voltage, which is then half the low cell's
        variance = np.inf
    by_string = np.exp(-0.5 * (SOC_GRID - string.soc[block]) ** 2 / variance) + _CHANCE_OF_WRONG_SOC
    rested_v = np.minimum(discharge_v, np.interp(_TOP_KNEE_SOC, SOC_GRID, discharge_v))  # the top knee may relax
    cost = 0.5 * ((siblings_v - np.clip(siblings_v, rested_v, charge_v)) / _LEVEL_ERROR_V) ** 2
    chance = by_string * np.exp(cost.min() - cost)
    possible = chance > _CHANCE_OF_WRONG_SOC * chance.max()
    return SOC_GRID[possible], chance[possible] / chance[possible].sum()


def _deficits(evidence: Evidence, soc: Floats, chance: Floats, siblings_v: Floats, gap_v: Floats) -> Floats:
    """For each gap, a deficit that the true one more likely exceeds than not."""
    charge_v, discharge_v = evidence.branches_v
    # Hysteresis lifts all cells of a string alike. A top knee lifts only the full ones, however soft it is.
    hysteresis_v = np.interp(soc, SOC_GRID, charge_v - discharge_v) * (soc < _TOP_KNEE_SOC)
    level_v = np.maximum(np.interp(soc, SOC_GRID, discharge_v), siblings_v - hysteresis_v)
    deficit = soc - np.interp(level_v - gap_v[:, None] + _GAP_ERROR_V, discharge_v, SOC_GRID)  # [cell, soc]
    rank = np.count_nonzero(np.cumsum(chance[np.argsort(deficit, axis=1)], axis=1) < _CAUTIOUS_QUANTILE, axis=1)
    return np.maximum(np.sort(deficit, axis=1)[np.arange(len(gap_v)), rank], 0.0)
