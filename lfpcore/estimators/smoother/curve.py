"""The OCV curve on a scale where a unit of misfit means the same everywhere.

On the plateau a curve is wrong by millivolts; on a knee it is wrong by points of SOC, which there are hundreds of
millivolts. So voltage is compressed wherever the curve is steeper than STEEPEST_V. The result is called a *level*.
"""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.ocv import SOC_GRID, Ocv

STEEPEST_V = 0.6  # per unit of SOC: on a knee, one point counts like 6 mV on the plateau
_PLATEAU_TOP = 0.95  # a cell that is fuller than this relaxes to the same voltage within hours
_SLOPE_WINDOW = 0.025  # of SOC, each way: about how far a curve's features may be misplaced


@dataclass(frozen=True)
class Curve:
    middle: Floats  # [SOC_GRID], level halfway between the branches
    half_gap: Floats  # [SOC_GRID], from there to either branch
    volts: Floats  # a rising grid of voltages,
    levels: Floats  # their levels,
    levels_per_v: Floats  # and its slope

    def level(self, voltage_v: Floats) -> Floats:
        return np.interp(voltage_v, self.volts, self.levels)

    def compression(self, voltage_v: Floats) -> Floats:
        return np.interp(voltage_v, self.volts, self.levels_per_v)

    def at(self, soc: Floats | float, hysteresis: Floats) -> Floats:
        beyond = soc - np.clip(soc, 0.0, 1.0)
        return np.interp(soc, SOC_GRID, self.middle) + hysteresis * self.gap_at(soc) + STEEPEST_V * beyond

    def gap_at(self, soc: Floats | float) -> Floats:
        return np.interp(soc, SOC_GRID, self.half_gap)

    def slope(self, soc: Floats, hysteresis: Floats) -> Floats:
        rise = self.at(soc + _SLOPE_WINDOW, hysteresis) - self.at(soc - _SLOPE_WINDOW, hysteresis)
        return rise / (2 * _SLOPE_WINDOW)

    def plateau_top(self, hysteresis: Floats) -> Floats:
        return self.at(_PLATEAU_TOP, hysteresis)


def curve_of(ocv: Ocv, temperature_c: float) -> Curve:
    charge_v, discharge_v = ocv.branches(temperature_c)
    volts = np.arange(discharge_v[0], charge_v[-1] + 0.01, 0.005)
    soc_per_v = np.maximum(*(np.gradient(np.interp(volts, v, SOC_GRID), volts) for v in (charge_v, discharge_v)))
    # Only the knees are compressed: from each end, up to where the curve first flattens.
    flattest = np.minimum(np.maximum.accumulate(soc_per_v), np.maximum.accumulate(soc_per_v[::-1])[::-1])
    levels_per_v = np.clip(STEEPEST_V * flattest, 0.002, 1.0)
    levels = np.cumsum(levels_per_v) * 0.005
    charge, discharge = np.interp(charge_v, volts, levels), np.interp(discharge_v, volts, levels)
    return Curve(0.5 * (charge + discharge), 0.5 * (charge - discharge), volts, levels, levels_per_v)
