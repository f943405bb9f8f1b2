"""The model's curve as the cell stage uses it: one line between the branches, continued past both ends."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from lfpcore.arrays import Floats
from lfpcore.cell.ocv import SOC_GRID, Ocv

GRID = np.linspace(-0.25, 1.25, 601)  # SOC_GRID with a margin, since a cell may lie beyond the model's ends
GRID_STEP = GRID[1] - GRID[0]

_END_POINTS = 8  # two points of SOC, whose slope continues the curve
_NEARBY_POINTS = 41  # a knee may lie five points of SOC from where the model has it
_LEAST_SLOPE = 0.05  # V per unit of SOC
_FEATURE_SOC = 0.01  # the width of the finest feature that a real curve may have and the model lack


class ModelCurve(NamedTuple):
    voltage_v: Floats  # [GRID]
    nearby_slope: Floats  # [GRID], the steepest in the neighbourhood
    hysteresis_v: float  # half the gap between the branches

    def stiffness(self, soc: Floats) -> Floats:
        """A real curve departs from this one by a random walk: the precision of each step of a rising `soc`."""
        slope = _LEAST_SLOPE + np.interp(soc[1:], GRID, self.nearby_slope)
        return 1.0 / ((np.diff(soc) + 1e-5) * _FEATURE_SOC * slope**2)


def model_curve(ocv: Ocv, temperature_c: float) -> ModelCurve:
    charge_v, discharge_v = ocv.branches(temperature_c)
    middle_v = 0.5 * (charge_v + discharge_v)
    below = (middle_v[_END_POINTS] - middle_v[0]) * np.minimum(GRID, 0.0)
    above = (middle_v[-1] - middle_v[-1 - _END_POINTS]) * np.maximum(GRID - 1.0, 0.0)
    voltage_v = np.interp(GRID, SOC_GRID, middle_v) + (below + above) / SOC_GRID[_END_POINTS]
    slope = np.diff(voltage_v, append=voltage_v[-1]) / GRID_STEP
    # The branches part on the knees because of polarisation; hysteresis proper is the gap on the plateau.
    gap_v = np.sort(charge_v - discharge_v)[len(SOC_GRID) // 2]
    return ModelCurve(voltage_v, maximum_filter1d(slope, size=_NEARBY_POINTS), 0.5 * float(gap_v))
