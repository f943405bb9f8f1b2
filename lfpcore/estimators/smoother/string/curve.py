"""The OCV curve on a scale where a unit of misfit means the same everywhere.

On the plateau a curve is wrong by millivolts; on a knee it is wrong by points of SOC, which there are hundreds of
millivolts. So voltage is compressed wherever the curve is steeper than STEEPEST_V. The result is called a *level*.
"""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.ocv import SOC_GRID, Ocv

MIDDLE, HALF_GAP, BLUR = range(3)
STEEPEST_V = 0.6  # per unit of SOC: on a knee, one point counts like 6 mV on the plateau
_PLATEAU_TOP = 0.95  # a cell that is fuller than this relaxes to the same voltage within hours
_SLOPE_WINDOW = 0.0125  # of SOC, each way: about how far a curve's features may be misplaced
_BLUR_REACH = 0.2  # of SOC, each way
_KNEE_WIDTH = 0.08  # of SOC


@dataclass(frozen=True)
class Curve:
    measured_at_c: float  # the temperature that the curve is known for
    charge_v: Floats  # [SOC_GRID]
    discharge_v: Floats  # [SOC_GRID]
    shapes: Floats  # [SOC_GRID, shape], in levels
    volts: Floats  # a rising grid of voltages,
    levels: Floats  # their levels,
    levels_per_v: Floats  # and its slope

    def level(self, voltage_v: Floats) -> Floats:
        return np.interp(voltage_v, self.volts, self.levels)

    def compression(self, voltage_v: Floats) -> Floats:
        return np.interp(voltage_v, self.volts, self.levels_per_v)

    def at(self, soc: Floats | float, mix: Floats) -> Floats:
        """The level at each SOC, for a mix [block, shape] of the shapes."""
        return np.einsum("bs,bs->b", mix, np.broadcast_to(self.shapes_at(soc), mix.shape))

    def shapes_at(self, soc: Floats | float) -> Floats:
        position = np.clip(soc, 0.0, 1.0) * (len(SOC_GRID) - 1)
        knot = np.minimum(position.astype(np.int64), len(SOC_GRID) - 2)
        return self.shapes[knot] + (position - knot)[..., None] * (self.shapes[knot + 1] - self.shapes[knot])

    def slope(self, soc: Floats, mix: Floats) -> Floats:
        return (self.at(soc + _SLOPE_WINDOW, mix) - self.at(soc - _SLOPE_WINDOW, mix)) / (2 * _SLOPE_WINDOW)

    def plateau_top(self, mix: Floats) -> Floats:
        return self.at(_PLATEAU_TOP, mix)

    def coldness(self, temperature_c: Floats) -> Floats:
        """0 at or above the temperature that the curve is known for, and 1 at 25 K below it."""
        return np.maximum(self.measured_at_c - temperature_c, 0.0) / 25.0


def curve_of(ocv: Ocv, temperature_c: float) -> Curve:
    charge_v, discharge_v = ocv.branches(temperature_c)
    volts = np.arange(discharge_v[0], charge_v[-1] + 0.01, 0.005)
    soc_per_v = np.maximum(*(np.gradient(np.interp(volts, v, SOC_GRID), volts) for v in (charge_v, discharge_v)))
    # Only the knees are compressed: from each end, up to where the curve first flattens.
    flattest = np.minimum(np.maximum.accumulate(soc_per_v), np.maximum.accumulate(soc_per_v[::-1])[::-1])
    levels_per_v = np.clip(STEEPEST_V * flattest, 0.002, 1.0)
    levels = np.cumsum(levels_per_v) * 0.005
    charge, discharge = np.interp(charge_v, volts, levels), np.interp(discharge_v, volts, levels)
    measured_at_c = float(np.clip(temperature_c, ocv.temperature_c[0], ocv.temperature_c[-1]))
    middle = 0.5 * (charge + discharge)
    shapes = np.column_stack([middle, 0.5 * (charge - discharge), _blurred(middle) - middle])
    return Curve(measured_at_c, charge_v, discharge_v, shapes, volts, levels, levels_per_v)


def _blurred(level: Floats) -> Floats:
    """Under load the particles spread over a range of SOC, which rounds the corners between the knees."""
    reach = np.clip(np.minimum(SOC_GRID, 1.0 - SOC_GRID) - _KNEE_WIDTH, 0.0, _BLUR_REACH)
    return np.interp(SOC_GRID + np.linspace(-1.0, 1.0, 9)[:, None] * reach, SOC_GRID, level).mean(axis=0)
