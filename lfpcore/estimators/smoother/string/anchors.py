"""Full and empty events, as bounds on SOC that no fit of the plateau can talk away."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.smoother.string.curve import Curve
from lfpcore.estimators.smoother.string.stretch import Stretch
from lfpcore.kernels import kernel

_UPPER_KNEE, _LOWER_KNEE = 0.975, 0.035
_COLLAPSED = 0.01  # no ordinary load pulls a cell down to the voltage of this SOC
_RESTING_C = 0.01
_LIGHT_C = 0.1  # below this the overpotential is small whatever the resistance
_ENDING_S = 120.0
_MARGIN_V = 0.015  # for the sensor and the curve
_OVERPOTENTIAL_MARGIN = 1.2

# Under load, and in the cold, the particles' surface runs empty while the bulk still holds this much SOC.
_STRANDED_PER_C = 0.01
_STRANDED_PER_C_ABOVE_1C = 0.02
_STRANDED_IN_THE_COLD = 0.1  # 25 K below the curve's temperature

_STRAY_STD = 0.005  # how far past a bound a path may stray,
_FULL_STD_PER_C, _EMPTY_STD_PER_C = 0.008, 0.025  # and more under load: energy cells strand several times as much
_FREEDOM = 30.0  # of Student's t, since even an anchor can be a bad reading


class Bounds(NamedTuple):
    """Arrays are [block]. A path pays nothing between `lowest` and `highest`."""

    lowest: Floats
    highest: Floats
    per_std: Floats

    @property
    def onsets(self) -> Ints:
        """The blocks, after the first, at which a full or an empty event begins."""
        anchored = (self.lowest > 0.0) | (self.highest < 1.0)
        return 1 + np.flatnonzero(anchored[1:] & ~anchored[:-1])


def bounds_of(stretch: Stretch, curve: Curve, overpotential_v: Floats) -> Bounds:
    voltage_v = np.where(_trusted(stretch, curve), stretch.voltage_v, np.nan)
    # The fitted overpotential may argue against an anchor, never for one.
    at_least_v = voltage_v - _MARGIN_V - _OVERPOTENTIAL_MARGIN * np.maximum(overpotential_v, 0.0)
    at_most_v = voltage_v + _MARGIN_V - _OVERPOTENTIAL_MARGIN * np.minimum(overpotential_v, 0.0)
    # Without a charging current the voltage lies inside the branches, so the same reading means a fuller cell.
    at_least = np.where(
        np.maximum(stretch.c_rate, stretch.lagged_c_rate[:, 1]) > _RESTING_C,
        np.interp(at_least_v, curve.charge_v, SOC_GRID),
        np.interp(at_least_v, 0.5 * (curve.charge_v + curve.discharge_v), SOC_GRID),
    )
    at_most = np.interp(at_most_v, curve.discharge_v, SOC_GRID)
    full, empty = at_least > _UPPER_KNEE, at_most < _LOWER_KNEE

    load = np.abs(stretch.lagged_c_rate[:, 1]) * stretch.resistance_factor
    stranded = (
        _STRANDED_PER_C * load
        + _STRANDED_PER_C_ABOVE_1C * np.maximum(load - 1.0, 0.0)
        + _STRANDED_IN_THE_COLD * curve.coldness(stretch.temperature_c) ** 2
    )
    return Bounds(
        lowest=np.where(full, at_least, 0.0),
        highest=np.where(empty, at_most + stranded, 1.0),
        per_std=1.0 / (_STRAY_STD + load * (full * _FULL_STD_PER_C + empty * _EMPTY_STD_PER_C)),
    )


def trespass(paths: Floats, bounds: Bounds) -> Floats:
    """What each of paths [block, draw] pays for leaving the bounds, as a χ². Only its worst moment counts."""
    return _FREEDOM * np.log1p(_furthest_out(paths, bounds) ** 2 / _FREEDOM)


def _trusted(stretch: Stretch, curve: Curve) -> Bools:
    """A knee counts at light current, or where a charge or discharge ends: there the step shows the resistance."""
    c_rate = stretch.c_rate
    stops = np.append(c_rate[1:] * np.sign(c_rate[:-1]) < 0.5 * np.abs(c_rate[:-1]), False)
    next_stop_s = np.minimum.accumulate(np.where(stops, stretch.time_s, np.inf)[::-1])[::-1]
    ending = next_stop_s - stretch.time_s < _ENDING_S
    collapsed = stretch.voltage_v < np.interp(_COLLAPSED, SOC_GRID, curve.discharge_v)
    return stretch.current_known & (ending | collapsed | (np.abs(c_rate) < _LIGHT_C))


@kernel
def _furthest_out(paths: Floats, bounds: Bounds) -> Floats:
    furthest = np.zeros(paths.shape[1])
    for block in range(len(paths)):
        lowest, highest, per_std = bounds.lowest[block], bounds.highest[block], bounds.per_std[block]
        for draw in range(len(furthest)):
            soc = paths[block, draw]
            furthest[draw] = max(furthest[draw], max(lowest - soc, soc - highest) * per_std)
    return furthest
