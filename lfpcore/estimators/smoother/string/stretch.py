"""A stretch: the blocks between two long gaps, over which charge is counted and SOC follows from four unknowns."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.cell.model import CellModel
from lfpcore.estimators.smoother.fits import Blocks

# The unknowns that are searched. Currents are in C, of the nominal capacity.
SOC, OFFSET, LOG_CAPACITY, DRAIN = range(4)
UNKNOWNS = 4

_BRIDGED_GAP_STD = 0.05  # a gap that may hide more SOC than this starts a new stretch
_MOST_GAP_STD = 0.5


@dataclass(frozen=True)
class Stretch:
    """Arrays are [block]. Times and counts run from the stretch's start to the middle of each block."""

    blocks: slice
    time_s: Floats
    voltage_v: Floats
    c_rate: Floats
    lagged_c_rate: Floats  # [block, lag]
    temperature_c: Floats
    resistance_factor: Floats
    idle: Bools
    current_known: Bools
    counted: Floats  # share of the nominal capacity
    active_h: Floats  # in which the sensor's offset was counted
    idle_h: Floats  # in which a current below the dead band went uncounted
    walk_variance: Floats  # of the count, in SOC²
    end: Floats  # counted, active_h and idle_h at the last sample
    gap_before_s: float
    gap_before_std: float  # in SOC

    def paths(self, unknowns: Floats) -> Floats:
        """SOC [block, draw] for unknowns [draw, unknown]."""
        return np.column_stack([np.ones(len(self.counted)), self.counted, self.active_h, self.idle_h]) @ _gains(
            unknowns
        )

    def sensitivity(self, unknowns: Floats) -> Floats:
        """[block, unknown]: the derivative of one path."""
        moved = self.paths(unknowns[None])[:, 0] - unknowns[SOC]
        per_count = _gains(unknowns[None])[1]
        return np.column_stack([np.ones(len(moved)), -per_count * self.active_h, -moved, -per_count * self.idle_h])

    def ends(self, unknowns: Floats) -> Floats:
        """SOC [draw] at the last sample."""
        return np.append(1.0, self.end) @ _gains(unknowns)


def _gains(unknowns: Floats) -> Floats:
    """SOC = start + (counted - offset × active time - drain × idle time) / capacity."""
    per_count = np.exp(-np.clip(unknowns[:, LOG_CAPACITY], -3.0, 3.0))
    return np.stack([unknowns[:, SOC], per_count, -per_count * unknowns[:, OFFSET], -per_count * unknowns[:, DRAIN]])


def parts_between_gaps(blocks: Blocks) -> list[slice]:
    starts = np.union1d([0], np.flatnonzero(blocks.gap_std > _BRIDGED_GAP_STD)).tolist()
    return [slice(first, end) for first, end in pairwise([*starts, len(blocks.gap_std)])]


def stretch_of(blocks: Blocks, part: slice, model: CellModel, miscounted: bool = False) -> Stretch:
    """If charge was `miscounted` just before it, it starts as after a long gap."""
    first_row, end_row = blocks.edges[part.start], blocks.edges[part.stop]
    start_ah = blocks.row_charge_ah[first_row - 1] if first_row else 0.0
    hours, idle = blocks.duration_s[part] / 3600.0, blocks.idle[part]
    active_h, idle_h = hours * ~idle, hours * idle
    bridged_variance = np.append(0.0, blocks.gap_std[part][1:] ** 2)
    return Stretch(
        blocks=part,
        time_s=blocks.time_s[part],
        voltage_v=blocks.median_v[part],
        c_rate=blocks.current_a[part] / model.capacity_ah,
        lagged_c_rate=blocks.lagged_current_a[part] / model.capacity_ah,
        temperature_c=blocks.temperature_c[part],
        resistance_factor=model.circuit.resistance_factor(blocks.temperature_c[part]),
        idle=idle,
        current_known=blocks.current_known[part],
        counted=(blocks.charge_ah[part] - start_ah) / model.capacity_ah,
        active_h=np.cumsum(active_h) - 0.5 * active_h,
        idle_h=np.cumsum(idle_h) - 0.5 * idle_h,
        walk_variance=np.cumsum(blocks.count_variance_ah2[part] / model.capacity_ah**2 + bridged_variance),
        end=np.array(
            [(blocks.row_charge_ah[end_row - 1] - start_ah) / model.capacity_ah, active_h.sum(), idle_h.sum()]
        ),
        gap_before_s=float(blocks.gap_s[part.start]),
        gap_before_std=_MOST_GAP_STD if miscounted else min(float(blocks.gap_std[part.start]), _MOST_GAP_STD),
    )
