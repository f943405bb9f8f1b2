"""A day's voltage differences from the median cell, and how far each can be believed."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.interface import Day
from lfpcore.estimators.siblings import MAD_TO_STD
from lfpcore.estimators.smoother.cells.curve import ModelCurve, model_curve
from lfpcore.estimators.smoother.cells.frozen import frozen_readings
from lfpcore.estimators.smoother.cells.likelihood import Comparison, MedianTrace
from lfpcore.estimators.smoother.cells.resistance import Resistance, fitted_reading, step_reading
from lfpcore.estimators.smoother.cells.trace import SETTLED, Loads, trace_of
from lfpcore.estimators.smoother.fits import Blocks, MedianPath
from lfpcore.estimators.state import State
from lfpcore.kernels import kernel
from lfpcore.medians import median
from lfpcore.telemetry.rest import RESTING_C_RATE

_LEAST_NOISE_V = 0.0006
_LOAD_NOISE = 0.01  # of the overpotential: cells differ in more ways than two resistances
_BALANCER_SHIFT_V = 0.02  # its current in the sense wires shifts a cell's reading, and both its neighbours'
_FOOT_V, _CHARGING_FOOT_V = 0.05, 0.022  # above the upper plateau; nothing relaxes while a charge lasts
_NEAR_FULL_V = 0.01  # likewise
_CROWD = 8  # cells enough to tell each block's noise from their scatter
_NOISE_MARGIN = 1.5  # residuals understate noise, since the fit has absorbed some

# One independent observation is this much SOC travelled, or change of voltage or current. All rest counts as three.
_OBSERVATION_SOC, _OBSERVATION_V, _OBSERVATION_C = 0.04, 0.06, 0.4
_RESTING_OBSERVATIONS, _SHORT_REST_S = 3.0, 600.0
_MOST_STEP_OBSERVATIONS = 6.0  # further steps of current only show the same resistance again


class MedianCell(NamedTuple):
    """What the cells are compared with: the median of the live channels."""

    curve: ModelCurve
    soc: Floats  # [block]
    frozen: Bools  # [block, cell]
    voltage_v: Floats  # [block]; NaN where no two cells can be compared
    evidence: Floats  # [block]
    loads: Loads
    resistance: Resistance


def median_cell(day: Day, blocks: Blocks, string: MedianPath, state: State) -> MedianCell:
    model, soc = day.model, np.ascontiguousarray(string.soc)
    temperature_c = float(blocks.temperature_c.mean())
    curve, unmeasured = model_curve(*string.curve), Resistance.unmeasured(model.circuit)
    resistance = Resistance(*state.of_pack("median_resistance", unmeasured)).a_day_later()
    if stepped := step_reading(day, blocks, string.course):
        resistance = resistance.updated(stepped)
    ohm, _ = resistance.at(temperature_c)

    frozen, voltage_v = frozen_readings(blocks, soc, ohm, day.log.voltage_resolution_v), blocks.median_v
    if frozen.any() or np.isnan(blocks.voltage_v).any():
        live_v = np.where(frozen, np.nan, blocks.voltage_v)
        enough = np.count_nonzero(np.isfinite(live_v), axis=1) >= min(len(day.log.cell_ids), 2)
        voltage_v = np.where(enough, median(live_v), np.nan)
    telling_v = np.array([voltage_v, np.fmax.reduce(blocks.voltage_v.T.copy())])
    evidence = _evidence(blocks.current_a, blocks.duration_s, telling_v, float(model.capacity_ah), ohm)

    quick_v, slow_v = string.quick_overpotential_v, string.slow_overpotential_v
    if not stepped and (fitted := fitted_reading(day, blocks, quick_v, evidence > 0)):
        resistance = resistance.updated(fitted)
    loads = Loads(quick_v, slow_v, voltage_v - quick_v - slow_v - string.hysteresis_v)
    return MedianCell(curve, soc, frozen, voltage_v, evidence, loads, resistance)


@kernel
def _evidence(
    current_a: Floats, duration_s: Floats, voltages_v: Floats, capacity_ah: float, resistance_ohm: float
) -> Floats:
    """[block]. Errors persist, so a block counts by what changed in it. Time alone adds little.

    `voltages_v` are the median cell's and the highest's, since the first cell to fill may climb its knee alone.
    """
    blocks, resting_a = len(current_a), RESTING_C_RATE * capacity_ah
    stepped_a, moved_v = np.zeros(blocks), np.zeros((2, blocks))
    for block in range(1, blocks):
        flowing = min(abs(current_a[block - 1]), abs(current_a[block])) > resting_a
        for side in (block - 1, block):
            stepped_a[side] += 0.5 * abs(current_a[block] - current_a[block - 1])
            for cell in range(2):
                step_v = abs(voltages_v[cell, block] - voltages_v[cell, block - 1])
                moved_v[cell, side] += 0.5 * step_v if flowing and step_v > 0.0 else 0.0
    all_steps_a, all_rest_s, evidence = 0.0, _SHORT_REST_S, np.empty(blocks)
    for block in range(blocks):
        all_steps_a += stepped_a[block]
        all_rest_s += duration_s[block] * (abs(current_a[block]) <= resting_a)
    for block in range(blocks):
        climbed_v = max(max(moved_v[0, block], moved_v[1, block]) - 2.0 * resistance_ohm * stepped_a[block], 0.0)
        observations = (
            abs(current_a[block]) * duration_s[block] / (3600.0 * capacity_ah * _OBSERVATION_SOC)
            + climbed_v / _OBSERVATION_V
            + stepped_a[block] / max(all_steps_a / _MOST_STEP_OBSERVATIONS, _OBSERVATION_C * capacity_ah)
            + _RESTING_OBSERVATIONS * duration_s[block] * (abs(current_a[block]) <= resting_a) / all_rest_s
        )
        evidence[block] = min(observations, 1.0) * np.isfinite(voltages_v[0, block])
    return evidence


def balancing_of(day: Day, blocks: Blocks) -> Floats | None:
    """[block, cell], the seconds for which each balancer was on."""
    if day.log.balancing is None:
        return None
    balancing_s = np.zeros(blocks.voltage_v.shape)
    if len(rows := np.flatnonzero(day.log.balancing.any(axis=1))):
        block = blocks.edges.searchsorted(rows, side="right") - 1
        first = np.flatnonzero(np.diff(block, prepend=-1))
        row_s = (blocks.duration_s / np.diff(blocks.edges))[block[first], None]
        balancing_s[block[first]] = np.add.reduceat(day.log.balancing[rows], first, dtype=np.int32) * row_s
    return balancing_s


def _near_s(balancing_s: Floats) -> Floats:
    near_s = balancing_s.copy()
    near_s[:, 1:] += balancing_s[:, :-1]
    near_s[:, :-1] += balancing_s[:, 1:]
    return near_s


def comparison_of(day: Day, blocks: Blocks, typical: MedianCell, balancing_s: Floats | None) -> Comparison:
    """What logged differences in temperature explain is taken out."""
    loads, evidence, log = typical.loads, typical.evidence, day.log
    difference_v = np.where(typical.frozen, np.nan, blocks.voltage_v) - typical.voltage_v[:, None]
    overpotential_v = loads.quick_v + loads.slow_v
    if log.cell_temperature_c is not None:
        middle_rows = (blocks.edges[:-1] + blocks.edges[1:]) // 2
        factor = day.model.circuit.resistance_factor(log.cell_temperature_c[middle_rows].astype(np.float64))
        difference_v -= np.nan_to_num(factor / median(factor)[:, None] - 1.0) * overpotential_v[:, None]
    rounding_v = log.voltage_resolution_v / np.sqrt(12.0)
    noise_v = np.empty(difference_v.shape[::-1])
    noise_v[:] = np.hypot(max(_LEAST_NOISE_V, rounding_v), _LOAD_NOISE * overpotential_v)
    if balancing_s is not None:
        # A balancer's shift is the same in every block that it touches, so together they count as one observation.
        at = np.flatnonzero(balancing_s.any(axis=1))
        share = np.minimum(_near_s(balancing_s[at]).T / np.maximum(blocks.duration_s[at], 1.0), 1.0)
        shift_v = _BALANCER_SHIFT_V * share * np.sqrt(np.maximum(share @ evidence[at], 1.0))[:, None]
        noise_v[:, at] = np.maximum(noise_v[:, at], shift_v)
    flowing = np.abs(blocks.current_a) > RESTING_C_RATE * day.model.capacity_ah
    trace = trace_of(typical.curve, typical.soc, blocks.after_gap, flowing, loads, rounding_v)
    difference_v = np.ascontiguousarray(difference_v.T)
    knees = _knees(trace, difference_v, np.full(difference_v.shape, _FOOT_V))
    return Comparison(difference_v, noise_v, *knees, evidence, typical.soc, overpotential_v, loads.slow_v, trace)


@kernel
def _knees(trace: MedianTrace, difference_v: Floats, foot_v: Floats) -> tuple[Bools, Floats]:
    """`on_knee` and `knee_unseen` of cells with these differences from the median."""
    on_knee, unseen = np.zeros(difference_v.shape, np.bool_), np.zeros(difference_v.shape)
    for block in range(len(trace.row)):
        plateau_v, highest_v, anyone = trace.curve_v[trace.row[block], trace.knee_from], trace.highest_v[block], False
        for cell in range(len(on_knee)):
            on_knee[cell, block] = difference_v[cell, block] > plateau_v - trace.voltage_v[block] + foot_v[cell, block]
            anyone |= on_knee[cell, block]
        share = min(max(2.0 + (plateau_v - highest_v) / _FOOT_V, 0.0), 1.0)
        for cell in range(len(on_knee) * anyone):
            beyond_v = difference_v[cell, block] + trace.voltage_v[block] - highest_v
            unseen[cell, block] = share * min(beyond_v / _FOOT_V, 1.0) if beyond_v > 0.0 else 0.0
    return on_knee, unseen


def with_measured_noise(comparison: Comparison, residual_v: Floats) -> Comparison:
    """Raise the noise to what a first fit left over [cell, block], and take out what it left in all cells alike."""
    difference_v, scatter_v = comparison.difference_v, np.zeros(residual_v.shape[1])
    if len(residual_v) >= _CROWD:
        by_block_v = np.ascontiguousarray(residual_v.T)
        shared_v = median(by_block_v)
        difference_v = difference_v - shared_v
        scatter_v = MAD_TO_STD * median(np.abs(by_block_v - shared_v[:, None]))
    # From block to block a misfit hardly moves, and noise does.
    jitter_v = median(median(np.abs(residual_v[:, 1:] - residual_v[:, :-1]))) if len(scatter_v) > 1 else 0.0
    noise_v = np.fmax(comparison.noise_v, _NOISE_MARGIN * np.fmax(scatter_v, jitter_v))
    charging = (comparison.overpotential_v > 0.0) & (comparison.trace.relative_error < SETTLED)
    foot_v = np.where(charging, np.minimum(_CHARGING_FOOT_V + 2.0 * noise_v, _FOOT_V), _FOOT_V)
    # A cell that should have been on its knee, and was not, tells as much as one that was.
    on_knee, unseen = _knees(comparison.trace, comparison.difference_v - np.minimum(residual_v, 0.0), foot_v)
    # Near full, balancers and relaxation scatter the cells alike from block to block: that is one observation.
    trace = comparison.trace
    near_full = trace.voltage_v > trace.curve_v[trace.row, trace.knee_from] + _NEAR_FULL_V
    noise_v = np.fmax(noise_v, near_full * scatter_v * _NOISE_MARGIN * np.sqrt(comparison.evidence @ near_full))
    return comparison._replace(difference_v=difference_v, noise_v=noise_v, on_knee=on_knee, knee_unseen=unseen)
