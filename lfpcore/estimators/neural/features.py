"""What the network sees, in training and at night alike."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.common.thevenin import hysteresis_of
from lfpcore.estimators.common.ticks import Ticks
from lfpcore.estimators.interface import Day
from lfpcore.estimators.neural.parameters import track_parameters
from lfpcore.estimators.state import State

LARGEST_OCV_STD_V = 0.005  # beyond this, the current has not varied enough to tell the OCV from the resistance


class Features(NamedTuple):
    inputs: Floats  # [usable, input]: the OCV, α, and the hysteresis that the paper's simulated cell did not have
    usable: Bools  # [tick, cell]
    hysteresis: Floats  # [tick]
    state: State


def features_of(day: Day, ticks: Ticks, state: State, opening_soc: Floats) -> Features:
    tracked, hysteresis = track_parameters(day, ticks, state), hysteresis_of(day, ticks, state, opening_soc)
    usable = tracked.ocv_variance < LARGEST_OCV_STD_V**2
    columns = np.broadcast_arrays(tracked.ocv_v, tracked.alpha, hysteresis[:, None])
    inputs = np.stack([column[usable] for column in columns], axis=1)
    return Features(inputs, usable, hysteresis, State({"hysteresis": np.array(hysteresis[-1])}, tracked.state.cells))
