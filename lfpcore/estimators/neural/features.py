"""What the network sees, in training and at night alike."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.cell.circuit import REFERENCE_TEMPERATURE_C
from lfpcore.cell.hysteresis_map import PUBLISHED_CHARGE_SHARE
from lfpcore.estimators.common.curves import branches_of
from lfpcore.estimators.common.thevenin import hysteresis_of, relax
from lfpcore.estimators.common.ticks import Ticks
from lfpcore.estimators.interface import Day
from lfpcore.estimators.neural.parameters import track_parameters
from lfpcore.estimators.state import State

LARGEST_OCV_STD_V = 0.005  # beyond this, the current has not varied enough to tell the OCV from the resistance


class Features(NamedTuple):
    inputs: Floats  # [usable, input]
    usable: Bools  # [tick, cell]
    ocv_v: Floats  # [tick, cell]
    state: State


def features_of(day: Day, ticks: Ticks, state: State, opening_soc: Floats) -> Features:
    """The paper's simulated cell had no hysteresis. Real cells lie between two laws of it, so both are given."""
    tracked = track_parameters(day, ticks, state)
    by_charge = hysteresis_of(day, ticks, state, opening_soc)
    by_throughput = creep(float(state.of_pack("creep", by_charge[0])), ticks.soc_step / PUBLISHED_CHARGE_SHARE)
    usable = tracked.ocv_variance < LARGEST_OCV_STD_V**2
    tick = usable.nonzero()[0]
    ocv_v = _at_reference_temperature(day, tracked.ocv_v[usable], by_charge[tick])
    inputs = np.stack([ocv_v, tracked.alpha[usable], by_charge[tick], by_throughput[tick]], axis=1)
    saved = {"hysteresis": np.array(by_charge[-1]), "creep": np.array(by_throughput[-1])}
    return Features(inputs, usable, tracked.ocv_v, State(saved, tracked.state.cells))


def creep(opening: float, moves: Floats) -> Floats:
    """Hysteresis that closes on the branch of each move's sign, exponentially (Shi et al. 2026, eq. 12)."""
    return relax(opening, np.sign(moves), np.exp(-np.abs(moves)))


def _at_reference_temperature(day: Day, ocv_v: Floats, hysteresis: Floats) -> Floats:
    """The network knows one temperature, so the OCV is moved as the model's branches move."""
    if len(day.model.ocv.temperature_c) == 1:
        return ocv_v
    reference_v = day.model.ocv.branches(REFERENCE_TEMPERATURE_C)[::-1]
    down_v, up_v = (np.interp(ocv_v, v, to_v - v) for v, to_v in zip(branches_of(day), reference_v, strict=True))
    return ocv_v + down_v + 0.5 * (hysteresis + 1.0) * (up_v - down_v)
