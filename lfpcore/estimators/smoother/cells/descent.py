"""One cell's difference from the median cell, fitted to a day of voltage differences by robust Gauss-Newton."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.estimators.smoother.cells.grid import GRID, GRID_STEP
from lfpcore.estimators.smoother.cells.trace import Trace
from lfpcore.estimators.smoother.cells.traits import (
    CHANNEL_V,
    OFFSET,
    PIVOT_SOC,
    POLARISATION,
    REACH,
    RESISTANCE,
    STRETCH,
    TRAITS,
)
from lfpcore.kernels import kernel

FREEDOM = 4  # degrees of freedom of the Student-t errors
_CONVERGED = 0.05  # twice the cost that one more step would save
_SHORTER = 0.3  # what is left of a move that overshot
_FIRST_SOC = float(GRID[0])

# A cell's place on the curve is unsure by a tenth of a point, a share of its offset, and more beyond what was seen.
_PLACE_ERROR_SOC, _OFFSET_ERROR, _UNSEEN_ERROR = 0.001, 0.05, 0.3
_REACH_SOC = 0.08  # further than this beyond what was seen, the model's error stops growing
_ROUGHNESS_SOC = 0.03  # cells closer than this share the curve's artefacts
_LOAD_ERROR = 0.15


class Comparison(NamedTuple):
    """A day's voltage differences, with what explains them."""

    difference_v: Floats  # [cell, block], from the median cell; NaN for none
    noise_v: Floats  # [cell, block]
    soc: Floats  # [block], of the median cell
    overpotential_v: Floats  # [block]
    slow_overpotential_v: Floats  # [block]


class Trials(NamedTuple):
    """Fits to make, any number for each cell."""

    cell: Ints  # [trial]
    start: Floats  # [trial, trait]
    prior: Floats  # [trial, trait]
    prior_precision: Floats  # [trial, trait, trait]


class Fits(NamedTuple):
    traits: Floats  # [trial, trait]
    precision: Floats  # [trial, trait, trait]
    cost: Floats  # [trial], the negative log posterior
    residual_v: Floats  # [trial, block]
    error_v: Floats  # [trial, block], the scale that each residual is judged by


class _Work(NamedTuple):
    """Room for one trial at a time."""

    slopes: Floats  # [trait, block], of the predicted difference
    rise_v: Floats  # [block], from the median cell's place on the curve to this cell's
    weight: Floats  # [block]
    planned_error_v: Floats  # [block]
    pull: Floats  # [trait], minus the cost's gradient
    move: Floats  # [trait]
    best: Floats  # [trait]
    matrix: Floats  # [trait, trait]


def descend(trace: Trace, comparison: Comparison, trials: Trials, iterations: int) -> Fits:
    """The best point that each trial reaches. With no iterations that is its start, and the precision is not set."""
    count, blocks = len(trials.cell), len(comparison.soc)
    trials = Trials._make(np.ascontiguousarray(array) for array in trials)
    fits = Fits(trials.start.copy(), trials.prior_precision.copy(), np.empty(count), *np.empty((2, count, blocks)))
    slopes = np.ones((TRAITS, blocks))
    slopes[RESISTANCE], slopes[POLARISATION] = comparison.overpotential_v, comparison.slow_overpotential_v
    (rise_v, weight, planned_v), (pull, move, best) = np.empty((3, blocks)), np.empty((3, TRAITS))
    work = _Work(slopes, rise_v, weight, planned_v, pull, move, best, np.empty((TRAITS, TRAITS)))
    _descend(trace, comparison, trials, iterations, fits, work)
    return fits


@kernel
def _descend(trace: Trace, comparison: Comparison, trials: Trials, iterations: int, fits: Fits, work: _Work) -> None:
    move, best, planned_v = work.move, work.best, work.planned_error_v
    for trial in range(len(trials.cell)):
        traits, precision = fits.traits[trial], fits.precision[trial]
        prior, prior_precision = trials.prior[trial], trials.prior_precision[trial]
        difference_v, noise_v = comparison.difference_v[trials.cell[trial]], comparison.noise_v[trials.cell[trial]]
        residual_v, error_v = fits.residual_v[trial], fits.error_v[trial]
        cost, lowest, left = np.inf, np.inf, iterations
        while True:
            _compare(trace, comparison, difference_v, noise_v, traits, residual_v, error_v, work)
            prior_cost = _prior_cost(traits, prior, prior_precision, work.pull)
            left -= 1
            # A move is judged by the errors that it was planned with, or small offsets win by claiming less error.
            if lowest < np.inf and prior_cost + _misfit(trace.evidence, noise_v, residual_v, planned_v) > lowest:
                # It overshot: try a shorter move, and in the end none.
                lowest = lowest if left >= 0 else np.inf
                for i in range(TRAITS):
                    move[i] *= _SHORTER if left >= 0 else 0.0
            else:
                cost = prior_cost + _misfit(trace.evidence, noise_v, residual_v, error_v)
                if iterations == 0:
                    break
                _normal_equations(trace.evidence, residual_v, error_v, prior_precision, precision, work)
                _solve(precision, work.pull, move, work.matrix)
                lowest, gain = cost, 0.0
                for block in range(len(error_v)):
                    planned_v[block] = error_v[block]
                for i in range(TRAITS):
                    best[i] = traits[i]
                    gain += move[i] * work.pull[i]
                if left < 0 or not gain > _CONVERGED:
                    break
            for i in range(TRAITS):
                traits[i] = best[i] + move[i]
        fits.cost[trial] = cost


@kernel
def _compare(
    trace: Trace,
    comparison: Comparison,
    difference_v: Floats,
    noise_v: Floats,
    traits: Floats,
    residual_v: Floats,
    error_v: Floats,
    work: _Work,
) -> None:
    """What `traits` leave unexplained in each block, and how large an error is to be expected there."""
    curve_v, slope, rise_v = trace.curve_v, work.slopes[OFFSET], work.rise_v
    at_pivot, stretch, reach = traits[OFFSET], traits[STRETCH], traits[REACH]
    for block in range(len(difference_v)):
        lever = comparison.soc[block] - PIVOT_SOC
        offset = at_pivot + stretch * lever
        unseen = offset - min(max(offset, -trace.seen_below[block]), trace.seen_above[block])
        fading = 1.0 / (1.0 + abs(unseen) / _REACH_SOC)
        position = (trace.place[block] + offset + reach * unseen * fading - _FIRST_SOC) / GRID_STEP
        row, index = trace.row[block], min(max(int(position), 0), curve_v.shape[1] - 2)  # beyond the grid, straight on
        step_v = curve_v[row, index + 1] - curve_v[row, index]
        rise_v[block] = curve_v[row, index] + step_v * (position - index) - trace.voltage_v[block]
        slope[block] = step_v / GRID_STEP * (1.0 + reach * fading**2 * (unseen != 0.0))
        work.slopes[STRETCH, block] = slope[block] * lever
        work.slopes[REACH, block] = step_v / GRID_STEP * unseen * fading
        error_v[block] = (
            step_v / GRID_STEP * (_PLACE_ERROR_SOC + _OFFSET_ERROR * abs(offset) + _UNSEEN_ERROR * abs(unseen))
        )

    channel_v, resistance, polarisation = traits[CHANNEL_V], traits[RESISTANCE], traits[POLARISATION]
    for block in range(len(difference_v)):
        offset = at_pivot + stretch * (comparison.soc[block] - PIVOT_SOC)
        load_v = resistance * comparison.overpotential_v[block] + polarisation * comparison.slow_overpotential_v[block]
        residual_v[block] = difference_v[block] - rise_v[block] - load_v - channel_v
        error_v[block] = np.sqrt(
            noise_v[block] ** 2
            + trace.jitter_v[block] ** 2
            + error_v[block] ** 2
            + (trace.relative_error[block] * rise_v[block]) ** 2
            + (trace.roughness_v[block] * min(abs(offset) / _ROUGHNESS_SOC, 1.0)) ** 2
            + (_LOAD_ERROR * load_v) ** 2
        )


@kernel
def _misfit(evidence: Floats, noise_v: Floats, residual_v: Floats, error_v: Floats) -> float:
    """Minus the log of the Student-t density, with its two logarithms gathered into one."""
    cost = 0.0
    for block in range(len(evidence)):
        if not np.isnan(residual_v[block]):
            tail = (1.0 + (residual_v[block] / error_v[block]) ** 2 / FREEDOM) ** (FREEDOM + 1)
            cost += 0.5 * evidence[block] * np.log(tail * (error_v[block] / noise_v[block]) ** 2)
    return cost


@kernel
def _prior_cost(traits: Floats, prior: Floats, prior_precision: Floats, pull: Floats) -> float:
    cost = 0.0
    for i in range(TRAITS):
        pull[i] = 0.0
        for j in range(TRAITS):
            pull[i] += prior_precision[i, j] * (prior[j] - traits[j])
        cost += 0.5 * pull[i] * (prior[i] - traits[i])
    return cost


@kernel
def _normal_equations(
    evidence: Floats, residual_v: Floats, error_v: Floats, prior_precision: Floats, precision: Floats, work: _Work
) -> None:
    """Add the data's pull to the prior's, each block weighted by how far its residual can be believed."""
    weight, weighted_v, slopes = work.weight, work.rise_v, work.slopes
    for block in range(len(evidence)):
        read = not np.isnan(residual_v[block])
        scale_v2 = FREEDOM * error_v[block] ** 2 + residual_v[block] ** 2
        weight[block] = evidence[block] * (FREEDOM + 1) / scale_v2 if read else 0.0
        weighted_v[block] = weight[block] * residual_v[block] if read else 0.0
    for i in range(TRAITS):
        total = 0.0
        for block in range(len(evidence)):
            total += slopes[i, block] * weighted_v[block]
        work.pull[i] += total
        for j in range(i + 1):
            total = 0.0
            for block in range(len(evidence)):
                total += weight[block] * slopes[i, block] * slopes[j, block]
            precision[i, j] = precision[j, i] = prior_precision[i, j] + total


@kernel
def _solve(matrix: Floats, right: Floats, solution: Floats, work: Floats) -> None:
    """Gauss-Jordan elimination; a positive definite matrix needs no pivoting."""
    for i in range(TRAITS):
        solution[i] = right[i]
        for j in range(TRAITS):
            work[i, j] = matrix[i, j]
    for pivot in range(TRAITS):
        for i in range(TRAITS):
            if i != pivot:
                factor = work[i, pivot] / work[pivot, pivot]
                solution[i] -= factor * solution[pivot]
                for j in range(TRAITS):
                    work[i, j] -= factor * work[pivot, j]
    for i in range(TRAITS):
        solution[i] /= work[i, i]
