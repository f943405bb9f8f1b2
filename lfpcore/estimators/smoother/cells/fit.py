"""A day's belief about each cell, from its voltage's difference from the median, in which the model's errors cancel.

Yesterday's belief is today's prior, unless the day is better explained by a sudden change.
"""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.cells.changes import Change, explain, suspects_of
from lfpcore.estimators.smoother.cells.comparison import comparison_of, with_measured_noise
from lfpcore.estimators.smoother.cells.descent import Comparison, Fits, Trials, descend
from lfpcore.estimators.smoother.cells.frozen import frozen_readings
from lfpcore.estimators.smoother.cells.grid import model_curve
from lfpcore.estimators.smoother.cells.loads import loads_of
from lfpcore.estimators.smoother.cells.resistance import SMALLEST_STEP_C, Resistance, step_resistance
from lfpcore.estimators.smoother.cells.trace import Trace, evidence_of, trace_of
from lfpcore.estimators.smoother.cells.traits import (
    CHANNEL_V,
    DAILY_STD,
    FRESH_STD,
    OFFSET,
    TRAITS,
    Belief,
    with_lasting_error,
)
from lfpcore.estimators.smoother.fits import Blocks, StringFit
from lfpcore.estimators.smoother.siblings import centred, median
from lfpcore.estimators.state import State

SECONDS_PER_DAY = 86_400.0

_UNSEEN_LEAK_PER_DAY = 0.0005
_BALANCER_C_RATE = 0.005  # a large one, for the doubt that logged balancing adds
_INDIRECT_RESISTANCE_STD = 0.3  # with no step on the plateau, the share of the quick part is mostly assumed
_FIRST_ITERATIONS, _ITERATIONS = 5, 6
_ROWS, _COLUMNS = np.tril_indices(TRAITS)


@dataclass(frozen=True)
class CellFit:
    soc_offset: Floats  # [block, cell], from the median cell
    soc_offset_variance: Floats  # [block, cell]
    prior: Belief
    belief: Belief
    change: Ints  # [cell], a Change
    residual_v: Floats  # [block, cell], what the belief leaves unexplained
    error_v: Floats  # [block, cell], the scale of that
    frozen: Bools  # [block, cell]
    balancing_s: Floats | None  # [block, cell]
    resistance: Resistance  # of the median cell
    state: State


def fit_cells(day: Day, blocks: Blocks, string: StringFit, state: State) -> CellFit:
    model, soc, cells = day.model, np.ascontiguousarray(string.soc), len(day.log.cell_ids)
    curve = model_curve(model.ocv, float(np.mean(blocks.temperature_c)))
    unmeasured = (model.circuit.r0_ohm + 0.5 * model.circuit.r1_ohm, np.inf)
    resistance = Resistance(*state.of_pack("cells_resistance", unmeasured)).a_day_later()
    if stepped := step_resistance(day, blocks, curve, string.row_soc):
        resistance = resistance.updated(stepped)

    frozen = frozen_readings(blocks, soc, resistance.ohm)
    voltage_v = np.where(frozen, np.nan, blocks.voltage_v)
    median_v = np.where(np.count_nonzero(np.isfinite(voltage_v), axis=1) >= min(cells, 2), median(voltage_v), np.nan)
    evidence = evidence_of(blocks, median_v, model.capacity_ah)
    loads = loads_of(model, curve, blocks, soc, median_v, evidence, resistance)
    current_varies = evidence.any() and np.ptp(blocks.current_a[evidence > 0]) > SMALLEST_STEP_C * model.capacity_ah
    if not stepped and current_varies and loads.quick_ohm > 0.0:
        resistance = resistance.updated(Resistance(loads.quick_ohm, _INDIRECT_RESISTANCE_STD))

    balancing_s = _balancing_s(day, blocks)
    belief = prior = _prior(day, state, balancing_s)
    change = np.full(cells, Change.NONE.value)
    residual_v = error_v = np.full(voltage_v.shape, np.nan)
    if cells > 1 and evidence.any():
        trace = trace_of(curve, blocks, soc, loads, evidence, model.capacity_ah)
        comparison = comparison_of(day, blocks, soc, voltage_v - median_v[:, None], loads, balancing_s)
        belief, change, fits = _update(trace, comparison, prior, model.ocv.is_lfp)
        residual_v, error_v = fits.residual_v.T, fits.error_v.T

    offset, variance = belief.offset_at(soc[:, None])
    offset = centred(offset)
    variance = with_lasting_error(offset, variance) * (cells > 1)
    saved = State(
        {"cells_time_s": day.steps.state.pack["time_s"], "cells_resistance": np.array(resistance)},
        {"traits": belief.traits.T, "trait_covariance": belief.covariance[:, _ROWS, _COLUMNS].T},
    )
    return CellFit(offset, variance, prior, belief, change, residual_v, error_v, frozen, balancing_s, resistance, saved)


def _balancing_s(day: Day, blocks: Blocks) -> Floats | None:
    if day.log.balancing is None:
        return None
    balancing_s = np.zeros(blocks.voltage_v.shape)
    for block in np.flatnonzero(np.logical_or.reduceat(day.log.balancing.any(axis=1), blocks.edges[:-1])):
        share = day.log.balancing[blocks.edges[block] : blocks.edges[block + 1]].mean(axis=0)
        balancing_s[block] = share * blocks.duration_s[block]
    return balancing_s


def _prior(day: Day, state: State, balancing_s: Floats | None) -> Belief:
    cells = len(day.log.cell_ids)
    traits = state.of_cells("traits", np.zeros((TRAITS, cells))).T
    fresh = np.repeat(np.diag(FRESH_STD**2)[_ROWS, _COLUMNS, None], cells, axis=1)
    covariance = np.empty((cells, TRAITS, TRAITS))
    covariance[:, _ROWS, _COLUMNS] = covariance[:, _COLUMNS, _ROWS] = state.of_cells("trait_covariance", fresh).T

    now_s = day.steps.state.pack["time_s"]
    days = float(now_s - state.of_pack("cells_time_s", now_s)) / SECONDS_PER_DAY
    room = np.maximum(FRESH_STD**2 - covariance.diagonal(axis1=1, axis2=2), 0.0)  # doubt grows to that of a stranger
    room[:, OFFSET] = np.inf
    covariance += np.minimum(days * DAILY_STD**2, room)[:, :, None] * np.eye(TRAITS)
    covariance[:, OFFSET, OFFSET] += (days * _UNSEEN_LEAK_PER_DAY) ** 2
    if balancing_s is not None:
        covariance[:, OFFSET, OFFSET] += (_BALANCER_C_RATE * centred(balancing_s.sum(axis=0)) / 3600.0) ** 2
    if not day.model.ocv.is_lfp:  # only a plateau tells a channel's error from an offset, so it is held at none
        traits[:, CHANNEL_V] = covariance[:, CHANNEL_V] = covariance[:, :, CHANNEL_V] = 0.0
        covariance[:, CHANNEL_V, CHANNEL_V] = DAILY_STD[CHANNEL_V] ** 2
    return Belief(np.ascontiguousarray(traits), covariance)


def _update(trace: Trace, comparison: Comparison, prior: Belief, has_plateau: bool) -> tuple[Belief, Ints, Fits]:
    """Fit every cell as if nothing had happened to it, then look closer at those that fit badly."""
    cells = np.arange(len(prior.traits))
    trials = Trials(cells, prior.traits, prior.traits, np.linalg.inv(prior.covariance))
    first = descend(trace, comparison, trials, _FIRST_ITERATIONS)
    comparison = with_measured_noise(comparison, first)
    fits = descend(trace, comparison, trials._replace(start=first.traits), _ITERATIONS)
    belief, change = Belief(fits.traits, np.linalg.inv(fits.precision)), np.full(len(cells), Change.NONE.value)

    suspects = suspects_of(trace, trials, fits)
    if len(suspects):
        their_prior = Belief(prior.traits[suspects], prior.covariance[suspects])
        explained, change[suspects] = explain(
            trace, comparison, suspects, their_prior, fits.traits[suspects], has_plateau
        )
        belief.traits[suspects], belief.covariance[suspects] = explained
        fits = descend(trace, comparison, trials._replace(start=belief.traits), 0)
    return belief, change, fits
