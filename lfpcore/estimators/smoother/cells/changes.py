"""The best fit of each cell's day. One that fits badly is tried with each sudden change; the likeliest is kept."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.estimators.smoother.cells.comparison import with_measured_noise
from lfpcore.estimators.smoother.cells.filter import Gaussian
from lfpcore.estimators.smoother.cells.likelihood import Comparison, Fits, Trials, descend
from lfpcore.estimators.smoother.cells.terms import (
    CAPACITY,
    CHANNEL,
    JUMPS,
    LITHIUM,
    OBSERVED,
    OFFSET,
    PROVING_SOC,
    RESISTANCE,
    SIZE,
    Change,
)
from lfpcore.estimators.smoother.cells.update import Likelihood
from lfpcore.medians import median

_CHANGE = np.array([jump.change for jump in JUMPS])
_RARITY = np.array([jump.rarity for jump in JUMPS])
_JUMP_STD = np.array([jump.std[:OBSERVED] for jump in JUMPS])
_MOVES_CELL_AND_CHANNEL = _JUMP_STD[:, OFFSET] * _JUMP_STD[:, CHANNEL] > 0.0
_EYE = np.eye(OBSERVED)

# At rest a low cell and a low channel look alike. Only one of them is dangerous, so it gets the benefit of the doubt.
_UNPROVEN_LOW_CHANNEL = 15.0
_SOUND_CHANNELS_APART_V = 0.008
_GROWTH = 6.0  # only a new cell has more capacity than before, or one that was misjudged
_SUSPICIOUS_COST = 7.0  # about what the commonest change costs, so a better fit cannot gain from one
_SOUND_COST = 0.6  # of one observation that errs as stated
_FIRST_ITERATIONS, _ITERATIONS, _SEARCH_ITERATIONS = 5, 6, 12


def _moves(direction: Floats, least: float, most: float, count: int) -> Floats:
    sizes = np.geomspace(least, most, count)
    return np.outer(np.concatenate([[0.0], sizes, -sizes]), direction)


# The cost has several minima, so the search for each of JUMPS but the last starts from the best of these moves.
_MOVES_BY_JUMP = (
    np.zeros((1, OBSERVED)),
    _moves(_EYE[OFFSET], 0.015, 0.95, 20),
    np.concatenate([_moves(_EYE[SIZE] - depth * _EYE[OFFSET], 0.04, 0.6, 8) for depth in (0.0, 0.5, 1.0)]),
    _moves(_EYE[LITHIUM], 0.03, 0.5, 10),
    np.zeros((1, OBSERVED)),  # the knee's moves are added below
    _moves(_EYE[RESISTANCE], 0.2, 5.0, 6),
    _moves(_EYE[CHANNEL], 0.004, 0.5, 12),
    _moves(_EYE[CHANNEL], 0.01, 0.05, 3),
)
_KNEE_ALONE = _EYE[OFFSET] - _EYE[LITHIUM]
_KNEE_MOVES, _KNEE_JUMPS = _moves(_KNEE_ALONE, 0.02, 0.12, 5)[1:], np.flatnonzero(_JUMP_STD[:, LITHIUM])
_MOVES, _JUMP = np.concatenate(_MOVES_BY_JUMP), np.arange(len(JUMPS))
_JUMP_OF_START = np.concatenate(
    [
        _JUMP,
        _JUMP,
        _JUMP[:-1].repeat([len(moves) for moves in _MOVES_BY_JUMP]),
        _KNEE_JUMPS.repeat(len(_KNEE_MOVES) + 2),
    ]
)


class DayFit(NamedTuple):
    likelihood: Likelihood
    change: Ints  # [cell], a Change
    jump_covariance: Floats  # [cell, term, term], of the change that was chosen
    doubt_covariance: Floats  # [cell, term, term], of where the other changes would have put the cell
    residual_v: Floats  # [cell, block]
    error_v: Floats  # [cell, block]


def fit_day(comparison: Comparison, belief: Gaussian, day_variance: Floats, freedom: Floats) -> DayFit:
    """`freedom` [term] is 0 for one that cannot jump, and otherwise 1."""
    cells = len(belief.mean)
    prior = Gaussian(
        belief.mean[:, :OBSERVED], belief.covariance[:, :OBSERVED, :OBSERVED] + day_variance[:, None] * _EYE
    )
    trials = Trials(np.arange(cells), prior.mean, prior.mean, np.linalg.inv(prior.covariance).astype(np.float64))
    first = descend(comparison, trials, _FIRST_ITERATIONS)
    comparison = with_measured_noise(comparison, first.residual_v)
    fits = descend(comparison, trials._replace(start=first.terms), _ITERATIONS)

    jump, doubt, jump_std = np.zeros(cells, dtype=np.int64), np.zeros_like(prior.covariance), _JUMP_STD * freedom
    usual = min(float(median(fits.surprise)), _SOUND_COST * comparison.evidence.sum()) if cells > 2 else 0.0
    if len(suspects := np.flatnonzero(fits.surprise > usual + _SUSPICIOUS_COST)):
        precision = np.linalg.inv(prior.covariance[suspects] + jump_std[:, None, :, None] ** 2 * _EYE)
        found = _fit_each_jump(comparison, Trials(suspects, fits.terms[suspects], prior.mean[suspects], precision))
        chance = _chances(comparison, found, prior.mean[suspects], precision)
        jump[suspects] = np.argmax(chance, axis=0)
        chosen = jump[suspects], np.arange(len(suspects))
        for whole, part in zip((*fits, trials.prior_precision), (*found, precision), strict=True):
            whole[suspects] = part[chosen]
        apart = found.terms - found.terms[chosen]
        # Where no change is likeliest, only lithium stays in doubt: the top knee may not show again for days.
        chance *= (jump[suspects] > 0) | (_JUMP_STD[:, LITHIUM, None] > 0.0)
        doubt[suspects] = np.einsum("jc,jca,jcb->cab", chance, apart, apart)

    # At the optimum the data pull as hard as the prior does.
    gradient = (trials.prior_precision @ (fits.terms - prior.mean)[..., None])[..., 0]
    likelihood = Likelihood(fits.terms, gradient, fits.precision - trials.prior_precision, day_variance)
    # A jump that moved the cell and left its channel as sound ones are was no fault of the channel.
    sound_channel = np.abs(fits.terms - prior.mean)[:, CHANNEL] < _SOUND_CHANNELS_APART_V
    change = np.where(_MOVES_CELL_AND_CHANNEL[jump] & sound_channel, Change.CELL, _CHANGE[jump])
    return DayFit(likelihood, change, jump_std[jump, None] ** 2 * _EYE, doubt, fits.residual_v, fits.error_v)


def _fit_each_jump(comparison: Comparison, suspects: Trials) -> Fits:
    """Arrays are [jump, cell, ...], as the suspects' prior precision is."""
    cells, start, prior, _ = suspects

    # A fault also bends the other terms, and one that is mended leaves none: hence three places to move from.
    mended = prior * (_JUMP_STD[:, None] == 0)
    # The first fit has placed graphite's features, and may have put the top knee anywhere.
    level = start - start[:, OFFSET, None] * _KNEE_ALONE
    knees = np.concatenate([[level, start + start[:, LITHIUM, None] * _KNEE_ALONE], start + _KNEE_MOVES[:, None]])
    starts = np.concatenate(
        [np.broadcast_to(start, mended.shape), mended, prior + _MOVES[:, None], *[knees] * len(_KNEE_JUMPS)]
    )
    costs = _from_each(comparison, suspects, _JUMP_OF_START, starts, 0).cost
    best = np.where((_JUMP[:, None] == _JUMP_OF_START)[..., None], costs, np.inf).argmin(axis=1)
    best[-1] = np.argmin(costs + _RARITY[_JUMP_OF_START, None], axis=0)  # the last may be any of the others
    return _from_each(comparison, suspects, _JUMP, starts[best, np.arange(len(cells))], _SEARCH_ITERATIONS)


def _from_each(comparison: Comparison, suspects: Trials, jumps: Ints, starts: Floats, iterations: int) -> Fits:
    """Fits [start, cell, ...], each under the prior of its jump."""
    shape = starts.shape[:2]
    each, precision = np.tile(np.arange(shape[1]), shape[0]), suspects.prior_precision[jumps]
    trials = Trials(
        suspects.cell[each], starts.reshape(-1, OBSERVED), suspects.prior[each], precision.reshape(-1, *_EYE.shape)
    )
    return Fits._make(part.reshape(*shape, *part.shape[1:]) for part in descend(comparison, trials, iterations))


def _chances(comparison: Comparison, found: Fits, prior: Floats, prior_precision: Floats) -> Floats:
    """[jump, cell]. Laplace's approximation charges each for the freedom that it was given."""
    freedom = 0.5 * (np.linalg.slogdet(found.precision)[1] - np.linalg.slogdet(prior_precision)[1])
    cost = found.cost + _RARITY[:, None] + freedom
    grew = (found.terms - prior) @ CAPACITY[:OBSERVED] > 0.0
    cost += _GROWTH * (grew & (_CHANGE == Change.CAPACITY)[:, None])
    if np.ptp(comparison.soc) < PROVING_SOC:
        lower = found.terms[..., CHANNEL] < np.minimum(prior[:, CHANNEL], 0.0)
        pair = len(comparison.difference_v) == 2  # one seems high when the other is low
        cost += _UNPROVEN_LOW_CHANNEL * (lower | pair) * (_CHANGE == Change.VOLTAGE)[:, None]
    chance = np.exp(cost.min(axis=0) - cost)
    return chance / chance.sum(axis=0)
