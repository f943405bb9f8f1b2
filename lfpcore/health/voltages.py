"""What the voltage readings show directly: faulty channels, and cells that rest dangerously low."""

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.smoother.cells.descent import CHANNEL_V
from lfpcore.estimators.smoother.siblings import centred
from lfpcore.estimators.state import State
from lfpcore.health.evidence import RESTED_S, Columns, Evidence, Findings

_NOTABLE_ERROR_V = 0.003
_ARTEFACT_V = 0.025  # a balancer shifts readings by up to 20 mV
_CURVE_ERROR_V = 0.01
_LARGEST_CHANNEL_STEP_V = 0.08


def voltages(evidence: Evidence) -> Findings:
    blocks, fit = evidence.smoothed.blocks, evidence.smoothed.cells
    error_v = centred(fit.belief.traits[:, CHANNEL_V])
    voltage_v = np.where(fit.frozen, np.nan, blocks.voltage_v)
    rest_v = np.fmin.reduce(voltage_v[evidence.rests], axis=0, initial=np.nan)
    cells: Columns = {"rest_voltage_v": rest_v, "lowest_voltage_v": _lowest_held_v(blocks.time_s, voltage_v)}
    if fit.balancing_h is not None:
        cells["balancing_hours"] = fit.balancing_h
    if evidence.cells > 1:
        cells["frozen_hours"] = blocks.duration_s @ fit.frozen / 3600.0
        cells["rest_deficit"] = _rest_deficit(evidence, voltage_v - error_v)
    if evidence.cells > 1 and evidence.day.model.ocv.is_lfp:
        misplaced_v = 3e-4 + 0.025 * evidence.apart_soc
        cells |= {
            "voltage_error_v": error_v,
            "voltage_error_std_v": np.sqrt(fit.belief.covariance[:, CHANNEL_V, CHANNEL_V] + misplaced_v**2),
            "voltage_error_share": _share_present(evidence, error_v),
            "mirror_cell_id": evidence.names(_mirrors(error_v)),
        }
    return Findings(cells, {"rest_voltage_v": np.fmin.reduce(rest_v)}, State())


def _lowest_held_v(time_s: Floats, voltage_v: Floats) -> Floats:
    """The lowest voltage that each cell stayed under for RESTED_S."""
    ends = np.searchsorted(time_s, time_s + RESTED_S) + 1
    starts = np.flatnonzero(ends <= len(time_s))
    if not len(starts):
        return np.full(voltage_v.shape[1], np.nan)
    padded = np.concatenate([voltage_v, voltage_v[-1:]])
    highest_v = np.fmax.reduceat(padded, np.column_stack([starts, ends[starts]]).ravel())[::2]
    return np.fmin.reduce(highest_v + 0.0 * voltage_v[starts], axis=0)


def _share_present(evidence: Evidence, error_v: Floats) -> Floats:
    """Of the time in which a channel's error could be seen, the share in which it was."""
    fit, size_v = evidence.smoothed.cells, np.maximum(np.abs(error_v), _NOTABLE_ERROR_V)
    seconds = evidence.smoothed.blocks.duration_s + 1.0
    visible = (fit.error_v < 0.5 * size_v) & np.isfinite(fit.residual_v)
    present = visible & (np.abs(fit.residual_v) < 0.6 * size_v)
    return np.minimum(seconds @ present / np.where(visible.any(axis=0), seconds @ visible, np.nan), 1.0)


def _mirrors(error_v: Floats) -> Ints:
    """For each cell, the neighbour that is off by the opposite amount, or -1."""
    left_v, right_v = error_v[:-1], error_v[1:]
    pair = np.flatnonzero(np.abs(left_v + right_v) < 0.25 * np.abs(left_v - right_v) - _NOTABLE_ERROR_V / 2)
    mirror = np.full(len(error_v), -1)
    mirror[pair], mirror[pair + 1] = pair + 1, pair
    return mirror


def _rest_deficit(evidence: Evidence, voltage_v: Floats) -> Floats:
    """The least SOC deficit that explains the day's last rest. It catches a collapse too late to sway the day's fit."""
    if not len(evidence.rests):
        return evidence.unknown
    blocks, string, last = evidence.smoothed.blocks, evidence.smoothed.string, evidence.rests[-1]
    siblings_soc = max(string.soc[last] - np.sqrt(string.soc_variance[last]), 0.0)
    discharge_v = evidence.branches_v[1]
    lower_than_model_v = max(np.interp(siblings_soc, SOC_GRID, discharge_v) - blocks.median_v[last], 0.0)
    at_most_soc = np.interp(voltage_v[last] + lower_than_model_v + _CURVE_ERROR_V, discharge_v, SOC_GRID)
    gap_v = blocks.median_v[last] - voltage_v[last]

    # Charge takes time to leave. A modest gap that opened between two blocks is a channel's, or tomorrow will tell.
    drops_v = -np.diff(evidence.smoothed.cells.residual_v[: last + 1], axis=0, prepend=np.nan)
    abrupt = (drops_v[~blocks.after_gap[: last + 1]] > 0.45 * gap_v).any(axis=0) & (gap_v < _LARGEST_CHANNEL_STEP_V)
    return np.where((gap_v < _ARTEFACT_V) | abrupt, 0.0, np.maximum(siblings_soc - at_most_soc, 0.0))
