"""The curve on which cells are compared: the median cell's own voltage against charge.

A cell that is a point ahead of its siblings shows the voltage that they will show a point later. That holds whatever
the model's curve gets wrong, so the model is used only where the median cell did not go.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dptsv
from scipy.optimize import isotonic_regression

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.estimators.smoother.cells.grid import GRID, GRID_STEP, ModelCurve
from lfpcore.estimators.smoother.cells.loads import Loads
from lfpcore.estimators.smoother.fits import Blocks
from lfpcore.estimators.smoother.siblings import median

MODEL_ROW = 0
_RESTING_C_RATE = 0.01
_REVERSAL_SOC = 0.04  # a smaller turn does not end a leg
_FEWEST_POINTS = 5
_SETTLING_SOC = 0.06  # after a turn, voltage follows hysteresis and relaxation more than SOC

# The error of a voltage difference read from a curve: relative, and in volts from its local shape.
_SETTLED_ERROR, _UNSETTLED_ERROR, _RESTING_ERROR = 0.03, 0.4, 0.35
_SETTLED_ROUGHNESS_V, _UNSETTLED_ROUGHNESS_V, _RESTING_ROUGHNESS_V = 0.0005, 0.008, 0.003
_POINT_NOISE_V, _LOAD_STEP_ERROR = 0.0003, 0.1
_JITTER_TO_NOISE = 2.0  # what a restless current leaves in a leg persists over several blocks

# How far a reading may be from a curve in volts, and in SOC: a leg shares the count, and the model does not.
_ALIGNMENT_V, _ON_LEG_SOC, _ON_MODEL_SOC = 0.01, 0.01, 0.04
_RELAXED_SOC = 0.02
_DOUBTFUL_OFFSET = 0.025  # beside the legs, the model's curve cannot rule out an offset of this size

# One independent observation is this much SOC travelled, or change of voltage or current. All rest counts as three.
_OBSERVATION_SOC, _OBSERVATION_V, _OBSERVATION_C = 0.04, 0.06, 0.4
_RESTING_OBSERVATIONS, _SHORT_REST_S = 3.0, 600.0
_MOST_STEP_OBSERVATIONS = 6.0  # further steps of current only show the same resistance again


class Trace(NamedTuple):
    """Each block lies at `place` on one row of `curve_v`: the model's, or that of a leg of charge or discharge."""

    curve_v: Floats  # [row, GRID]
    row: Ints  # [block]
    place: Floats  # [block]
    voltage_v: Floats  # [block], of the curve at that place
    seen_below: Floats  # [block], how far below that place the curve rests on measurements
    seen_above: Floats  # [block]
    relative_error: Floats  # [block], of a voltage difference read from the curve
    roughness_v: Floats  # [block], how much of the curve's local shape may be an artefact
    jitter_v: Floats  # [block], the curve's noise, which blurs even a small offset
    evidence: Floats  # [block], in independent observations


def evidence_of(blocks: Blocks, median_v: Floats, capacity_ah: float, resistance_ohm: float) -> Floats:
    """[block]. Errors persist, so a block counts by what changed in it. Time alone adds little."""

    def change(values: Floats) -> Floats:
        steps = np.fmax(np.abs(np.diff(values)), 0.0)
        return 0.5 * (np.append(steps, 0.0) + np.append(0.0, steps))

    c_rate, stepped_a = blocks.current_a / capacity_ah, change(blocks.current_a)
    flowing = np.abs(c_rate) > _RESTING_C_RATE
    resting_s, steps = blocks.duration_s * ~flowing, stepped_a / capacity_ah / _OBSERVATION_C
    climbed_v = np.maximum(change(np.where(flowing, median_v, np.nan)) - 2.0 * resistance_ohm * stepped_a, 0.0)
    evidence = (
        np.abs(c_rate) * blocks.duration_s / 3600.0 / _OBSERVATION_SOC
        + climbed_v / _OBSERVATION_V
        + steps / max(steps.sum() / _MOST_STEP_OBSERVATIONS, 1.0)
        + _RESTING_OBSERVATIONS * resting_s / (resting_s.sum() + _SHORT_REST_S)
    )
    return np.minimum(evidence, 1.0) * np.isfinite(median_v)


def trace_of(
    model: ModelCurve, blocks: Blocks, soc: Floats, loads: Loads, evidence: Floats, capacity_ah: float
) -> Trace:
    open_v, load_v = loads.open_v, loads.quick_v + loads.slow_v
    read = np.isfinite(open_v)
    flowing = read & (np.abs(blocks.current_a) > _RESTING_C_RATE * capacity_ah)
    noise_v = _POINT_NOISE_V + _LOAD_STEP_ERROR * np.abs(np.diff(load_v, prepend=load_v[0]))

    curves, seen, starts = [model.voltage_v], [(0.0, 1.0)], [np.nan]
    row, place = np.full(len(soc), MODEL_ROW), soc.copy()
    relative_error, roughness_v = np.full(len(soc), _RESTING_ERROR), np.full(len(soc), _RESTING_ROUGHNESS_V)
    jitter_v = np.zeros(len(soc))
    for first, end in pairwise(_turns(soc, blocks.after_gap)):
        leg = first + np.flatnonzero(flowing[first:end])
        if len(leg) < _FEWEST_POINTS or np.ptp(soc[leg]) < _REVERSAL_SOC:
            continue
        jitter_v[leg] = _JITTER_TO_NOISE * median(np.abs(np.diff(open_v[leg], 2)))
        curves.append(_leg_curve(model, soc[leg], open_v[leg], np.hypot(noise_v[leg], jitter_v[leg])))
        seen.append((soc[leg].min(), soc[leg].max()))
        starts.append(soc[leg[0]])
        unsettled = np.exp(-np.abs(soc[leg] - starts[-1]) / _SETTLING_SOC)
        misfit_v = np.abs(open_v[leg] - np.interp(soc[leg], GRID, curves[-1]))
        row[leg] = len(curves) - 1
        relative_error[leg] = _SETTLED_ERROR + _UNSETTLED_ERROR * unsettled
        roughness_v[leg] = _SETTLED_ROUGHNESS_V + _UNSETTLED_ROUGHNESS_V * unsettled + misfit_v

    curve_v, ranges, loose = np.array(curves), np.array(seen), np.flatnonzero(read & (row == MODEL_ROW))
    row[loose] = _most_settled_row(soc[loose], ranges, np.array(starts))
    place[loose] = _aligned(curve_v[row[loose]], soc[loose], open_v[loose], _ON_LEG_SOC)
    # A rest that has relaxed far from its leg shows that the leg's shape there was polarisation.
    loose = loose[(row[loose] == MODEL_ROW) | (np.abs(place[loose] - soc[loose]) > _RELAXED_SOC)]
    row[loose], place[loose] = MODEL_ROW, _aligned(model.voltage_v, soc[loose], open_v[loose], _ON_MODEL_SOC)
    if len(curves) > 1:
        # Where the model has a slope and the cell has none, a reading would prove any offset to be zero.
        jitter_v[loose] = _DOUBTFUL_OFFSET * np.interp(place[loose], GRID, model.nearby_slope)

    position = np.clip((place - GRID[0]) / GRID_STEP, 0, len(GRID) - 1.001)
    below, share = position.astype(int), position % 1.0
    voltage_v = (1.0 - share) * curve_v[row, below] + share * curve_v[row, below + 1]
    seen_below, seen_above = np.maximum(place - ranges[row, 0], 0.0), np.maximum(ranges[row, 1] - place, 0.0)
    return Trace(
        curve_v, row, place, voltage_v, seen_below, seen_above, relative_error, roughness_v, jitter_v, evidence
    )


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


def _leg_curve(model: ModelCurve, soc: Floats, open_v: Floats, noise_v: Floats) -> Floats:
    """A rising curve on GRID through one leg's points, continued by the model's shape at both ends."""
    order = np.argsort(soc, kind="stable")
    soc, open_v, weight = soc[order], open_v[order], noise_v[order] ** -2.0
    expected_v, stiffness = np.interp(soc, GRID, model.voltage_v), model.stiffness(soc)
    diagonal = weight + np.append(stiffness, 0.0) + np.append(0.0, stiffness)
    departure_v = dptsv(diagonal, -stiffness, weight * (open_v - expected_v))[2]
    smooth_v = isotonic_regression(expected_v + departure_v, weights=weight).x

    curve_v = np.interp(GRID, soc, smooth_v)
    ends = _aligned(model.voltage_v, soc[[0, -1]], smooth_v[[0, -1]], _ON_MODEL_SOC)
    for end, beyond in zip(ends, (np.minimum(GRID - soc[0], 0.0), np.maximum(GRID - soc[-1], 0.0)), strict=True):
        curve_v += np.interp(end + beyond, GRID, model.voltage_v) - np.interp(end, GRID, model.voltage_v)
    return curve_v


def _most_settled_row(soc: Floats, ranges: Floats, starts: Floats) -> Ints:
    """For blocks that are on no leg, the leg that passed their SOC longest after its turn; failing that, the model."""
    passed = np.abs(soc[:, None] - np.clip(soc[:, None], *ranges.T)) < 0.5 * _REVERSAL_SOC
    travelled = passed * np.abs(soc[:, None] - starts)
    travelled[:, MODEL_ROW] = 2.0 * _SETTLING_SOC
    return np.argmax(travelled, axis=1)


def _aligned(curve_v: Floats, soc: Floats, open_v: Floats, leeway_soc: float) -> Floats:
    """The nearest place on a curve: by voltage on a knee, and by SOC on the plateau."""
    distance = ((curve_v - open_v[:, None]) / _ALIGNMENT_V) ** 2 + ((GRID - soc[:, None]) / leeway_soc) ** 2
    return GRID[np.argmin(distance, axis=1)]
