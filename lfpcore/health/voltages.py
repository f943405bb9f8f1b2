"""What the voltage readings show directly: faulty channels, and cells that are dangerously low."""

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.smoother.cells.comparison import disturbed_share
from lfpcore.estimators.smoother.cells.traits import CHANNEL_V
from lfpcore.estimators.smoother.siblings import centred, median
from lfpcore.estimators.state import State
from lfpcore.health.evidence import RESTED_S, Columns, Evidence, Findings
from lfpcore.telemetry.log import MICROSECONDS

_NOTABLE_ERROR_V = 0.003
_LEAST_ERROR_STD_V = 0.0003
_PLATEAU_SLOPE_ERROR_V = 0.025  # per unit of SOC: it makes part of a large offset look like a channel's error
_MIRROR_MISMATCH = 0.25
_ARTEFACT_V = 0.025  # a balancer shifts readings by up to 20 mV
_CURVE_ERROR_V = 0.005  # of a difference between two places on the curve
_BORROWED_CURVE_ERROR_V = 0.015  # of its level
_LARGEST_CHANNEL_STEP_V = 0.08
_ABRUPT_SHARE = 0.45  # a step within a block shows as two parts, of which the larger is at least half


def voltages(evidence: Evidence) -> Findings:
    blocks, fit = evidence.smoothed.blocks, evidence.smoothed.cells
    # Frozen readings count here: a cell that is stuck low may really be.
    rest_v = np.fmin.reduce(blocks.voltage_v[evidence.rests], axis=0, initial=np.nan)
    lowest_v = _lowest_held_v(evidence)
    cells: Columns = {"rest_voltage_v": rest_v, "lowest_voltage_v": lowest_v}
    if fit.balancing_s is not None:
        cells["balancing_hours"] = fit.balancing_s.sum(axis=0) / 3600.0
    if evidence.cells > 1:
        cells["frozen_hours"] = blocks.duration_s @ fit.frozen / 3600.0
        cells["lowest_voltage_gap_v"] = _siblings_v(lowest_v) - lowest_v
        cells["rest_deficit"] = _rest_deficit(evidence)
    if evidence.cells > 1 and evidence.day.model.ocv.is_lfp:
        cells |= _channel_errors(evidence)

    pack = {"rest_voltage_v": np.fmin.reduce(rest_v), "lowest_voltage_v": np.fmin.reduce(lowest_v)}
    pack |= {name: np.fmax.reduce(cells[name]) for name in ("lowest_voltage_gap_v", "rest_deficit") if name in cells}
    return Findings(cells, pack, State())


def _siblings_v(voltage_v: Floats) -> Floats:
    """What a sound cell shows. Of two, the median would be half way to a low one."""
    return np.fmax.reduce(voltage_v) if len(voltage_v) == 2 else median(voltage_v)


def _lowest_held_v(evidence: Evidence) -> Floats:
    """The lowest voltage that each cell stayed under for RESTED_S."""
    blocks, time_s = evidence.smoothed.blocks, evidence.day.log.time_us / MICROSECONDS
    ends = np.searchsorted(time_s[blocks.edges[1:] - 1], time_s[blocks.edges[:-1]] + RESTED_S) + 1
    starts = np.flatnonzero(ends <= len(ends))
    if not len(starts):
        return evidence.unknown
    padded_v = np.concatenate([blocks.voltage_v, blocks.voltage_v[-1:]])
    highest_v = np.fmax.reduceat(padded_v, np.column_stack([starts, ends[starts]]).ravel())[::2]
    return np.fmin.reduce(np.where(np.isnan(blocks.voltage_v[starts]), np.nan, highest_v), axis=0)


def _channel_errors(evidence: Evidence) -> Columns:
    belief = evidence.smoothed.cells.belief
    error_v = centred(belief.traits[:, CHANNEL_V])
    lasting_v = _LEAST_ERROR_STD_V + _PLATEAU_SLOPE_ERROR_V * evidence.apart_soc
    return {
        "voltage_error_v": error_v,
        "voltage_error_std_v": np.sqrt(belief.covariance[:, CHANNEL_V, CHANNEL_V] + lasting_v**2),
        "voltage_error_share": _share_present(evidence, error_v),
        "mirror_cell_id": evidence.names(_mirrors(error_v)),
    }


def _share_present(evidence: Evidence, error_v: Floats) -> Floats:
    """Of the time in which a channel's error could be seen, the share in which it was."""
    blocks, fit = evidence.smoothed.blocks, evidence.smoothed.cells
    half_v, seconds = 0.5 * np.maximum(np.abs(error_v), _NOTABLE_ERROR_V), blocks.duration_s + 1.0
    visible = (fit.error_v < half_v) & np.isfinite(fit.residual_v) & (disturbed_share(blocks, fit.balancing_s) == 0.0)
    present = visible & (np.abs(fit.residual_v) < half_v)
    return np.minimum(seconds @ present / np.where(visible.any(axis=0), seconds @ visible, np.nan), 1.0)


def _mirrors(error_v: Floats) -> Ints:
    """For each cell, the neighbour that is off by the opposite amount, or -1."""
    left_v, right_v = error_v[:-1], error_v[1:]
    pair = np.flatnonzero(np.abs(left_v + right_v) < _MIRROR_MISMATCH * np.abs(left_v - right_v) - _NOTABLE_ERROR_V / 2)
    mirror = np.full(len(error_v), -1)
    mirror[pair], mirror[pair + 1] = pair + 1, pair
    return mirror


def _rest_deficit(evidence: Evidence) -> Floats:
    """The SOC deficit that the day's last rest shows. It catches a collapse too late to sway the day's fit."""
    if not len(evidence.rests):
        return evidence.unknown
    blocks, fit, last = evidence.smoothed.blocks, evidence.smoothed.cells, evidence.rests[-1]
    voltage_v = np.where(fit.frozen[last], np.nan, blocks.voltage_v[last]) - centred(fit.belief.traits[:, CHANNEL_V])
    siblings_v, discharge_v = _siblings_v(voltage_v), evidence.branches_v[1]
    gap_v, string = siblings_v - voltage_v, evidence.smoothed.string
    at_most_soc = np.interp(siblings_v + _BORROWED_CURVE_ERROR_V, discharge_v, SOC_GRID)
    siblings_soc = np.clip(string.soc[last] - np.sqrt(string.soc_variance[last]), 0.0, at_most_soc)
    # Hysteresis and the top knee lift the siblings above the discharge branch, and need not lift the cell.
    level_v = np.maximum(siblings_v, np.interp(siblings_soc, SOC_GRID, discharge_v))
    deficit = siblings_soc - np.interp(level_v - gap_v + _CURVE_ERROR_V, discharge_v, SOC_GRID)

    # Charge takes time to leave. A modest gap that opened between two blocks is a channel's, or tomorrow will tell.
    drops_v = -np.diff(fit.residual_v[: last + 1], axis=0, prepend=np.nan)[~blocks.after_gap[: last + 1]]
    abrupt = (drops_v > _ABRUPT_SHARE * gap_v).any(axis=0) & (gap_v < _LARGEST_CHANNEL_STEP_V)
    return np.where((gap_v < _ARTEFACT_V) | abrupt, 0.0, np.maximum(deficit, 0.0))
