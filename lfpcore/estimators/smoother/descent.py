"""One cell's difference from the median cell, fitted to a day of voltage differences by robust Gauss-Newton."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.estimators.smoother.trace import GRID, GRID_STEP, Trace
from lfpcore.kernels import kernel, step

# What sets a cell apart. Its SOC is the median cell's plus OFFSET + STRETCH * (SOC - PIVOT_SOC).
OFFSET = 0
STRETCH = 1  # the median cell's capacity over this cell's, less one
CHANNEL_V = 2  # constant error of its voltage channel
RESISTANCE = 3  # its overpotential over the median cell's, less one
POLARISATION = 4  # the same, in addition, for the slow part alone
TRAITS = 5
PIVOT_SOC = 0.5

_TAIL = 4.0  # degrees of freedom of the Student-t errors
_FIRST_SOC = float(GRID[0])


class Comparison(NamedTuple):
    """A day's voltage differences, with what explains them."""

    difference_v: Floats  # [cell, block], from the median cell; NaN for none
    soc: Floats  # [block], of the median cell
    overpotential_v: Floats  # [block]
    slow_overpotential_v: Floats  # [block]
    noise_v: Floats  # [block]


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


def descend(trace: Trace, comparison: Comparison, trials: Trials, iterations: int) -> Fits:
    """The best point that each trial reaches. With no iterations, that is its start."""
    count, blocks = len(trials.cell), len(comparison.soc)
    fits = Fits(
        np.ascontiguousarray(trials.start).copy(),
        np.empty((count, TRAITS, TRAITS)),
        np.empty(count),
        np.empty((count, blocks)),
        np.empty((count, blocks)),
    )
    trials = Trials._make(np.ascontiguousarray(array) for array in trials)
    _descend(trace, comparison, trials, iterations, fits, np.empty((4, TRAITS)), np.empty((TRAITS, TRAITS)))
    return fits


@kernel
def _descend(
    trace: Trace, comparison: Comparison, trials: Trials, iterations: int, fits: Fits, vectors: Floats, matrix: Floats
) -> None:
    move, pull, best, slopes = vectors[0], vectors[1], vectors[2], vectors[3]
    for trial in range(len(trials.cell)):
        traits, precision = fits.traits[trial], fits.precision[trial]
        lowest, left = np.inf, iterations
        while True:
            cost = _linearise(trace, comparison, trials, trial, fits, pull, slopes)
            if left <= 0 and not cost > lowest:
                break
            left -= 1
            if cost <= lowest:
                lowest = cost
                _solve(precision, pull, move, matrix)
                gain = 0.0
                for i in range(TRAITS):
                    best[i] = traits[i]
                    gain += move[i] * pull[i]
                if gain < 0.02:
                    break
            else:  # overshot: try a shorter move, and in the end none
                lowest = lowest if left >= 0 else np.inf
                for i in range(TRAITS):
                    move[i] *= 0.3 if left >= 0 else 0.0
            for i in range(TRAITS):
                traits[i] = best[i] + move[i]
        fits.cost[trial] = cost


@kernel
def _linearise(
    trace: Trace, comparison: Comparison, trials: Trials, trial: int, fits: Fits, pull: Floats, slopes: Floats
) -> float:
    """The cost at a trial's traits. Its Gauss-Newton precision goes into `fits`, and minus its gradient into `pull`."""
    traits, precision, cost = fits.traits[trial], fits.precision[trial], 0.0
    for i in range(TRAITS):
        pull[i] = 0.0
        for j in range(TRAITS):
            precision[i, j] = trials.prior_precision[trial, i, j]
            pull[i] += precision[i, j] * (trials.prior[trial, j] - traits[j])
        cost += 0.5 * pull[i] * (trials.prior[trial, i] - traits[i])

    for block in range(len(comparison.soc)):
        lever = comparison.soc[block] - PIVOT_SOC
        offset = traits[OFFSET] + traits[STRETCH] * lever
        row, place = trace.row[block], trace.place[block]
        cell_v, slope = _look_up(trace.curve_v, row, place + offset)
        curve_v = cell_v - _look_up(trace.curve_v, row, place)[0]
        load_v = (
            traits[RESISTANCE] * comparison.overpotential_v[block]
            + traits[POLARISATION] * comparison.slow_overpotential_v[block]
        )
        residual_v = comparison.difference_v[trials.cell[trial], block] - curve_v - load_v - traits[CHANNEL_V]

        unseen = max(trace.seen[row, 0] - place - offset, place + offset - trace.seen[row, 1], 0.0)
        misplaced = 0.001 + 0.05 * abs(offset) + 0.5 * unseen
        noise_v2 = comparison.noise_v[block] ** 2
        error_v2 = (
            noise_v2
            + (slope * misplaced) ** 2
            + (trace.relative_error[block] * curve_v) ** 2
            + (trace.roughness_v[block] * min(abs(offset) / 0.03, 1.0)) ** 2
            + (0.15 * load_v) ** 2
        )
        fits.residual_v[trial, block], fits.error_v[trial, block] = residual_v, np.sqrt(error_v2)
        if np.isnan(residual_v):
            continue

        widened_v2 = error_v2 + residual_v**2 / _TAIL
        # The Student-t's negative log density, with its two logarithms gathered into one.
        cost += trace.evidence[block] * 0.5 * np.log((widened_v2 / error_v2) ** 5 * error_v2 / noise_v2)
        weight = trace.evidence[block] * (1.0 + 1.0 / _TAIL) / widened_v2
        slopes[OFFSET], slopes[STRETCH], slopes[CHANNEL_V] = slope, slope * lever, 1.0
        slopes[RESISTANCE] = comparison.overpotential_v[block]
        slopes[POLARISATION] = comparison.slow_overpotential_v[block]
        for i in range(TRAITS):
            pull[i] += weight * slopes[i] * residual_v
            for j in range(TRAITS):
                precision[i, j] += weight * slopes[i] * slopes[j]
    return cost


@step
def _look_up(curve_v: Floats, row: int, soc: float) -> tuple[float, float]:
    """Voltage and slope; beyond the grid, straight on."""
    position = (soc - _FIRST_SOC) / GRID_STEP
    index = min(max(int(position), 0), curve_v.shape[1] - 2)
    rise_v = curve_v[row, index + 1] - curve_v[row, index]
    return curve_v[row, index] + rise_v * (position - index), rise_v / GRID_STEP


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
