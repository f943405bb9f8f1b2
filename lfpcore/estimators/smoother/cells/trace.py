"""The curve on which cells are compared: the median cell's own voltage against charge.

A cell that is a point ahead of its siblings shows the voltage that they will show a point later. That holds whatever
the model's curve gets wrong, so the model is used only at rest and beyond where the median cell went.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dptsv
from scipy.ndimage import maximum_filter1d
from scipy.optimize import isotonic_regression

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.cell.model import CellModel
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.smoother.fits import Blocks, StringFit

GRID = np.linspace(-0.25, 1.25, 601)  # SOC_GRID with a margin, since a cell may lie beyond the model's ends
GRID_STEP = GRID[1] - GRID[0]
MODEL_ROW = 0
RESTING_C_RATE = 0.01

_REVERSAL_SOC = 0.04  # a smaller turn does not end a leg
_FEWEST_POINTS = 5
_SETTLING_SOC = 0.06  # after a turn, voltage follows hysteresis and relaxation more than SOC


class Trace(NamedTuple):
    """Each block lies at `place` on one row of `curve_v`: the model's, or that of its leg of charge or discharge."""

    curve_v: Floats  # [row, GRID]
    row: Ints  # [block]
    place: Floats  # [block]
    voltage_v: Floats  # [block], of the curve at that place
    seen_below: Floats  # [block], how far below that place the curve rests on measurements
    seen_above: Floats  # [block]
    relative_error: Floats  # [block], of a voltage difference read from the curve
    roughness_v: Floats  # [block], how much of the curve's local shape may be an artefact
    evidence: Floats  # [block], in independent observations


def trace_of(model: CellModel, blocks: Blocks, string: StringFit, median_v: Floats) -> Trace:
    charge_v, discharge_v = model.ocv.branches(float(np.mean(blocks.temperature_c)))
    model_v = _extended(0.5 * (charge_v + discharge_v))
    # The branches part on the knees because of polarisation; hysteresis proper is the gap on the plateau.
    hysteresis_v = string.hysteresis * 0.5 * np.median(charge_v - discharge_v)
    open_v = median_v - string.overpotential_v - hysteresis_v
    read = np.isfinite(open_v)
    flowing = read & (np.abs(blocks.current_a) > RESTING_C_RATE * model.capacity_ah)
    noise_v = 3e-4 + 0.1 * np.abs(np.diff(string.overpotential_v, prepend=string.overpotential_v[0]))

    curves, seen = [model_v], [(0.0, 1.0)]
    row, place = np.full(len(open_v), MODEL_ROW), string.soc.copy()
    relative_error, roughness_v = np.full(len(open_v), 0.35), np.full(len(open_v), 0.003)
    for first, end in pairwise(_turns(string.soc, blocks.after_gap)):
        leg = first + np.flatnonzero(flowing[first:end])
        if len(leg) < _FEWEST_POINTS or np.ptp(place[leg]) < _REVERSAL_SOC:
            continue
        soc = place[leg]
        curves.append(_leg_curve(model_v, soc, open_v[leg], noise_v[leg]))
        seen.append((soc.min(), soc.max()))
        unsettled = np.exp(-np.abs(soc - soc[0]) / _SETTLING_SOC)
        row[leg] = len(curves) - 1
        relative_error[leg] = 0.03 + 0.4 * unsettled
        roughness_v[leg] = 5e-4 + 0.008 * unsettled + np.abs(open_v[leg] - np.interp(soc, GRID, curves[-1]))

    on_model = read & (row == MODEL_ROW)
    place[on_model] = _aligned(model_v, place[on_model], open_v[on_model])
    evidence = _evidence(model, blocks, string, np.where(row == MODEL_ROW, np.nan, open_v), flowing)
    curve_v, (lowest, highest) = np.array(curves), np.array(seen)[row].T
    position = np.clip((place - GRID[0]) / GRID_STEP, 0, len(GRID) - 1.001)
    below, share = position.astype(int), position % 1.0
    voltage_v = (1.0 - share) * curve_v[row, below] + share * curve_v[row, below + 1]
    return Trace(
        curve_v, row, place, voltage_v, place - lowest, highest - place, relative_error, roughness_v, evidence * read
    )


def _extended(voltage_v: Floats) -> Floats:
    """From SOC_GRID to GRID, straight on at the slope of the last two points of SOC."""
    below = (voltage_v[8] - voltage_v[0]) / SOC_GRID[8] * np.minimum(GRID, 0.0)
    above = (voltage_v[-1] - voltage_v[-9]) / SOC_GRID[8] * np.maximum(GRID - 1.0, 0.0)
    return np.interp(GRID, SOC_GRID, voltage_v) + below + above


def _turns(soc: Floats, after_gap: Bools) -> list[int]:
    """The first block of each leg, then the number of blocks."""
    path = soc.tolist()
    turns, lowest, highest, direction = [0], 0, 0, 0
    for block, gap in enumerate(after_gap.tolist()):
        if gap and block and abs(path[block] - path[block - 1]) > 0.25 * _REVERSAL_SOC:
            turns.append(block)
            lowest, highest, direction = block, block, 0
        lowest = block if path[block] < path[lowest] else lowest
        highest = block if path[block] > path[highest] else highest
        if direction <= 0 and path[block] - path[lowest] > _REVERSAL_SOC:
            turns.append(lowest + 1)
            highest, direction = block, 1
        elif direction >= 0 and path[highest] - path[block] > _REVERSAL_SOC:
            turns.append(highest + 1)
            lowest, direction = block, -1
    return [*turns, len(path)]


def _leg_curve(model_v: Floats, soc: Floats, open_v: Floats, noise_v: Floats) -> Floats:
    """A rising curve on GRID through one leg's points, continued by the model's shape at both ends."""
    order = np.argsort(soc, kind="stable")
    soc, open_v, weight = soc[order], open_v[order], noise_v[order] ** -2.0
    expected_v = np.interp(soc, GRID, model_v)

    # The departure from the model is a random walk along SOC. Its steps are large wherever a knee may lie.
    nearby_slope = maximum_filter1d(np.diff(model_v, append=model_v[-1]) / GRID_STEP, size=41)
    stride = np.diff(soc) + 1e-5
    stiffness = 1.0 / (stride * 0.01 * (0.05 + np.interp(soc[1:], GRID, nearby_slope)) ** 2)
    diagonal = weight + np.append(stiffness, 0.0) + np.append(0.0, stiffness)
    departure_v = dptsv(diagonal, -stiffness, weight * (open_v - expected_v))[2]
    smooth_v = isotonic_regression(expected_v + departure_v, weights=weight).x

    curve_v = np.interp(GRID, soc, smooth_v)
    ends = _aligned(model_v, soc[[0, -1]], smooth_v[[0, -1]])
    for end, beyond in zip(ends, (np.minimum(GRID - soc[0], 0.0), np.maximum(GRID - soc[-1], 0.0)), strict=True):
        curve_v += np.interp(end + beyond, GRID, model_v) - np.interp(end, GRID, model_v)
    return curve_v


def _aligned(model_v: Floats, soc: Floats, open_v: Floats) -> Floats:
    """The nearest place on the model's curve: by voltage on a knee, and by SOC on the plateau."""
    distance = ((model_v - open_v[:, None]) / 0.01) ** 2 + ((GRID - soc[:, None]) / 0.04) ** 2
    return GRID[np.argmin(distance, axis=1)]


def _evidence(model: CellModel, blocks: Blocks, string: StringFit, open_v: Floats, flowing: Bools) -> Floats:
    """Errors persist, so a block counts by what changed in it: SOC, voltage or current. Time alone adds little."""

    def change(values: Floats) -> Floats:
        steps = np.nan_to_num(np.abs(np.diff(values)))
        return 0.5 * (np.append(steps, 0.0) + np.append(0.0, steps))

    travelled = np.abs(blocks.current_a) * blocks.duration_s / 3600.0 / string.capacity_ah
    resting_s = blocks.duration_s * ~flowing
    waited = resting_s / (resting_s.sum() + 600.0) * 3.0
    return np.minimum(
        travelled / 0.04 + change(open_v) / 0.06 + change(blocks.current_a) / (0.4 * model.capacity_ah) + waited, 1.0
    )
