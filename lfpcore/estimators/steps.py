"""Time and charge from each sample to the next: worked out once per string, and shared by every estimator."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.cell.circuit import REFERENCE_TEMPERATURE_C
from lfpcore.estimators.state import State
from lfpcore.telemetry.charge import count_charge
from lfpcore.telemetry.log import MICROSECONDS, PackLog

REPORT_EVERY_S = 300


@dataclass(frozen=True)
class Steps:
    """Each array is [time], finite, and describes the step that ends at that sample."""

    duration_s: Floats  # 0 for a pack's very first sample
    current_a: Floats  # at the instant of the voltages; the last known, or 0 where there is none
    charge_ah: Floats  # by the logger's counter, or else from the current; 0 across a gap
    charge_variance_ah2: Floats  # of that charge, to be summed as if independent; 0 across a gap
    gap: Bools  # the charge that moved in this step is unknown
    temperature_c: Floats  # gaps in the readings are bridged; the reference temperature if there are none
    state: State  # what tomorrow's first step needs

    @cached_property
    def known_s(self) -> Floats:
        """The duration, and 0 across a gap."""
        return np.where(self.gap, 0.0, self.duration_s) if self.gap.any() else self.duration_s


def steps_of(log: PackLog, yesterday: State) -> Steps:
    count = count_charge(log, yesterday.pack)
    return Steps(
        duration_s=count.duration_s,
        current_a=count.current_a,
        charge_ah=count.charge_ah,
        charge_variance_ah2=count.variance_ah2,
        gap=count.gap,
        temperature_c=_bridged(log.temperature_c, log.time_us),
        state=State(count.memory),
    )


def report_rows(time_us: Ints, every_s: int = REPORT_EVERY_S) -> Ints:
    """The samples that go into the histories: the first of each five minutes of the clock, and the last of all."""
    period, chosen = time_us // (every_s * MICROSECONDS), np.ones(len(time_us), np.bool_)
    np.greater(period[1:-1], period[:-2], out=chosen[1:-1])
    return chosen.nonzero()[0]


def _bridged(temperature_c: Floats | None, time_us: Ints) -> Floats:
    if temperature_c is None or not (known := ~np.isnan(temperature_c)).any():
        return np.full(len(time_us), REFERENCE_TEMPERATURE_C)
    return temperature_c if known.all() else np.interp(time_us, time_us[known], temperature_c[known])
