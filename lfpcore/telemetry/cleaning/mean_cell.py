"""The current and the mean cell voltage of a string: what the checks of sign, unit and capacity look at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.kernels import kernel
from lfpcore.telemetry.cleaning.voltages import Course
from lfpcore.telemetry.gaps import gaps_among, steps_s_of
from lfpcore.telemetry.log import MICROSECONDS

FEWEST_SAMPLES = 30  # to judge by
LARGEST_OFFSET_C_RATE = 0.1  # a current this small may be a sensor's offset at rest
HIGHEST_LFP_V = 3.8  # cells above it are of another chemistry, whose plateau tells nothing


@dataclass(frozen=True)
class MeanCell:
    """Arrays are [sample], of the samples with both a current and a voltage."""

    time_s: Floats
    current_a: Floats
    level_v: Floats  # the cells' mean
    rise_v: Floats  # its change since the sample before
    charge_ah: Floats  # counted from the first sample; nothing is counted across a gap
    segment: Ints  # the number of gaps so far
    bms_soc: Floats | None
    peak_a: float
    resolution_v: float

    @cached_property
    def longest_segment(self) -> Ints:
        """The rows of about a thousand samples, spread over the longest part without a gap."""
        starts = self.segment.searchsorted(np.arange(self.segment[-1] + 2))
        first, end = starts[(starts[1:] - starts[:-1]).argmax() :][:2].tolist()
        return np.arange(first, end, (end - first) // 1000 + 1)


def mean_cell_of(
    time_us: Ints, current_a: Floats, course: Course, bms_soc: Floats | None, resolution_v: float = 0.0
) -> MeanCell:
    known = ~np.isnan(current_a) & (course.cells > 0)
    rows = slice(None) if known.all() else known
    time_s, current_a = (time_us[rows] - time_us[0]) / MICROSECONDS, current_a[rows]
    steps_s = steps_s_of(time_us[rows])
    charge_ah, segment = _counted(current_a, steps_s, gaps_among(steps_s))
    return MeanCell(
        time_s=time_s,
        current_a=current_a,
        level_v=course.level_v[rows],
        rise_v=course.rise_v[rows],
        charge_ah=charge_ah,
        segment=segment,
        bms_soc=None if bms_soc is None else bms_soc[rows],
        peak_a=float(np.abs(current_a).max(initial=0.0)),
        resolution_v=resolution_v,
    )


@kernel
def _counted(current_a: Floats, steps_s: Floats, gap: Bools) -> tuple[Floats, Ints]:
    charge_ah, segment, total_as, gaps = np.empty(len(gap)), np.empty(len(gap), np.int64), 0.0, 0
    for row in range(len(gap)):
        total_as, gaps = total_as + (0.0 if gap[row] else current_a[row] * steps_s[row]), gaps + gap[row]
        charge_ah[row], segment[row] = total_as / 3600, gaps
    return charge_ah, segment


def rough_quantile(values: Floats, share: float) -> float:
    """The quantile of a few hundred of the values, which is close enough and far quicker than NumPy's."""
    some = np.sort(values[:: len(values) // 300 + 1])
    return float(some[int(share * len(some))])
