"""Each cell's terms from day to day: a Kalman filter with interacting multiple models (Blom and Bar-Shalom 1988).

A day's voltages enter as a Gaussian likelihood of the observed terms. Leak, fade and the balancers' current are learned
from how those move. Each mode is tried with each rare event, and the outcomes that lead to one mode are merged.
"""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.smoother.cells.terms import (
    BALANCER,
    CAPACITY,
    DAY_ERROR,
    DAY_ERROR_SHARE,
    EVENTS,
    FADE,
    LEAK,
    LITHIUM,
    LITHIUM_FADE,
    OBSERVED,
    OFFSET,
    SIZE,
    SIZE_FADE,
    SUDDEN_LOSS,
    TERMS,
    UNLOGGED_BLEED,
    UNWATCHED_DAYS,
    WALK_SHARE,
    Mode,
)
from lfpcore.estimators.smoother.cells.update import Belief, Likelihood, Outcomes, update
from lfpcore.estimators.smoother.matrices import add_moments
from lfpcore.estimators.state import State
from lfpcore.kernels import kernel

_MEAN, _STD, _WALK, _MEMORY_DAYS = (TERMS.column(field) for field in ("mean", "std", "walk", "memory_days"))
_EYE = np.eye(TERMS.size)

# [term, term]: what each rate does in a day.
_RATES = np.zeros_like(_EYE)
_RATES[OFFSET, LEAK] = _RATES[SIZE, SIZE_FADE] = _RATES[LITHIUM, LITHIUM_FADE] = -1.0
_RATES[FADE, [SIZE_FADE, LITHIUM_FADE]] = 1.0
# [term, term]: a true change of capacity, unlike a correction, is also added to the sums of losses.
_GRADUAL = _EYE - np.outer(_EYE[FADE], CAPACITY)
_SUDDEN = _GRADUAL - np.outer(_EYE[SUDDEN_LOSS], CAPACITY)
_GRADUAL_SQUARES = np.array([np.outer(column, column).ravel() for column in _GRADUAL.T])  # of each term's walk

_SWAP = np.outer(_EYE[OFFSET] - _EYE[LITHIUM], _EYE[OFFSET] - _EYE[LITHIUM])  # of charge for lithium
_LITHIUM_SHARE = 0.35

# The first outcome is that no event happened.
_MOVES = np.array([0.0 * _STD, *(event.std * _EYE[event.term] for event in EVENTS)])  # [outcome, term]
_DRIFTS = _MOVES @ _RATES.T
_CHANCES = np.array([np.ones(len(Mode)), *(event.chance_per_day for event in EVENTS)]).T  # [mode, outcome]
_LEADS_TO = np.array([[mode, *(event.leads_to or mode for event in EVENTS)] for mode in Mode])
_IS_LARGE = np.array([False, *(event.large for event in EVENTS)])
_IS_ONSET = np.array([False, *(event.leads_to is not None for event in EVENTS)])

# Where each mean and covariance lies among the saved entries.
_INDEX = np.arange(TERMS.size)
_MEAN_AT = _INDEX * (_INDEX + 3) // 2
_COVARIANCE_AT = _MEAN_AT[np.maximum.outer(_INDEX, _INDEX)] + 1 + np.minimum.outer(_INDEX, _INDEX)
_SOURCES = np.concatenate([[i, *(TERMS.size * (i + 1) + _INDEX[: i + 1])] for i in _INDEX])  # and the other way round
_SAVED = {f"cell_{term.name}": slice(_MEAN_AT[i], _COVARIANCE_AT[i, i] + 1) for i, term in enumerate(TERMS)}


class Gaussian(NamedTuple):
    mean: Floats  # [cell, term]
    covariance: Floats  # [cell, term, term]


def merged(belief: Belief) -> Gaussian:
    return Gaussian(*_moments(*belief))


@kernel
def _moments(chance: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    cells, modes, terms = means.shape
    mean, covariance, apart = np.zeros((cells, terms)), np.zeros((cells, terms, terms)), np.empty(terms)
    for cell in range(cells):
        for mode in range(modes):
            for i in range(terms):
                mean[cell, i] += chance[cell, mode] * means[cell, mode, i]
        for mode in range(modes):
            for i in range(terms):
                apart[i] = means[cell, mode, i] - mean[cell, i]
            add_moments(covariance[cell], chance[cell, mode], covariances[cell, mode], apart)
    return mean, covariance


def fresh_belief(cells: int) -> Belief:
    """The prior belief, for cells of which nothing is known."""
    weight = (
        UNWATCHED_DAYS
        * _CHANCES[Mode.SOUND]
        * (_IS_ONSET & ~_IS_LARGE)
        * (np.arange(len(Mode))[:, None] == _LEADS_TO[Mode.SOUND])
    )  # [mode, outcome]
    weight[Mode.SOUND, 0] = 1.0 - weight.sum()
    chance = weight.sum(axis=1)
    covariance = np.diag(_STD**2) + _MOVES.T * (weight / chance[:, None])[:, None] @ _MOVES
    return Belief(
        *(np.repeat(part[None], cells, axis=0) for part in (chance, np.tile(_MEAN, (len(Mode), 1)), covariance))
    )


def predicted(belief: Belief, days: Floats, bled: Floats, unlogged: bool = False) -> Belief:
    """The belief after `days` [cell].

    In those days usual balancers took `bled` [cell], or may have worked `unlogged`.
    """
    kept = np.exp(-days[:, None] / _MEMORY_DAYS)
    transition = _EYE * kept[:, None] + _RATES * days[:, None, None]
    transition[:, OFFSET, BALANCER] = -bled
    noise = (_WALK**2 + (WALK_SHARE * belief.mean) ** 2) * days[:, None, None] + (_STD**2 * (1.0 - kept**2))[:, None]
    noise[..., OFFSET] += unlogged * (UNLOGGED_BLEED * np.maximum(belief.mean[..., OFFSET], 0.0)) ** 2
    covariance = (noise.reshape(-1, TERMS.size) @ _GRADUAL_SQUARES).reshape(belief.covariance.shape)
    covariance += transition[:, None] @ belief.covariance @ transition.mT.copy()[:, None]
    return Belief(belief.chance, belief.mean @ transition.mT, covariance)


def day_variance(mean: Floats, bled: Floats) -> Floats:
    """[cell, observed term], of the error that is today's alone."""
    variance = DAY_ERROR**2 + (DAY_ERROR_SHARE * mean) ** 2
    variance[:, OFFSET] += (0.5 * mean[:, BALANCER] * bled) ** 2  # part of the day came before the balancing
    return variance[:, :OBSERVED]


def widened(belief: Belief, covariance: Floats, was_measured: Bools) -> Belief:
    """The belief, widened by a sudden change of the observed terms.

    A capacity that had not been measured cannot be said to have fallen.
    """
    effect = np.where(was_measured[:, None, None], _SUDDEN, _EYE)[..., :OBSERVED]
    return belief._replace(covariance=belief.covariance + (effect @ covariance @ effect.mT)[:, None])


def unsure_of_lithium(belief: Belief, unseen: Bools) -> Belief:
    """The belief, widened where lithium has not been measured.

    A cell that lies far from its siblings, and was never seen on its top knee, may owe much of that to lithium.
    """
    mean, covariance = merged(belief)
    lacking = (_LITHIUM_SHARE * (mean[:, OFFSET] + mean[:, LITHIUM])) ** 2 - covariance[:, LITHIUM, LITHIUM]
    return belief._replace(
        covariance=belief.covariance + np.maximum(lacking * unseen, 0.0)[:, None, None, None] * _SWAP
    )


def updated(belief: Belief, likelihood: Likelihood, days: Floats, stepped: Bools) -> Belief:
    """The belief, updated by a day that ends `days` [cell] after the one before.

    An event came half way between them, on average.
    """
    # Steps get no likelier in a gap: for all that anyone saw, a fall in it was slow, and a leak is the greater danger.
    chance = _CHANCES * np.where(_IS_ONSET, days[:, None, None], 1.0)
    # The likelihood holds only near the day's best fit, so a large event is tried only where that fit `stepped`.
    chance *= stepped[:, None, None] | ~_IS_LARGE
    return update(belief, likelihood, Outcomes(_MOVES + 0.5 * days[:, None, None] * _DRIFTS, chance, _LEADS_TO))


def with_one_balancer(belief: Belief, before: Gaussian, bled: Floats) -> Belief:
    """Share what today showed of the balancers' current among the cells, since a pack's balancers are alike."""
    after = merged(belief)
    precision, old_precision = (1.0 / part.covariance[:, BALANCER, BALANCER] for part in (after, before))
    # A cell that is bled less than its siblings may owe that to a leak, which would pass for a weak balancer.
    # Of two cells, the other is then bled more for the same reason.
    telling, eldest = (bled > 0.0) & (len(bled) > 2), np.argmax(old_precision)
    variance = 1.0 / (old_precision[eldest] + telling @ np.maximum(precision - old_precision, 0.0))
    mean = before.mean[eldest, BALANCER] + variance * (telling * precision) @ (after.mean - before.mean)[:, BALANCER]
    own_variance = belief.covariance[..., BALANCER, BALANCER, None]
    slope = belief.covariance[..., BALANCER] / own_variance
    return Belief(
        belief.chance,
        belief.mean + slope * (max(mean, 0.0) - belief.mean[..., BALANCER, None]),
        belief.covariance + (slope * (variance - own_variance))[..., None] * slope[..., None, :],
    )


def saved(belief: Belief) -> dict[str, Floats]:
    """Under each term's name [entry, mode, cell]: its mean, then its covariances with the terms up to itself."""
    # Single precision is ample, and the zeros that it leaves compress.
    entries = _entries(belief).astype(np.float32).astype(np.float64)
    return {"cell_mode": belief.chance.T} | {name: entries[span] for name, span in _SAVED.items()}


def restored(state: State, cells: int) -> Belief:
    """The belief from saved state. A cell or a term that was not saved starts at its prior."""
    entries = np.empty((len(_FRESH_ENTRIES), len(Mode), cells))
    for name, span in _SAVED.items():
        entries[span] = state.cells.get(name, np.nan)
    np.copyto(entries, _FRESH_ENTRIES, where=np.isnan(entries))
    entries, chance = entries.T.copy(), state.of_cells("cell_mode", _FRESH.chance.T.repeat(cells, axis=1)).T.copy()
    return Belief(chance, entries.take(_MEAN_AT, axis=2), entries.take(_COVARIANCE_AT, axis=2))


def _entries(belief: Belief) -> Floats:
    moments = np.concatenate([belief.mean, belief.covariance.reshape(*belief.chance.shape, -1)], axis=2)
    return moments.take(_SOURCES, axis=2).T


_FRESH = fresh_belief(1)
_FRESH_ENTRIES = _entries(_FRESH)
