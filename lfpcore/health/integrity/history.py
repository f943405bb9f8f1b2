"""What the current so far has left behind in the string: rest, hysteresis and polarisation."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.common.thevenin import RELAXATION_S
from lfpcore.estimators.interface import Day
from lfpcore.estimators.state import State
from lfpcore.kernels import kernel
from lfpcore.telemetry.rest import RESTING_C_RATE

RESTED_S = 600.0


class History(NamedTuple):
    """Arrays are [time]."""

    rate_c: Floats
    recent_c: Floats  # the rate, low-passed
    hysteresis: Floats  # from -1 on the discharge branch to +1 on the charge branch
    rested_s: Floats

    @property
    def state(self) -> State:
        return State({"deviation_history": np.array([self.recent_c[-1], self.hysteresis[-1], self.rested_s[-1]])})


def history_of(day: Day, state: State) -> History:
    """The recent load at each sample. A log that opens at rest is taken to have rested."""
    steps, model = day.steps, day.model
    rate_c = steps.current_a / model.capacity_ah
    moves = steps.charge_ah * (2.0 / (model.capacity_ah * model.hysteresis_span))
    shares = steps.duration_s / (steps.duration_s + RELAXATION_S)  # by which each step renews the recent load
    opening = state.of_pack("deviation_history", [rate_c[0], 0.0, RESTED_S])
    return History(rate_c, *_followed(opening, steps.duration_s, shares, steps.gap, rate_c, moves))


@kernel
def _followed(opening: Floats, duration_s: Floats, shares: Floats, gap: Bools, rate_c: Floats, moves: Floats) -> Floats:
    followed = np.empty((3, len(rate_c)))
    recent_c, hysteresis, rested_s = opening
    for row in range(len(rate_c)):
        step_s = duration_s[row]
        recent_c += (rate_c[row] - recent_c) * shares[row]
        hysteresis = min(max(hysteresis + moves[row], -1.0), 1.0)
        # A gap may have ended a moment ago, whatever it held.
        rested_s = (
            0.0 if abs(rate_c[row]) > RESTING_C_RATE else min(rested_s, RESTED_S) if gap[row] else rested_s + step_s
        )
        followed[0, row], followed[1, row], followed[2, row] = recent_c, hysteresis, rested_s
    return followed
