"""The likelihood of a cell's voltage differences over a day, and its maximum beside a prior, by robust Gauss-Newton."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.estimators.smoother.cells.terms import (
    CHANNEL,
    KNEE,
    LITHIUM,
    OBSERVED,
    OFFSET,
    POLARISATION,
    REACH,
    RESISTANCE,
    SIZE,
)
from lfpcore.estimators.smoother.matrices import dot, invert
from lfpcore.kernels import kernel, step

GRID = np.linspace(-0.25, 1.25, 601)  # SOC, with a margin, since a cell may lie beyond the median cell's ends
FIRST_SOC, GRID_STEP = float(GRID[0]), float(GRID[1] - GRID[0])

FREEDOM = 4  # degrees of freedom of the Student-t errors
_CONVERGED = 0.05  # twice the cost that one more step would save
_SHORTER = 0.3  # what is left of a move that overshot
_LEAST_SIZE = 0.15

# A cell's place on the curve is unsure by a tenth of a point, a share of its shift, and more beyond what was seen.
_PLACE_ERROR_SOC, _SHIFT_ERROR, _UNSEEN_ERROR = 0.001, 0.05, 0.3
_REACH_SOC = 0.08  # further than this beyond what was seen, the model's error stops growing
_ROUGHNESS_SOC = 0.03  # cells closer than this share the curve's artefacts
_LOAD_ERROR = 0.15


class MedianTrace(NamedTuple):
    """The median cell's voltage against charge. Each block lies at `place` on one row of `curve_v`."""

    curve_v: Floats  # [row, GRID]: the model's curve, then that of each half cycle
    knee_from: int  # a point of GRID on the upper plateau: graphite's features lie below it, and the top knee above
    row: Ints  # [block]
    place: Floats  # [block]
    voltage_v: Floats  # [block], of the curve at that place
    seen_below: Floats  # [block], how far below that place the curve rests on measurements
    seen_above: Floats  # [block]
    relative_error: Floats  # [block], of a voltage difference read from the curve
    roughness_v: Floats  # [block], how much of the curve's local shape may be an artefact
    highest_v: Floats  # [block], the highest of those measurements
    jitter_v: Floats  # [block], the curve's noise, which blurs even a small offset


class Comparison(NamedTuple):
    """A day's voltage differences, with what explains them."""

    difference_v: Floats  # [cell, block], from the median cell; NaN for none
    noise_v: Floats  # [cell, block]
    # The foot of the top knee is too much like polarisation to tell lithium from charge. There the knee keeps the
    # distance from graphite's features that a fit starts with: the foot judges between fits, but steers none.
    on_knee: Bools  # [cell, block], beyond that foot
    knee_unseen: Floats  # [cell, block], from 0 if the median cell showed that part of the knee, to 1
    evidence: Floats  # [block], in independent observations
    soc: Floats  # [block], of the median cell
    overpotential_v: Floats  # [block]
    slow_overpotential_v: Floats  # [block]
    trace: MedianTrace


class Trials(NamedTuple):
    """Fits to make, any number for each cell. Here and below, the terms are the observed ones."""

    cell: Ints  # [trial]
    start: Floats  # [trial, term]
    prior: Floats  # [trial, term]
    prior_precision: Floats  # [trial, term, term]


class Fits(NamedTuple):
    terms: Floats  # [trial, term]
    precision: Floats  # [trial, term, term]
    cost: Floats  # [trial], the negative log posterior
    surprise: Floats  # [trial], the same without the price of wide errors
    residual_v: Floats  # [trial, block]
    error_v: Floats  # [trial, block], the scale that each residual is judged by


class _Work(NamedTuple):
    """Room for one trial at a time."""

    slopes: Floats  # [term, block], of the predicted difference
    weighted_v: Floats  # [block]
    weight: Floats  # [block]
    planned_error_v: Floats  # [block]
    pull: Floats  # [term], minus the cost's gradient
    move: Floats  # [term]
    best: Floats  # [term]
    matrix: Floats  # [term, term]


def descend(comparison: Comparison, trials: Trials, iterations: int) -> Fits:
    """The best point that each trial reaches. With no iterations that is its start, and the precision is not set."""
    count, blocks = len(trials.cell), len(comparison.soc)
    trials = Trials._make(np.ascontiguousarray(array) for array in trials)
    fits = Fits(
        trials.start.copy(), trials.prior_precision.copy(), *np.empty((2, count)), *np.empty((2, count, blocks))
    )
    slopes = np.ones((OBSERVED, blocks))
    slopes[RESISTANCE], slopes[POLARISATION] = comparison.overpotential_v, comparison.slow_overpotential_v
    (weighted_v, weight, planned_v), (pull, move, best) = np.empty((3, blocks)), np.empty((3, OBSERVED))
    work = _Work(slopes, weighted_v, weight, planned_v, pull, move, best, np.empty((OBSERVED, OBSERVED)))
    _descend(comparison, trials, iterations, fits, work)
    return fits


@kernel
def _descend(comparison: Comparison, trials: Trials, iterations: int, fits: Fits, work: _Work) -> None:
    move, best, planned_v, evidence = work.move, work.best, work.planned_error_v, comparison.evidence
    for trial in range(len(trials.cell)):
        terms, precision = fits.terms[trial], fits.precision[trial]
        prior, prior_precision = trials.prior[trial], trials.prior_precision[trial]
        cell, residual_v, error_v = trials.cell[trial], fits.residual_v[trial], fits.error_v[trial]
        lowest, left = np.inf, iterations
        while True:
            _compare(comparison, cell, terms, trials.start[trial, LITHIUM], residual_v, error_v, work.slopes)
            prior_cost = _prior_cost(terms, prior, prior_precision, work.pull)
            left -= 1
            # A move is judged by the errors that it was planned with, or small offsets win by claiming less error.
            if lowest < np.inf and prior_cost + _misfit(evidence, residual_v, planned_v) > lowest:
                # It overshot: try a shorter move, and in the end none.
                lowest = lowest if left >= 0 else np.inf
                for i in range(OBSERVED):
                    move[i] *= _SHORTER if left >= 0 else 0.0
            else:
                lowest, gain = prior_cost + _misfit(evidence, residual_v, error_v), 0.0
                if iterations == 0:
                    break
                _normal_equations(evidence, residual_v, error_v, prior_precision, precision, work)
                invert(work.matrix)
                for block in range(len(error_v)):
                    planned_v[block] = error_v[block]
                for i in range(OBSERVED):
                    best[i], move[i] = terms[i], dot(work.matrix[i], work.pull)
                    gain += move[i] * work.pull[i]
                if left < 0 or not gain > _CONVERGED:
                    break
            for i in range(OBSERVED):
                terms[i] = best[i] + move[i]
        width, noise_v = 0.0, comparison.noise_v[cell]
        for block in range(len(error_v)):
            width += 0.0 if np.isnan(residual_v[block]) else evidence[block] * _log(error_v[block] / noise_v[block])
        fits.surprise[trial], fits.cost[trial] = lowest, lowest + width


@kernel
def _compare(
    comparison: Comparison,
    cell: int,
    terms: Floats,
    start_lithium: float,
    residual_v: Floats,
    error_v: Floats,
    slopes: Floats,
) -> None:
    """What `terms` leave unexplained in each block, how large an error is to be expected there, and the slopes."""
    trace, offset, size, lithium, reach = comparison.trace, terms[OFFSET], terms[SIZE], terms[LITHIUM], terms[REACH]
    difference_v, noise_v, on_knee = comparison.difference_v[cell], comparison.noise_v[cell], comparison.on_knee[cell]
    curve_v, knee_from, scale = trace.curve_v, trace.knee_from, 1.0 / max(1.0 + size, _LEAST_SIZE)
    for block in range(len(difference_v)):
        depth, row = 1.0 - comparison.soc[block], trace.row[block]
        plateau_v = curve_v[row, knee_from]
        rise_v, place_error_v, apart = plateau_v - trace.voltage_v[block], 0.0, 0.0
        by_offset = by_size = by_lithium = by_reach = by_knee = 0.0
        for is_graphite in range(2):
            follows = is_graphite or not on_knee[block]
            known = 0.0 if is_graphite else start_lithium
            shift = (offset + size * depth + (lithium - known) * follows) * scale
            unseen = shift - min(max(shift, -trace.seen_below[block]), trace.seen_above[block])
            fading = _REACH_SOC / (_REACH_SOC + abs(unseen))
            misplaced = 0.0 if follows else comparison.knee_unseen[cell, block]
            fading *= 1.0 - misplaced
            error = reach * unseen * fading + terms[KNEE] * misplaced
            position = (trace.place[block] + shift + error - FIRST_SOC) / GRID_STEP
            if (position < knee_from) == is_graphite:
                index = min(max(int(position), 0), curve_v.shape[1] - 2)  # beyond the grid, straight on
                slope = (curve_v[row, index + 1] - curve_v[row, index]) / GRID_STEP
                rise_v += curve_v[row, index] + slope * GRID_STEP * (position - index) - plateau_v
                place_error_v += slope * (_PLACE_ERROR_SOC + _SHIFT_ERROR * abs(shift) + _UNSEEN_ERROR * abs(unseen))
                apart = max(apart, abs(shift))
                by_shift = scale * slope * (1.0 + reach * fading**2 * (unseen != 0.0))
                by_offset += by_shift
                by_size += by_shift * (depth - shift)
                by_lithium += by_shift * follows
                by_reach += slope * unseen * fading
                by_knee += slope * misplaced
        slopes[OFFSET, block], slopes[SIZE, block] = by_offset, by_size
        slopes[LITHIUM, block], slopes[REACH, block], slopes[KNEE, block] = by_lithium, by_reach, by_knee
        residual_v[block] = rise_v
        error_v[block] = place_error_v**2 + (trace.roughness_v[block] * min(apart / _ROUGHNESS_SOC, 1.0)) ** 2

    channel_v, resistance, polarisation = terms[CHANNEL], terms[RESISTANCE], terms[POLARISATION]
    for block in range(len(difference_v)):
        rise_v = residual_v[block]
        load_v = resistance * comparison.overpotential_v[block] + polarisation * comparison.slow_overpotential_v[block]
        residual_v[block] = difference_v[block] - rise_v - load_v - channel_v
        error_v[block] = np.sqrt(
            error_v[block]
            + noise_v[block] ** 2
            + trace.jitter_v[block] ** 2
            + (trace.relative_error[block] * rise_v) ** 2
            + (_LOAD_ERROR * load_v) ** 2
        )


@kernel
def _misfit(evidence: Floats, residual_v: Floats, error_v: Floats) -> float:
    """Minus the log of the Student-t density, less that of its peak."""
    cost = 0.0
    for block in range(len(evidence)):
        tail = 1.0 + (residual_v[block] / error_v[block]) ** 2 / FREEDOM
        cost += 0.0 if np.isnan(tail) else evidence[block] * _log(tail)
    return 0.5 * (FREEDOM + 1) * cost


@step
def _log(value: float) -> float:
    """The logarithm by a series that vectorizes. It is good to 1 % up to a million."""
    root = np.sqrt(np.sqrt(np.sqrt(value)))
    ratio = (root - 1.0) / (root + 1.0)
    return 16.0 * ratio * (1.0 + ratio**2 * (1 / 3 + ratio**2 * (1 / 5 + ratio**2 * (1 / 7 + ratio**2 / 9))))


@step
def _prior_cost(terms: Floats, prior: Floats, prior_precision: Floats, pull: Floats) -> float:
    cost = 0.0
    for i in range(OBSERVED):
        pull[i] = 0.0
        for j in range(OBSERVED):
            pull[i] += prior_precision[i, j] * (prior[j] - terms[j])
        cost += 0.5 * pull[i] * (prior[i] - terms[i])
    return cost


@kernel
def _normal_equations(
    evidence: Floats, residual_v: Floats, error_v: Floats, prior_precision: Floats, precision: Floats, work: _Work
) -> None:
    """Add the data's pull to the prior's, each block weighted by how far its residual can be believed."""
    weight, weighted_v, slopes = work.weight, work.weighted_v, work.slopes
    for block in range(len(evidence)):
        read = not np.isnan(residual_v[block])
        scale_v2 = FREEDOM * error_v[block] ** 2 + residual_v[block] ** 2
        weight[block] = evidence[block] * (FREEDOM + 1) / scale_v2 if read else 0.0
        weighted_v[block] = weight[block] * residual_v[block] if read else 0.0
    for i in range(OBSERVED):
        total = 0.0
        for block in range(len(evidence)):
            total += slopes[i, block] * weighted_v[block]
        work.pull[i] += total
        for j in range(i + 1):
            total = 0.0
            for block in range(len(evidence)):
                total += weight[block] * slopes[i, block] * slopes[j, block]
            precision[i, j] = precision[j, i] = work.matrix[i, j] = work.matrix[j, i] = prior_precision[i, j] + total
