"""The fit of one stretch: search the unknowns, integrate the terms out, and sum up what the weighted draws say."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.estimators.smoother.fits import MOST_VARIANCE
from lfpcore.estimators.smoother.string import terms
from lfpcore.estimators.smoother.string.anchors import trespass
from lfpcore.estimators.smoother.string.belief import Belief, Prior
from lfpcore.estimators.smoother.string.evidence import Evidence, Setting, evidence_along
from lfpcore.estimators.smoother.string.hysteresis import Hysteresis
from lfpcore.estimators.smoother.string.regression import Regression, TermFit, TermPrior, term_priors
from lfpcore.estimators.smoother.string.search import Mixture, tempered
from lfpcore.estimators.smoother.string.stretch import SOC, UNKNOWNS, Stretch

_MOST_ROUNDS = 9
_SETTLED_SOC = 0.005
_UNKNOWN_STD = 0.2
_ROUGH_ROUNDS = 2  # in which the best path is still too far off to tell outliers
_HOPELESS = 8.0  # in log weight behind the best story
_PEAK_DRAWS = 6.0  # the next linearisation is at the mean of about this many of the best
_FOLLOWED_STDS = 5.0
_KEPT_CHANCE = 0.1  # a less likely surprise is not carried on, since tomorrow's prior allows for it anew
_CONTRADICTION = 25.0  # as a χ²
_LEAST_WEIGHT = 1e-7
_LEAST_STD = np.array([1e-3, 1e-5, 1e-3, 1e-6])  # by unknown; keeps the belief positive definite


@dataclass(frozen=True)
class Posterior:
    soc: Floats  # [block]
    soc_variance: Floats  # [block]
    hysteresis: Hysteresis
    overpotential_v: Floats  # [block]
    reported: Belief  # at the last sample
    carried: Belief  # the same, without the unlikely surprises
    anchors: Ints  # the blocks at which they begin
    contradicted: bool  # no path joins the anchors by the charge that was counted


class _Point(NamedTuple):
    unknowns: Floats
    values: Floats  # of the terms


class _Draws(NamedTuple):
    unknowns: Floats  # [draw, unknown]
    paths: Floats  # [block, draw]
    log_posterior: Floats  # [story, draw]
    trespass: Floats  # [draw]
    log_density: Floats  # [draw], of the proposal
    fits: tuple[TermFit, TermFit]  # in the usual story, and after any surprise

    @property
    def log_weights(self) -> Floats:
        return self.log_posterior - self.log_density


def fit_stretch(setting: Setting, prior: Prior, passing_std: Floats) -> Posterior:
    stretch, priors = setting.stretch, term_priors(prior.belief, passing_std)
    best = _Point(_first_guess(stretch, prior.belief), priors[0].mean)
    proposal, stories = prior.unknowns, np.arange(len(prior.log_chance))
    for rounds in range(1, _MOST_ROUNDS + 1):
        evidence = evidence_along(setting, *best, is_near=rounds > _ROUGH_ROUNDS)
        draws = _weigh(stretch, prior, priors, evidence, proposal, best)
        proposal, arrived = proposal.towards(draws.unknowns, draws.log_weights[stories])
        hopeful = _hopeful(draws.log_weights[stories].max(axis=1), arrived, rounds)
        proposal, stories, last, best = proposal.of(hopeful), stories[hopeful], best, _peak(draws)
        moved = np.abs(np.diff(stretch.paths(np.array([last.unknowns, best.unknowns])))).max()
        if rounds > _ROUGH_ROUNDS and arrived[hopeful].all() and moved < _SETTLED_SOC:
            break

    weights = tempered(draws.log_weights.reshape(1, -1))[0].reshape(draws.log_weights.shape)
    chance = weights.sum(axis=1, keepdims=True)
    likely = weights * (chance >= min(_KEPT_CHANCE, chance.max()))
    return Posterior(
        *_path_moments(stretch, draws, weights),
        hysteresis=evidence.hysteresis,
        overpotential_v=evidence.overpotential_v,
        reported=_belief_at_end(stretch, draws, weights),
        carried=_belief_at_end(stretch, draws, likely / likely.sum()),
        anchors=evidence.bounds.onsets,
        contradicted=bool(weights.sum(axis=0) @ draws.trespass > _CONTRADICTION),
    )


def _first_guess(stretch: Stretch, belief: Belief) -> Floats:
    """Where the start is unknown, the path that lies furthest from both knees, so that neither captures the search."""
    unknowns = belief.mean[:UNKNOWNS].copy()
    if belief.covariance[SOC, SOC] > _UNKNOWN_STD**2:
        path = stretch.paths(unknowns[None])
        unknowns[SOC] += 0.5 * (1.0 - path.min() - path.max())
    return unknowns


def _weigh(
    stretch: Stretch,
    prior: Prior,
    priors: tuple[TermPrior, TermPrior],
    evidence: Evidence,
    proposal: Mixture,
    best: _Point,
) -> _Draws:
    gram = evidence.design.T @ evidence.design
    usual, surprised = Regression(priors[0], gram), Regression(priors[1], gram)
    unknowns = proposal.draws(turn=int(stretch.time_s[0]) // 3600)
    paths = stretch.paths(unknowns)
    residuals = evidence.misfit(paths, best.values + _followed(unknowns - best.unknowns, usual, evidence))

    cost, projected = np.einsum("bd,bd->d", residuals, residuals), residuals.T @ evidence.design
    fits = usual.fit(unknowns, cost, projected), surprised.fit(unknowns, cost, projected)
    astray = trespass(paths + terms.walk_ramps(stretch) @ fits[0].values[:, terms.WALK].T, evidence.bounds)
    log_posterior = prior.log_chance[:, None] + prior.unknowns.log_gaussians(unknowns) - 0.5 * astray
    log_posterior[0] += fits[0].log_likelihood
    log_posterior[1:] += fits[1].log_likelihood
    return _Draws(unknowns, paths, log_posterior, astray, proposal.log_density_of_draws(unknowns), fits)


def _followed(apart: Floats, regression: Regression, evidence: Evidence) -> Floats:
    """A higher SOC and a curve shifted up give the same voltage. Each draw's terms follow it along that valley."""
    prior = regression.prior
    pull = evidence.sensitivity.T @ evidence.design + prior.slope @ regression.gram
    followed = apart @ (prior.slope - pull @ regression.covariance)
    reach2 = ((followed[:, terms.SHIFTING] / prior.std[terms.SHIFTING]) ** 2).sum(axis=1, keepdims=True)
    return followed / np.hypot(1.0, reach2 / _FOLLOWED_STDS**2)


def _hopeful(best_log_weight: Floats, arrived: Bools, rounds: int) -> Bools:
    """The stories that are worth another round. One that is still closing in may lag further, the earlier it is."""
    still_to_gain = np.inf if rounds == 1 else np.where(arrived, 0.0, 4e4 / 4.0**rounds)
    return best_log_weight.max() - best_log_weight < _HOPELESS + still_to_gain


def _peak(draws: _Draws) -> _Point:
    weights = tempered(2.0 * draws.log_posterior.reshape(1, -1), _PEAK_DRAWS)[0].reshape(draws.log_posterior.shape)
    values = sum(weight @ fit.values for fit, weight in _by_fit(draws, weights))
    return _Point(weights.sum(axis=0) @ draws.unknowns, np.asarray(values))


def _by_fit(draws: _Draws, weights: Floats) -> list[tuple[TermFit, Floats]]:
    return [(draws.fits[0], weights[0]), (draws.fits[1], weights[1:].sum(axis=0))]


def _path_moments(stretch: Stretch, draws: _Draws, weights: Floats) -> tuple[Floats, Floats]:
    ramps = terms.walk_ramps(stretch)
    mean, square, total = np.zeros(len(ramps)), np.zeros(len(ramps)), 0.0
    for fit, weight in _by_fit(draws, weights):
        some = np.flatnonzero(weight > _LEAST_WEIGHT)
        soc = np.clip(draws.paths[:, some] + ramps @ fit.values[some, terms.WALK].T, 0.0, 1.0)
        walk_variance = ((ramps @ fit.covariance[terms.WALK, terms.WALK]) * ramps).sum(axis=1)
        mean += soc @ weight[some]
        square += soc**2 @ weight[some] + walk_variance * weight.sum()
        total += weight[some].sum()
    return mean / total, np.clip(square / total - (mean / total) ** 2, 0.0, MOST_VARIANCE)


def _belief_at_end(stretch: Stretch, draws: _Draws, weights: Floats) -> Belief:
    carry = np.eye(terms.TERMS, UNKNOWNS + terms.LASTING, k=UNKNOWNS)  # from the terms to a belief's entries
    carry[terms.WALK, SOC] = 1.0
    at_end = np.zeros((len(draws.unknowns), carry.shape[1]))
    at_end[:, :UNKNOWNS] = draws.unknowns
    at_end[:, SOC] = stretch.ends(draws.unknowns)

    parts = _by_fit(draws, weights)
    points = np.concatenate([at_end + fit.values @ carry for fit, _ in parts])
    shares = np.concatenate([weight for _, weight in parts])
    mean = shares @ points
    covariance = ((points - mean).T * shares) @ (points - mean)
    covariance += sum(weight.sum() * carry.T @ fit.covariance @ carry for fit, weight in parts)
    covariance[:UNKNOWNS, :UNKNOWNS] += np.diag(_LEAST_STD**2)
    return Belief(mean, covariance)
