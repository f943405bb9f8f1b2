"""A new cell's curve, taken apart by electrode so that it can be aged.

LFP's own potential is flat, so all that lies below the top knee is graphite's, and keeps its place in Ah from empty.
The top knee stands wherever the lithium runs out. The *graphite axis* is the new cell's SOC, continued past 1.

On the plateau a curve is wrong by millivolts; on the bottom knee it is wrong by points of SOC, which there are hundreds
of millivolts. So voltage is compressed where the curve is steeper than STEEPEST_V. The result is called a *level*.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.circuit import REFERENCE_TEMPERATURE_C
from lfpcore.cell.model import CellModel
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.kernels import step

STEEPEST_V = 0.6  # per unit of SOC: on a knee, one point counts like 6 mV on the plateau

# The curve is a mix of these shapes: the midline; what a branch adds to it beyond a constant gap; a step of height 1;
# and what rounding does to the step, over a short and a long reach, and to the ramp's end.
MIDLINE, BRANCH, STEP, SOFT_STEP, SPREAD_STEP, SOFT_FOOT = range(6)
SHAPES = 6
LEFT_OVER = 2 * SHAPES  # the variance of the midline that its slope does not explain

_AXIS_STEP, _AXIS_START, _VOLT_STEP = 0.0025, -0.5, 0.005
AXIS = _AXIS_START + _AXIS_STEP * np.arange(1001)
_LEAST_BLUR, _BLURS = 0.005, 8  # each twice the last
_PLATEAU_END, _PLATEAU_SLOPE_V = 0.88, 0.02  # where the top knee begins, and the most that the plateau rises beyond
_WIDEST_HALF_GAP_V = 0.027  # hysteresis, and the polarisation of a very slow test; the rest is that test's resistance
_REACHES = {SOFT_STEP: 0.11, SPREAD_STEP: 0.28, SOFT_FOOT: 0.2}
_KNEE_WIDTH = 0.08
USUAL_STEP, _STEP_RANGE = 0.71, np.linspace(0.5, 0.82, 129)
_MID_PLATEAU = 0.7  # of the way to the step


class Tables(NamedTuple):
    """What kernels read."""

    step_position: float
    lowest_v: float
    levels: Floats  # at every _VOLT_STEP from `lowest_v`
    shapes: Floats  # [blur, AXIS, column]: each shape's level, each one's slope, and LEFT_OVER


@dataclass(frozen=True, eq=False)
class Template:
    temperature_c: float  # that the curve is known for
    has_top_knee: bool  # a curve that is not LFP's is one piece, and scales with the capacity
    half_gap_v: float  # between the branches on the plateau, without the slow test's overpotential
    charge_v: Floats  # [SOC_GRID], likewise
    discharge_v: Floats  # [SOC_GRID]
    graphite_v: Floats  # [AXIS], midway between the branches
    tables: Tables

    @cached_property
    def rested_v(self) -> Floats:
        """[SOC_GRID], midway between the branches."""
        return 0.5 * (self.charge_v + self.discharge_v)

    @cached_property
    def top_knee_v(self) -> Floats:
        """[SOC_GRID], what that has beyond graphite's voltage."""
        return np.maximum.accumulate(np.maximum(self.rested_v - np.interp(SOC_GRID, AXIS, self.graphite_v), 0.0))


def template_of(model: CellModel) -> Template:
    """One temperature's curve serves for all, or the seasons would move its features and pass for aging."""
    known_c = model.ocv.temperature_c
    temperature_c = float(np.clip(REFERENCE_TEMPERATURE_C, known_c[0], known_c[-1]))
    charge_v, discharge_v = model.ocv.branches(temperature_c)
    circuit = model.circuit
    test_v = model.ocv_rate_c * model.capacity_ah * (circuit.r0_ohm + circuit.r1_ohm + circuit.r2_ohm)
    return _template(charge_v.tobytes(), discharge_v.tobytes(), round(test_v, 5), temperature_c, model.ocv.is_lfp)


@step
def level_of(tables: Tables, voltage_v: float) -> tuple[float, float]:
    """The level, and its slope: 1 on the plateau, and near 0 on the bottom knee."""
    place = max((voltage_v - tables.lowest_v) / _VOLT_STEP, 0.0)
    row = min(int(place), len(tables.levels) - 2)
    rise = tables.levels[row + 1] - tables.levels[row]
    return tables.levels[row] + (place - row) * rise, rise / _VOLT_STEP


@step
def read_shapes(tables: Tables, position: float, position_std: float, columns: Floats) -> None:
    """Fill `columns` with their means over a Gaussian doubt about the position."""
    place = min(max((position - _AXIS_START) / _AXIS_STEP, 0.0), len(AXIS) - 1.001)
    width = min(np.log2(max(position_std / _LEAST_BLUR, 1.0)), _BLURS - 1.001)
    if np.isnan(place + width):  # an index must stay in its table whatever happens
        place = width = 0.0
    row, blur, shapes = int(place), int(width), tables.shapes
    along, across = place - row, width - blur
    for column in range(len(columns)):
        sharp = (1.0 - along) * shapes[blur, row, column] + along * shapes[blur, row + 1, column]
        soft = (1.0 - along) * shapes[blur + 1, row, column] + along * shapes[blur + 1, row + 1, column]
        columns[column] = (1.0 - across) * sharp + across * soft


@lru_cache(maxsize=16)
def _template(charge: bytes, discharge: bytes, test_v: float, temperature_c: float, is_lfp: bool) -> Template:
    charge_v, discharge_v = np.frombuffer(charge), np.frombuffer(discharge)
    measured_v = 0.5 * float(np.median(charge_v - discharge_v))
    half_gap_v = min(max(measured_v - test_v, 0.5 * measured_v), _WIDEST_HALF_GAP_V)
    charge_v, discharge_v = charge_v - (measured_v - half_gap_v), discharge_v + (measured_v - half_gap_v)

    volts = np.arange(discharge_v[0], charge_v[-1] + 0.3, _VOLT_STEP)
    soc_per_v = np.maximum(*(np.gradient(np.interp(volts, v, SOC_GRID), volts) for v in (charge_v, discharge_v)))
    levels_per_v = np.clip(STEEPEST_V * np.maximum.accumulate(soc_per_v), 0.002, 1.0)
    levels = np.cumsum(levels_per_v) * _VOLT_STEP

    branches_v = [_graphite_v(branch_v, is_lfp) for branch_v in (charge_v, discharge_v)]
    upper, lower = (np.interp(v, volts, levels) + STEEPEST_V * np.minimum(AXIS, 0.0) for v in branches_v)
    shapes = np.empty((len(AXIS), SHAPES))
    midline = shapes[:, MIDLINE] = 0.5 * (upper + lower)
    shapes[:, BRANCH] = 0.5 * (upper - lower) - half_gap_v * np.interp(midline, levels, levels_per_v)
    rises = np.interp(_STEP_RANGE + 0.04, AXIS, midline) - np.interp(_STEP_RANGE - 0.04, AXIS, midline)
    step_position = float(_STEP_RANGE[np.argmax(rises)]) if is_lfp else USUAL_STEP
    plateau = _MID_PLATEAU * step_position
    below, middle, above, top = np.interp([plateau - 0.04, plateau, plateau + 0.04, _PLATEAU_END], AXIS, midline)
    shapes[:, STEP] = np.clip((midline - below) / (top - below), 0.0, 1.0)
    features = midline - middle - (above - below) / 0.08 * (AXIS - plateau)
    for shape, reach in _REACHES.items():
        shapes[:, shape] = _rounding(features * ((plateau > AXIS) == (shape == SOFT_FOOT)), reach)
    tables = Tables(
        step_position, volts[0], levels, np.array([_blurred(shapes, _LEAST_BLUR * 2.0**n) for n in range(_BLURS)])
    )
    return Template(temperature_c, is_lfp, half_gap_v, charge_v, discharge_v, np.mean(branches_v, axis=0), tables)


def _graphite_v(branch_v: Floats, is_lfp: bool) -> Floats:
    """[AXIS]: a branch with its upper plateau running on where the top knee was."""
    end = _PLATEAU_END if is_lfp else 1.0
    slope_v = float(np.diff(np.interp([end - 0.1, end], SOC_GRID, branch_v))[0]) / 0.1
    slope_v = min(slope_v, _PLATEAU_SLOPE_V) if is_lfp else slope_v
    return np.interp(np.minimum(AXIS, end), SOC_GRID, branch_v) + slope_v * np.maximum(AXIS - end, 0.0)


def _rounding(level: Floats, most_reach: float) -> Floats:
    """What changes when the particles are spread over a range of SOC. They come together again on the bottom knee."""
    reach = np.clip(AXIS - _KNEE_WIDTH, 0.0, most_reach)
    return np.interp(AXIS + np.linspace(-1.0, 1.0, 21)[:, None] * reach, AXIS, level).mean(axis=0) - level


def _blurred(shapes: Floats, blur: float) -> Floats:
    """Statistical linear regression of the shapes on a position that is known to `blur`."""
    reach = round(3.5 * blur / _AXIS_STEP)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) * _AXIS_STEP / blur) ** 2)
    columns = np.pad(np.column_stack([shapes, shapes[:, MIDLINE] ** 2]), ((reach, reach), (0, 0)), mode="edge")
    means = np.column_stack([np.convolve(column, weights / weights.sum(), "valid") for column in columns.T])
    slopes = np.gradient(means[:, :SHAPES], _AXIS_STEP, axis=0)
    left = means[:, SHAPES] - means[:, MIDLINE] ** 2 - (slopes[:, MIDLINE] * blur) ** 2
    return np.column_stack([means[:, :SHAPES], slopes, np.maximum(left, 0.0)])
