"""The Kalman update of each cell's modes, with each rare event as a rival outcome."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.estimators.smoother.cells.terms import OBSERVED
from lfpcore.estimators.smoother.matrices import dot, invert, multiply
from lfpcore.kernels import kernel

_LEAST_WEIGHT = 1e-30  # no mode is ever ruled out


class Belief(NamedTuple):
    chance: Floats  # [cell, mode]
    mean: Floats  # [cell, mode, term]
    covariance: Floats  # [cell, mode, term, term]


class Likelihood(NamedTuple):
    """The log likelihood of a day's voltages, to second order. Arrays are over the observed terms."""

    at: Floats  # [cell, term]
    gradient: Floats  # [cell, term]
    information: Floats  # [cell, term, term]
    day_variance: Floats  # [cell, term], of the error that is this day's alone


class Outcomes(NamedTuple):
    """What may have happened since yesterday. Each moves the terms along one direction, by a standard normal amount."""

    move: Floats  # [cell, outcome, term]
    chance: Floats  # [cell, mode, outcome]
    leads_to: Ints  # [mode, outcome], a mode


class _Work(NamedTuple):
    """Room for one cell at a time."""

    squares: Floats  # [4, observed, observed]
    vectors: Floats  # [3, observed]
    gain: Floats  # [observed, term]
    covariance: Floats  # [mode, term, term], had nothing happened
    means: Floats  # [mode, outcome, term]
    doubts: Floats  # [mode, outcome, term]: an outcome adds the square of this to the covariance
    log_weight: Floats  # [mode, outcome]


def update(belief: Belief, likelihood: Likelihood, outcomes: Outcomes) -> Belief:
    modes, terms = belief.mean.shape[1:]
    shape = outcomes.leads_to.shape
    shapes = (
        (4, OBSERVED, OBSERVED),
        (3, OBSERVED),
        (OBSERVED, terms),
        (modes, terms, terms),
        *[(*shape, terms)] * 2,
        shape,
    )
    after = Belief._make(np.zeros(part.shape) for part in belief)
    belief, likelihood = (
        Belief._make(map(np.ascontiguousarray, belief)),
        Likelihood._make(map(np.ascontiguousarray, likelihood)),
    )
    _update(belief, likelihood, outcomes, after, _Work._make(map(np.empty, shapes)))
    return after


@kernel
def _update(belief: Belief, likelihood: Likelihood, outcomes: Outcomes, after: Belief, work: _Work) -> None:
    for cell in range(len(belief.chance)):
        for mode in range(belief.chance.shape[1]):
            evidence = _condition(belief.mean[cell, mode], belief.covariance[cell, mode], likelihood, cell, mode, work)
            _try_outcomes(outcomes, cell, mode, evidence + np.log(belief.chance[cell, mode]), work)
        _merge(outcomes.leads_to, work, after.chance[cell], after.mean[cell], after.covariance[cell])


@kernel
def _condition(mean: Floats, covariance: Floats, likelihood: Likelihood, cell: int, mode: int, work: _Work) -> float:
    """Update one Gaussian and give its log evidence. In information form, since a day may say nothing of some terms."""
    prior, posterior, shrink, precision = work.squares[0], work.squares[1], work.squares[2], work.squares[3]
    apart, score, innovation = work.vectors[0], work.vectors[1], work.vectors[2]
    information, gradient = likelihood.information[cell], likelihood.gradient[cell]
    for i in range(OBSERVED):
        apart[i] = mean[i] - likelihood.at[cell, i]
        for j in range(OBSERVED):
            prior[i, j] = covariance[i, j] + (i == j) * likelihood.day_variance[cell, i]
    evidence = -invert(prior)
    for i in range(OBSERVED):
        score[i] = gradient[i] - dot(information[i], apart)
        for j in range(OBSERVED):
            posterior[i, j] = prior[i, j] + information[i, j]
    evidence -= invert(posterior)
    multiply(prior, posterior, shrink)
    multiply(shrink, information, precision)  # of the innovation
    for i in range(OBSERVED):
        innovation[i] = dot(shrink[i], score)
        evidence += apart[i] * (gradient[i] + score[i]) + score[i] * dot(posterior[i], score)

    multiply(precision, covariance, work.gain)
    for i in range(len(mean)):
        work.means[mode, 0, i] = mean[i] + dot(innovation, covariance[i])
        for j in range(i + 1):
            explained = 0.0
            for k in range(OBSERVED):
                explained += covariance[i, k] * work.gain[k, j]
            work.covariance[mode, i, j] = covariance[i, j] - explained
    return 0.5 * evidence


@kernel
def _try_outcomes(outcomes: Outcomes, cell: int, mode: int, log_weight: float, work: _Work) -> None:
    """An event adds one unknown, whose posterior and evidence have a closed form. The first outcome is no event."""
    precision, innovation = work.squares[3], work.vectors[2]
    for outcome in range(outcomes.move.shape[1]):
        move, information = outcomes.move[cell, outcome], 1.0
        for i in range(OBSERVED):
            information += move[i] * dot(precision[i], move)
        size, std = dot(innovation, move) / information, 1.0 / np.sqrt(information)
        work.log_weight[mode, outcome] = (
            log_weight + 0.5 * (size / std) ** 2 + np.log(std * outcomes.chance[cell, mode, outcome])
        )
        for i in range(len(move)):
            effect = move[i]
            for k in range(OBSERVED):
                effect -= move[k] * work.gain[k, i]
            work.means[mode, outcome, i] = work.means[mode, 0, i] + effect * size
            work.doubts[mode, outcome, i] = effect * std


@kernel
def _merge(leads_to: Ints, work: _Work, chance: Floats, mean: Floats, covariance: Floats) -> None:
    """Match the moments of the outcomes that end in each mode. The results start at zero."""
    (modes, outcomes), terms, best, total = leads_to.shape, mean.shape[1], -np.inf, 0.0
    for mode in range(modes):
        for outcome in range(outcomes):
            best = max(best, work.log_weight[mode, outcome])
    for mode in range(modes):
        for outcome in range(outcomes):
            weight = np.exp(work.log_weight[mode, outcome] - best) + _LEAST_WEIGHT * (outcome == 0)
            new, own, doubt = leads_to[mode, outcome], work.means[mode, outcome], work.doubts[mode, outcome]
            if weight == 0.0:  # it was not tried
                continue
            chance[new] += weight
            total += weight
            for i in range(terms):
                mean[new, i] += weight * own[i]
                for j in range(i + 1):
                    covariance[new, i, j] += weight * (
                        work.covariance[mode, i, j] + doubt[i] * doubt[j] + own[i] * own[j]
                    )
    for mode in range(modes):
        for i in range(terms):
            mean[mode, i] /= chance[mode]
            for j in range(i + 1):
                about_mean = covariance[mode, i, j] / chance[mode] - mean[mode, i] * mean[mode, j]
                covariance[mode, i, j] = covariance[mode, j, i] = about_mean
        chance[mode] /= total
