"""Sudden changes of a cell. Each kind is tried as an explanation of the day, and the likeliest is kept."""

from enum import IntEnum

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.estimators.smoother.cells.descent import FREEDOM, Comparison, Fits, Trials, descend
from lfpcore.estimators.smoother.cells.trace import Trace
from lfpcore.estimators.smoother.cells.traits import (
    CHANNEL_V,
    OFFSET,
    PIVOT_SOC,
    PROVING_SOC,
    RESISTANCE,
    STRETCH,
    TRAITS,
    Belief,
)
from lfpcore.estimators.smoother.siblings import median


class Change(IntEnum):
    NONE = 0
    OFFSET = 1
    CAPACITY = 2
    RESISTANCE = 3
    VOLTAGE = 4
    CELL = 5  # everything at once, as when a cell is replaced


# [change, trait]: how far each kind of change may move each trait.
_JUMP_STD = np.array(
    [
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
        [0.25, 0.0, 0.0, 0.0, 0.0, 0.0],
        [0.15, 0.25, 0.0, 0.05, 0.05, 0.0],
        [0.0, 0.0, 0.0, 0.7, 0.5, 0.0],
        [0.0, 0.0, 0.05, 0.0, 0.0, 0.0],
        [0.25, 0.25, 0.003, 0.7, 0.5, 0.0],
    ]
)
_RARITY = np.array([0.0, 6.0, 7.0, 6.0, 8.0, 10.0])  # minus the log of each kind's odds on one day
# At rest a low cell and a low channel look alike. Only one of them is dangerous, so it gets the benefit of the doubt.
_UNPROVEN_LOW_CHANNEL = 15.0

_SUSPICIOUS_COST = 7.0  # about what the commonest change costs, so a better fit cannot gain from one
_SOUND_COST = 0.6  # of one observation that errs as stated
_ITERATIONS = 12


def _moves(trait: int, sizes: Floats) -> Floats:
    return np.outer(np.concatenate([[0.0], sizes, -sizes]), np.eye(TRAITS)[trait])


def _capacity_moves() -> Floats:
    """Capacity changed while the cell stayed level with its siblings at empty, at half or at full."""
    moves = _moves(STRETCH, np.array([0.04, 0.08, 0.12, 0.18, 0.25, 0.35, 0.5]))
    moves = np.concatenate([moves, np.outer([0.7, 1.0, 1.5], np.eye(TRAITS)[STRETCH])])
    along = np.outer(moves[:, STRETCH], np.eye(TRAITS)[OFFSET])
    return np.concatenate([moves + (PIVOT_SOC - level_soc) * along for level_soc in (0.0, 0.5, 1.0)])


# The cost has several minima, so each search starts from the best of these moves.
_MOVES = {
    Change.NONE: np.zeros((1, TRAITS)),
    Change.OFFSET: _moves(OFFSET, np.geomspace(0.015, 0.95, 20)),
    Change.CAPACITY: _capacity_moves(),
    Change.RESISTANCE: _moves(RESISTANCE, np.geomspace(0.2, 5.0, 6)),
    Change.VOLTAGE: _moves(CHANNEL_V, np.geomspace(0.004, 0.5, 12)),
}


def suspects_of(trace: Trace, trials: Trials, fits: Fits) -> Ints:
    """The cells that fit worse than their siblings, or only by straying from yesterday's belief."""
    moved = fits.traits - trials.prior
    surprise = 0.5 * np.einsum("ci,cij,cj->c", moved, trials.prior_precision, moved)
    misfit = np.log1p(np.fmax((fits.residual_v / fits.error_v) ** 2, 0.0) / FREEDOM)
    surprise += 0.5 * (FREEDOM + 1) * misfit @ trace.evidence
    usual = min(float(median(surprise)), _SOUND_COST * trace.evidence.sum()) if len(surprise) > 2 else 0.0
    return np.flatnonzero(surprise > usual + _SUSPICIOUS_COST)


def explain(
    trace: Trace, comparison: Comparison, cells: Ints, prior: Belief, start: Floats, has_plateau: bool
) -> tuple[Belief, Ints]:
    """The belief about some cells after weighing every kind of change, and the likeliest kind for each."""
    jump_std = np.where((np.arange(TRAITS) != CHANNEL_V) | has_plateau, _JUMP_STD, 0.0)
    prior_precision = np.linalg.inv(prior.covariance + (jump_std[:, None, :, None] ** 2 * np.eye(TRAITS)))

    def search(change: Change, starts: Floats) -> tuple[Floats, Floats, Floats]:
        """From the best of [cell, start, trait]: the traits, their precision and the cost."""
        each = np.repeat(np.arange(len(cells)), starts.shape[1])
        trials = Trials(cells[each], starts.reshape(-1, TRAITS), prior.traits[each], prior_precision[change, each])
        costs = descend(trace, comparison, trials, 0).cost.reshape(len(cells), -1)
        best = starts[np.arange(len(cells)), np.argmin(costs, axis=1)]
        return descend(trace, comparison, Trials(cells, best, prior.traits, prior_precision[change]), _ITERATIONS)[:3]

    # A fault also bends the other traits, and one that is mended leaves none: hence three places to move from.
    def starts_for(change: Change) -> Floats:
        mended = np.where(_JUMP_STD[change] > 0, 0.0, prior.traits)
        return np.concatenate([start[:, None], mended[:, None], prior.traits[:, None] + _MOVES[change]], axis=1)

    found = [search(change, starts_for(change)) for change in _MOVES]
    so_far = np.stack([traits for traits, _, _ in found], axis=1)
    found.append(search(Change.CELL, np.concatenate([so_far, so_far[:, :1] * 0.0], axis=1)))
    traits, precision, cost = (np.array(part) for part in zip(*found, strict=True))  # [change, cell, ...]

    # Laplace's approximation charges each kind for the freedom that it was given.
    cost += _RARITY[:, None] + 0.5 * (np.linalg.slogdet(precision)[1] - np.linalg.slogdet(prior_precision)[1])
    if np.ptp(comparison.soc) < PROVING_SOC:
        lower = traits[Change.VOLTAGE, :, CHANNEL_V] < np.minimum(prior.traits[:, CHANNEL_V], 0.0)
        pair = len(comparison.difference_v) == 2  # one seems high when the other is low
        cost[Change.VOLTAGE] += _UNPROVEN_LOW_CHANNEL * (lower | pair)
    likeliest = np.argmin(cost, axis=0)
    chance = np.exp(cost.min(axis=0) - cost)
    chosen = traits[likeliest, np.arange(len(cells))]
    apart = traits - chosen
    scatter = np.linalg.inv(precision) + apart[..., :, None] * apart[..., None, :]
    return Belief(chosen, np.einsum("kc,kcij->cij", chance / chance.sum(axis=0), scatter)), likeliest
