"""The voltage channels: constant errors, shared sense wires and frozen readings."""

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.estimators.smoother.cells.comparison import disturbed_share
from lfpcore.estimators.smoother.cells.traits import CHANNEL_V
from lfpcore.estimators.smoother.siblings import centred
from lfpcore.estimators.state import State
from lfpcore.health.evidence import Columns, Evidence, Findings

_NOTABLE_ERROR_V = 0.003
_LEAST_ERROR_STD_V = 0.0003
_PLATEAU_SLOPE_ERROR_V = 0.025  # per unit of SOC: it makes part of a large offset look like a channel's error
_MIRROR_MISMATCH = 0.25


def channels(evidence: Evidence) -> Findings:
    blocks, fit = evidence.smoothed.blocks, evidence.smoothed.cells
    cells: Columns = {}
    if fit.balancing_s is not None:
        cells["balancing_hours"] = fit.balancing_s.sum(axis=0) / 3600.0
    if evidence.cells > 1:
        cells["frozen_hours"] = blocks.duration_s @ fit.frozen / 3600.0
    if evidence.cells > 1 and evidence.day.model.ocv.is_lfp:
        cells |= _channel_errors(evidence)

    return Findings(cells, {}, State())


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
