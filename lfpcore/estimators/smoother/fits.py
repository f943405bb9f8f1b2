"""What the smoother's two stages hand on: the fit of the string's median cell, and each cell's difference from it."""

from dataclasses import dataclass

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.estimators.state import State

MOST_VARIANCE = 0.25  # of anything that lies between 0 and 1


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
    charge_ah: Floats  # [block], mean of the charge counted since the day began
    row_charge_ah: Floats  # [time], that count at each sample
    count_variance_ah2: Floats  # [block], what the count loses because the current changes between samples
    gap_s: Floats  # [block], the time in which unknown charge moved
    gap_std: Floats  # [block], the SOC that this may hide
    current_known: Bools  # [block], some sample has a current
    idle: Bools  # [block], every reading is exactly 0 A: an open contactor or a dead band
    state: State  # pack entries only


@dataclass(frozen=True)
class StringFit:
    """The string's median cell. Scalars hold at the end of the day."""

    soc: Floats  # [block]
    soc_variance: Floats  # [block]
    hysteresis: Floats  # [block], -1 on the discharge branch to +1 on the charge branch
    overpotential_v: Floats  # [block], median_v less this is the open-circuit voltage at that hysteresis
    row_soc: Floats  # [time]
    row_soc_variance: Floats  # [time]
    capacity_ah: float
    capacity_std_ah: float
    capacity_repeatability_ah: float  # the same without the error of the SOC scale, which every day shares
    capacity_measured: bool  # the data, rather than the nominal figure, decides capacity_ah
    current_bias_a: float  # measured minus true
    current_bias_std_a: float
    last_anchor_s: float  # when the string was last seen full or empty, since 1970; NaN if never
    state: State  # pack entries only
