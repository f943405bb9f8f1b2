"""Voltage channels that stand still while the rest of the string moves."""

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.smoother.fits import Blocks

_SAME_V = 1e-6
_FEWEST_BLOCKS = 5
# A live cell may hold one value on the plateau while its siblings climb a knee, but it cannot ignore the current.
_STRING_MOVED_V = 0.015
_LOAD_MOVED_V = 0.01
_SOC_MOVED = 0.4


def frozen_readings(blocks: Blocks, soc: Floats, resistance_ohm: float, resolution_v: float) -> Bools:
    """[block, cell]"""
    frozen = np.zeros(blocks.voltage_v.shape, dtype=np.bool_)
    [read] = np.isfinite(blocks.median_v).nonzero()
    voltage_v, median_v = blocks.voltage_v.take(read, axis=0), blocks.median_v[read]
    same = np.abs(voltage_v[1:] - voltage_v[:-1]) < _SAME_V
    moved = np.abs(median_v[1:] - median_v[:-1]) > 0.1 * _STRING_MOVED_V
    for cell in (same[moved].sum(axis=0) >= _FEWEST_BLOCKS - 2).nonzero()[0]:
        edges = np.flatnonzero(np.diff(same[:, cell], prepend=False, append=False)).reshape(-1, 2)
        for first, last in edges[edges[:, 1] - edges[:, 0] >= _FEWEST_BLOCKS - 1]:
            run = read[first : last + 1]
            load_v = resistance_ohm * np.ptp(blocks.current_a[run])
            ignored = load_v > _LOAD_MOVED_V + resolution_v or np.ptp(soc[run]) > _SOC_MOVED
            frozen[run, cell] = ignored and np.ptp(blocks.median_v[run]) > _STRING_MOVED_V + resolution_v
    return frozen
