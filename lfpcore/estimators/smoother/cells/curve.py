"""The string's fitted curve as the cell stage uses it."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.cells.likelihood import FIRST_SOC, GRID, GRID_STEP
from lfpcore.kernels import kernel

_HALF, _FULL = GRID.searchsorted([0.5, 1.0]).tolist()  # graphite's step lies between these
_KNEE_FROM = GRID.searchsorted([0.85, 0.94]).tolist()  # and the upper plateau's middle between these
_NEARBY_POINTS = 20  # a knee may lie five points of SOC from where the model has it
_LEAST_SLOPE = 0.05  # V per unit of SOC
_FEATURE_SOC = 0.01  # the width of the finest feature that a real curve may have and the model lack


class ModelCurve(NamedTuple):
    voltage_v: Floats  # [GRID]
    nearby_slope: Floats  # [GRID], the steepest in the neighbourhood
    knee_from: int  # as in MedianTrace
    has_plateau: bool


@kernel
def at_soc(values: Floats, soc: float) -> float:
    """Between the points of GRID, and level beyond them."""
    position = min(max((soc - FIRST_SOC) / GRID_STEP, 0.0), len(values) - 1.001)
    below = int(position)
    return values[below] + (position - below) * (values[below + 1] - values[below])


@kernel
def walk_variance(nearby_slope: float, step_soc: float) -> float:
    """A real curve departs from the model's by a random walk along SOC, which is wilder where the curve is steep."""
    return (step_soc + 1e-5) * _FEATURE_SOC * (_LEAST_SLOPE + nearby_slope) ** 2


def model_curve(graphite_v: Floats, top_knee_v: Floats) -> ModelCurve:
    """From the two parts of the string's fitted curve on GRID. Only a cell with a plateau has the second."""
    voltage_v = graphite_v + top_knee_v
    step = _HALF + int(np.argmax(graphite_v[_HALF + 1 : _FULL] - graphite_v[_HALF : _FULL - 1]))
    knee_from = min(max((step + _FULL) // 2, _KNEE_FROM[0]), _KNEE_FROM[1])
    return ModelCurve(voltage_v, _nearby_slope(voltage_v), knee_from, bool(top_knee_v.any()))


@kernel
def _nearby_slope(voltage_v: Floats) -> Floats:
    slope, steepest = np.full(len(voltage_v) + 2 * _NEARBY_POINTS, -np.inf), np.full(len(voltage_v), -np.inf)
    for point in range(len(voltage_v)):
        slope[_NEARBY_POINTS + point] = (voltage_v[min(point + 1, len(voltage_v) - 1)] - voltage_v[point]) / GRID_STEP
    for shift in range(2 * _NEARBY_POINTS + 1):
        for point in range(len(voltage_v)):
            steepest[point] = max(steepest[point], slope[shift + point])
    return steepest
