"""Voltage channels that stand still while the rest of the string moves."""

import numpy as np

from lfpcore.arrays import Bools
from lfpcore.estimators.smoother.fits import Blocks, StringFit

_SAME_V = 1e-6
# A live cell may hold one value on the plateau while its siblings climb a knee, but it cannot ignore the current.
_STRING_MOVED_V = 0.015
_LOAD_MOVED_V = 0.01
_SOC_MOVED = 0.4


def frozen_readings(blocks: Blocks, string: StringFit) -> Bools:
    """[block, cell]"""
    frozen = np.zeros(blocks.voltage_v.shape, dtype=np.bool_)
    read = np.flatnonzero(np.isfinite(blocks.median_v))
    same = np.abs(np.diff(blocks.voltage_v[read], axis=0)) < _SAME_V
    moved = np.abs(np.diff(blocks.median_v[read])) > 0.1 * _STRING_MOVED_V
    for cell in np.flatnonzero(np.count_nonzero(same[moved], axis=0) >= 3):
        edges = np.flatnonzero(np.diff(same[:, cell], prepend=False, append=False))
        for first, last in edges.reshape(-1, 2):
            run = read[first : last + 1]
            ignored = np.ptp(string.overpotential_v[run]) > _LOAD_MOVED_V or np.ptp(string.soc[run]) > _SOC_MOVED
            frozen[run, cell] = len(run) > 4 and ignored and np.ptp(blocks.median_v[run]) > _STRING_MOVED_V
    return frozen
