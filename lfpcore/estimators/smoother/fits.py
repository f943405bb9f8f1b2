"""What the smoother's two stages hand on: the fit of the string's median cell, and each cell's difference from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.estimators.smoother.signals import CHARGE_AH
from lfpcore.estimators.smoother.string.gaussian import Gaussian
from lfpcore.estimators.smoother.string.hindsight import Path, Revisions
from lfpcore.estimators.state import State
from lfpcore.telemetry.log import MICROSECONDS

MOST_VARIANCE = 0.25  # of anything that lies between 0 and 1
CURVE_SOC = np.linspace(-0.25, 1.25, 601)  # with a margin, since a cell may lie beyond the median cell's ends


@dataclass(frozen=True)
class Blocks:
    """A day as a few hundred blocks of samples, each a small move in SOC or a few minutes of rest."""

    edges: Ints  # [block + 1]: block n holds rows edges[n] to edges[n + 1] - 1
    time_s: Floats  # [block], mean, since 1970
    duration_s: Floats  # [block], gaps left out
    after_gap: Bools  # [block], unknown charge moved before or during this block
    current_a: Floats  # [block], mean, as measured
    lagged_current_a: Floats  # [block, lag], mean of the current low-passed at each of signals.LAGS_S
    temperature_c: Floats  # [block]
    voltage_v: Floats  # [block, cell], mean; NaN if there is no reading
    median_v: Floats  # [block], over the cells
    counts: Floats  # [block, count], means of the running sums that signals.py lists
    row_counts: Floats  # [time, count]
    gap_s: Floats  # [block], the time in which unknown charge moved
    gap_std: Floats  # [block], the SOC that this may hide
    current_known: Bools  # [block], some sample has a current
    state: State  # pack entries only


class Estimated(NamedTuple):
    value: float
    std: float


class Curve(NamedTuple):
    """The median cell's rested voltage on CURVE_SOC, midway between the branches, in two parts that add up."""

    graphite_v: Floats
    top_knee_v: Floats


class Course(NamedTuple):
    """The median cell's SOC at any moment of the day. Between the report rows, the count gives the detail."""

    report_s: Floats
    uncounted: Floats  # [report], the SOC less what the count explains
    capacity_ah: float

    def at(self, time_s: Floats, counts: Floats) -> Floats:
        """`counts` is [moment, count]."""
        soc = np.interp(time_s, self.report_s, self.uncounted) + counts[:, CHARGE_AH] / self.capacity_ah
        return soc.clip(0.0, 1.0)

    def at_rows(self, time_us: Ints, blocks: Blocks, rows: Ints) -> Floats:
        return self.at(time_us[rows] / MICROSECONDS, blocks.row_counts[rows])


class MedianPath(NamedTuple):
    """What the cells are compared along."""

    soc: Floats  # [block]
    course: Course
    last_soc_std: float
    curve: Curve
    quick_overpotential_v: Floats  # [block], what follows the current within a minute
    slow_overpotential_v: Floats  # [block]
    hysteresis_v: Floats  # [block]


@dataclass(frozen=True)
class StringFit:
    """The string's median cell. Scalars hold at the end of the day."""

    soc: Floats  # [report]
    soc_std: Floats  # [report]
    course: Course
    capacity_ah: float
    capacity_std_ah: float
    capacity_measured: bool  # the data, rather than the nominal figure, decides capacity_ah
    capacity_note: str | None  # if not, why
    fade: Estimated  # share of the first day's capacity
    sudden_loss: Estimated  # the part of the fade that came in jumps
    lost_graphite: Estimated  # share of the first day's
    current_bias_a: float  # measured minus true
    current_bias_std_a: float
    gain_mismatch: Estimated  # true over measured discharge, relative to charge, less 1
    drain_a: Estimated  # on standby, past the sensor
    unstored_charge_ah: float  # counted today, and not taken up by the cells
    last_anchor_s: float  # when the string was last seen full or empty, since 1970; NaN if never
    changed_at_s: float | None  # when it became another battery, if that was today
    path: Path  # what later days need to revise this one
    day_end: Gaussian  # of the terms that `path` depends on
    revisions: Revisions  # of earlier days
    state: State  # pack entries only

    @property
    def changed(self) -> bool:
        return self.changed_at_s is not None
