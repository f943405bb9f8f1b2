"""A segment: the blocks between two long gaps, over which the depth below full is linear in the terms."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.fits import Blocks
from lfpcore.estimators.smoother.signals import CHARGE_AH, COUNTS, SENSING_H, STANDBY_H, THROUGHPUT_AH, VARIANCE_AH2
from lfpcore.estimators.smoother.string.gaussian import Line
from lfpcore.estimators.smoother.string.terms import MISCOUNT_STEPS, TERMS, WALK_STEPS, T
from lfpcore.kernels import kernel

_BRIDGED_GAP_STD = 0.05  # a gap that may hide more SOC than this starts a new segment
_STORE_H = 22.0
_UNLOGGED_C_RATE = 0.25
_TERMS = TERMS.size
_COUNT_STD_PER_CYCLE = 0.003  # a sensor's gain moves with its temperature and the current's size


@dataclass(frozen=True)
class Segment:
    """Arrays are [block]."""

    blocks: slice
    time_s: Floats
    voltage_v: Floats  # of the median cell
    leading_v: Floats  # of the highest, less what that channel usually reads above the median
    c_rates: Floats  # [block, 1 + lag]: the current, and its lags
    temperature_c: Floats
    resistance_factor: Floats
    current_known: Bools
    unseen_c_rate: Floats  # how far the mean current may be from what was logged
    travelled: Floats  # charge moved since the segment began, in and out together
    depth: Line  # [block]
    row_depth: Line  # [report], and one more for the segment's last sample
    gap_before_s: float
    gap_before_std: float

    @property
    def in_store(self) -> bool:
        """It was on standby for nearly a whole day."""
        return bool(self.row_depth.rows[-1, T.drain] > _STORE_H)

    @cached_property
    def days(self) -> float:
        """From the end of the last segment to the end of this one."""
        return (self.gap_before_s + self.time_s[-1] - self.time_s[0]) / 86_400.0


def parts_between_gaps(blocks: Blocks) -> list[slice]:
    starts = np.flatnonzero(blocks.gap_std[1:] > _BRIDGED_GAP_STD) + 1
    return [slice(first, end) for first, end in pairwise([0, *starts.tolist(), len(blocks.gap_std)])]


def segment_of(day: Day, blocks: Blocks, part: slice, leading_v: Floats) -> Segment:
    model, edges, size = day.model, blocks.edges[part.start : part.stop + 1], part.stop - part.start
    reports = day.report_rows[day.report_rows.searchsorted(edges[0]) : day.report_rows.searchsorted(edges[-1])]
    rows = np.concatenate([reports, edges[-1:] - 1])
    at_edges = blocks.row_counts[edges - 1]
    if edges[0] == 0:
        at_edges[0] = 0.0
    per_unit = np.ones(COUNTS)
    per_unit[CHARGE_AH] = per_unit[THROUGHPUT_AH] = model.capacity_ah
    per_unit[VARIANCE_AH2] = model.capacity_ah**2
    counts = np.concatenate([blocks.counts[part], blocks.row_counts[rows]], out=np.empty((size + len(rows), COUNTS)))
    counts = (counts - at_edges[0]) / per_unit
    hidden = (blocks.gap_std[part] ** 2).cumsum() - blocks.gap_std[part.start] ** 2
    depth = _depth_rows(counts, np.concatenate([hidden, hidden[edges.searchsorted(rows, side="right") - 1]]))
    sampling_ah = np.sqrt(np.abs(at_edges[1:, VARIANCE_AH2] - at_edges[:-1, VARIANCE_AH2]))
    sampling_c_rate = sampling_ah * (3600.0 / model.capacity_ah) / np.maximum(blocks.duration_s[part], 1.0)
    return Segment(
        blocks=part,
        time_s=blocks.time_s[part],
        voltage_v=blocks.median_v[part],
        leading_v=leading_v[part],
        c_rates=np.concatenate([blocks.current_a[part, None], blocks.lagged_current_a[part]], 1) / model.capacity_ah,
        temperature_c=blocks.temperature_c[part],
        resistance_factor=model.circuit.resistance_factor(blocks.temperature_c[part]),
        current_known=blocks.current_known[part],
        unseen_c_rate=np.where(blocks.current_known[part], sampling_c_rate, _UNLOGGED_C_RATE),
        travelled=counts[:size, THROUGHPUT_AH].copy(),
        depth=Line(-counts[:size, CHARGE_AH], depth[:size]),
        row_depth=Line(-counts[size:, CHARGE_AH], depth[size:]),
        gap_before_s=float(blocks.gap_s[part.start]),
        gap_before_std=float(blocks.gap_std[part.start]),
    )


@kernel
def _depth_rows(counts: Floats, hidden_variance: Floats) -> Floats:
    """[moment, term]: what each term adds to the depth. The last moment is the segment's end."""
    rows = np.zeros((len(counts), _TERMS))
    variance = counts[:, VARIANCE_AH2] + hidden_variance + 0.5 * _COUNT_STD_PER_CYCLE**2 * counts[:, THROUGHPUT_AH]
    step_variance = max(variance[-1], 1e-12) / WALK_STEPS
    part_h = max(counts[-1, SENSING_H], counts[-1, STANDBY_H], 1e-6) / MISCOUNT_STEPS
    for moment in range(len(counts)):
        row, count = rows[moment], counts[moment]
        row[T.depth] = 1.0
        row[T.offset] = count[SENSING_H]
        row[T.gain_mismatch] = 0.5 * count[THROUGHPUT_AH]
        row[T.drain] = count[STANDBY_H]
        row[T.count_bias] = count[VARIANCE_AH2] / np.sqrt(max(counts[-1, VARIANCE_AH2], 1e-12))
        # Random walks, straight between points that are evenly spaced in their variance.
        for n in range(WALK_STEPS):
            row[T.count_walk + n] = np.sqrt(step_variance) * min(max(variance[moment] / step_variance - n, 0.0), 1.0)
        for n in range(MISCOUNT_STEPS):
            row[T.miscount + n] = min(max(max(count[SENSING_H], count[STANDBY_H]) / part_h - n, 0.0), 1.0)
    return rows
