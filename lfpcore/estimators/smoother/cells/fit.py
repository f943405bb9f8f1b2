"""The smoother's second stage: how each cell differs from the string's median cell.

It fits voltage differences, in which the model's errors cancel. Yesterday's belief is today's prior, unless the day
is better explained by a sudden change (docs/health.md).
"""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.cells.changes import Belief, Change, explain
from lfpcore.estimators.smoother.cells.descent import (
    CHANNEL_V,
    OFFSET,
    PIVOT_SOC,
    STRETCH,
    TRAITS,
    Comparison,
    Fits,
    Trials,
    descend,
)
from lfpcore.estimators.smoother.cells.frozen import frozen_readings
from lfpcore.estimators.smoother.cells.resistance import Resistance, loads_v, string_resistance
from lfpcore.estimators.smoother.cells.trace import Trace, trace_of
from lfpcore.estimators.smoother.fits import Blocks, StringFit
from lfpcore.estimators.smoother.siblings import MAD_TO_STD, centred, median
from lfpcore.estimators.state import State

SECONDS_PER_DAY = 86_400.0

# By trait: how cells differ before anything is known of them, and how much that may change in a day.
FRESH_STD = np.array([0.025, 0.03, 0.0015, 0.15, 0.1])
_DAILY_STD = np.array([0.003, 0.0015, 0.0001, 0.01, 0.01])
_UNSEEN_LEAK_PER_DAY = 0.0005
_BALANCER_C_RATE = 0.005  # a large one, for the doubt that logged balancing adds

_LEAST_NOISE_V = 0.0006
_CROWD = 8  # cells enough to tell each block's noise from their scatter
_SUSPICIOUS_COST = 7.0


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
    balancing_h: Floats | None  # [cell]
    resistance: Resistance  # of the median cell
    state: State


def fit_cells(day: Day, blocks: Blocks, string: StringFit, state: State) -> CellFit:
    resistance = string_resistance(day, blocks, string, state)
    balancing_h = _balancing_h(day)
    prior = _prior(day, state, balancing_h)
    frozen = frozen_readings(blocks, string)
    voltage_v = np.where(frozen, np.nan, blocks.voltage_v)
    cells = voltage_v.shape[1]

    belief, change = prior, np.full(cells, Change.NONE.value)
    residual_v = error_v = np.full(voltage_v.shape, np.nan)
    comparable = np.count_nonzero(np.isfinite(voltage_v), axis=1) > 1
    if comparable.any():
        median_v = np.where(comparable, median(voltage_v), np.nan)
        trace = trace_of(day.model, blocks, string, median_v)
        comparison = _comparison(day, blocks, string, voltage_v - median_v[:, None], resistance)
        belief, change, fits = _update(trace, comparison, prior, day.model.ocv.is_lfp)
        residual_v, error_v = fits.residual_v.T, fits.error_v.T

    offset, variance = offset_at(belief, string.soc[:, None])
    offset = centred(offset)
    saved = State(
        {"cells_time_s": day.steps.state.pack["time_s"], **resistance.state},
        {"traits": belief.traits.T, "trait_covariance": belief.covariance.transpose(1, 2, 0)},
    )
    # The curve's errors are the same every day, so they never average out of the belief.
    variance = (variance + 0.001**2 + (0.08 * offset) ** 2) * (cells > 1)
    return CellFit(offset, variance, prior, belief, change, residual_v, error_v, frozen, balancing_h, resistance, saved)


def offset_at(belief: Belief, soc: Floats | float) -> tuple[Floats, Floats]:
    """Each cell's SOC offset when the median cell is at `soc`, and its variance."""
    lever, traits, covariance = soc - PIVOT_SOC, belief.traits, belief.covariance
    return (
        traits[:, OFFSET] + lever * traits[:, STRETCH],
        covariance[:, OFFSET, OFFSET]
        + lever * (2.0 * covariance[:, OFFSET, STRETCH] + lever * covariance[:, STRETCH, STRETCH]),
    )


def _balancing_h(day: Day) -> Floats | None:
    if day.log.balancing is None:
        return None
    rows = np.flatnonzero(day.log.balancing.any(axis=1) & ~day.steps.gap)
    return np.einsum("t,tc->c", day.steps.duration_s[rows], day.log.balancing[rows]) / 3600.0


def _prior(day: Day, state: State, balancing_h: Floats | None) -> Belief:
    cells = len(day.log.cell_ids)
    traits = state.of_cells("traits", np.zeros((TRAITS, cells))).T
    fresh = np.repeat(np.diag(FRESH_STD**2)[:, :, None], cells, axis=2)
    covariance = state.of_cells("trait_covariance", fresh).transpose(2, 0, 1)

    now_s = day.steps.state.pack["time_s"]
    days = float(now_s - state.of_pack("cells_time_s", now_s)) / SECONDS_PER_DAY
    covariance = covariance + np.diag(np.minimum(days * _DAILY_STD**2, FRESH_STD**2))
    covariance[:, OFFSET, OFFSET] += (days * _UNSEEN_LEAK_PER_DAY) ** 2
    if balancing_h is not None:
        covariance[:, OFFSET, OFFSET] += (_BALANCER_C_RATE * centred(balancing_h)) ** 2
    if not day.model.ocv.is_lfp:  # only a plateau tells a channel's error from an offset, so it is held at none
        traits[:, CHANNEL_V] = covariance[:, CHANNEL_V] = covariance[:, :, CHANNEL_V] = 0.0
        covariance[:, CHANNEL_V, CHANNEL_V] = _DAILY_STD[CHANNEL_V] ** 2
    return Belief(np.ascontiguousarray(traits), covariance)


def _comparison(
    day: Day, blocks: Blocks, string: StringFit, difference_v: Floats, resistance: Resistance
) -> Comparison:
    quick_v, slow_v = loads_v(day, blocks, string, resistance)
    overpotential_v = quick_v + slow_v
    if day.log.cell_temperature_c is not None:
        middle_rows = (blocks.edges[:-1] + blocks.edges[1:]) // 2
        factor = day.model.circuit.resistance_factor(day.log.cell_temperature_c[middle_rows].astype(np.float64))
        difference_v = difference_v - np.nan_to_num(factor / median(factor)[:, None] - 1.0) * overpotential_v[:, None]
    return Comparison(
        difference_v=np.ascontiguousarray(difference_v.T),
        soc=np.ascontiguousarray(string.soc),
        overpotential_v=overpotential_v,
        slow_overpotential_v=slow_v,
        noise_v=np.hypot(_LEAST_NOISE_V, 0.01 * overpotential_v),
    )


def _update(trace: Trace, comparison: Comparison, prior: Belief, has_plateau: bool) -> tuple[Belief, Ints, Fits]:
    """Fit every cell as if nothing had happened to it, then look closer at those that fit badly."""
    cells = np.arange(len(prior.traits))
    trials = Trials(cells, prior.traits, prior.traits, np.linalg.inv(prior.covariance))
    first = descend(trace, comparison, trials, 5)
    comparison = _with_measured_noise(comparison, first)
    fits = descend(trace, comparison, trials._replace(start=first.traits), 6)
    belief, change = Belief(fits.traits, np.linalg.inv(fits.precision)), np.full(len(cells), Change.NONE.value)

    suspects = _suspects(trace, trials, fits)
    if len(suspects):
        their_prior = Belief(prior.traits[suspects], prior.covariance[suspects])
        explained, change[suspects] = explain(
            trace, comparison, suspects, their_prior, fits.traits[suspects], has_plateau
        )
        belief.traits[suspects], belief.covariance[suspects] = explained
        fits = descend(trace, comparison, trials._replace(start=belief.traits), 0)
    return belief, change, fits


def _suspects(trace: Trace, trials: Trials, fits: Fits) -> Ints:
    """The cells that fit worse than their siblings, or only by straying from yesterday's belief."""
    moved = fits.traits - trials.prior
    surprise = 0.5 * np.einsum("ci,cij,cj->c", moved, trials.prior_precision, moved)
    surprise += np.log1p(np.nan_to_num(fits.residual_v / fits.error_v) ** 2 / 4.0) @ (2.5 * trace.evidence)
    usual = min(float(median(surprise)), 0.6 * trace.evidence.sum()) if len(surprise) > 2 else 0.0
    return np.flatnonzero(surprise > usual + _SUSPICIOUS_COST)


def _with_measured_noise(comparison: Comparison, fits: Fits) -> Comparison:
    """Raise the noise to what a first fit left over, and take out what it left in all cells alike."""
    residual_v = fits.residual_v.T
    difference_v, scatter_v = comparison.difference_v, np.zeros(len(residual_v))
    if residual_v.shape[1] >= _CROWD:
        shared_v = np.nan_to_num(median(residual_v))
        difference_v = difference_v - shared_v
        scatter_v = np.nan_to_num(MAD_TO_STD * median(np.abs(residual_v - shared_v[:, None])))
    # From block to block a misfit hardly moves, and noise does.
    jitter_v = np.nan_to_num(median(median(np.abs(np.diff(fits.residual_v, append=np.nan)))))
    noise_v = np.maximum(comparison.noise_v, 1.5 * np.maximum(scatter_v, jitter_v))
    return comparison._replace(difference_v=difference_v, noise_v=noise_v)
