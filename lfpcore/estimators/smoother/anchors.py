"""Full and empty events, as bounds on SOC that no fit of the plateau can talk away."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.smoother.curve import Curve
from lfpcore.estimators.smoother.stretch import Stretch
from lfpcore.estimators.smoother.tune import T

_UPPER_KNEE, _LOWER_KNEE = 0.975, 0.035
_COLLAPSED = 0.01  # no ordinary load pulls a cell down to the voltage of this SOC
_RESTING_C = 0.01
_ENDING_S = 120.0
_LIGHT_C = 0.1  # below this the overpotential is small whatever the resistance
_MARGIN_V = 0.015  # for the sensor and the curve
_OVERPOTENTIAL_MARGIN = 1.2
_STRAY_STD = 0.005  # how far past empty or full a path may stray


class Bounds(NamedTuple):
    """Arrays are [block]. A path pays nothing between `lowest` and `highest`."""

    lowest: Floats
    highest: Floats
    per_std: Floats


def bounds_of(stretch: Stretch, curve: Curve, overpotential_v: Floats) -> Bounds:
    """A knee counts at light current, or where a charge or discharge ends: there the step shows the resistance."""
    c_rate = stretch.c_rate
    stops = np.append(c_rate[1:] * np.sign(c_rate[:-1]) < 0.5 * np.abs(c_rate[:-1]), False)
    next_stop_s = np.minimum.accumulate(np.where(stops, stretch.time_s, np.inf)[::-1])[::-1]
    collapsed = stretch.voltage_v < np.interp(_COLLAPSED, SOC_GRID, curve.discharge_v)
    trusted = stretch.current_known & (
        (next_stop_s - stretch.time_s < _ENDING_S) | (np.abs(c_rate) < _LIGHT_C) | collapsed
    )
    voltage_v = np.where(trusted, stretch.voltage_v, np.nan)
    # The fitted overpotential may argue against an anchor, never for one.
    at_least_v = voltage_v - _MARGIN_V - _OVERPOTENTIAL_MARGIN * np.maximum(overpotential_v, 0.0)
    at_most_v = voltage_v + _MARGIN_V - _OVERPOTENTIAL_MARGIN * np.minimum(overpotential_v, 0.0)
    # Without a charging current the voltage lies inside the branches, so the same reading means a fuller cell.
    at_least = np.where(
        np.maximum(c_rate, stretch.lagged_c_rate[:, 1]) > _RESTING_C,
        np.interp(at_least_v, curve.charge_v, SOC_GRID),
        np.interp(at_least_v, 0.5 * (curve.charge_v + curve.discharge_v), SOC_GRID),
    )
    at_most = np.interp(at_most_v, curve.discharge_v, SOC_GRID)
    full, empty = at_least > _UPPER_KNEE, at_most < _LOWER_KNEE

    # Under load the particles' surface reaches the knee before the bulk does.
    load = np.abs(stretch.lagged_c_rate[:, 1]) * stretch.resistance_factor
    std = _STRAY_STD + (full | empty) * T.astd * load
    return Bounds(
        np.where(full, at_least, 0.0),
        np.where(
            empty,
            at_most
            + T.al0 * load
            + T.aload * np.maximum(load - 1.0, 0.0)
            + 0.1 * (np.maximum(curve.measured_at_c - stretch.temperature_c, 0.0) / 25.0) ** 2,
            1.0,
        ),
        1.0 / std,
    )
