"""The fit of one stretch: search the unknowns, integrate the terms out, and sum up what the weighted draws say."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother import terms
from lfpcore.estimators.smoother.belief import Belief, Prior
from lfpcore.estimators.smoother.curve import Curve
from lfpcore.estimators.smoother.evidence import Evidence, evidence_along
from lfpcore.estimators.smoother.hysteresis import Hysteresis, hysteresis_along
from lfpcore.estimators.smoother.search import Mixture, tempered
from lfpcore.estimators.smoother.stretch import SOC, UNKNOWNS, Stretch
from lfpcore.estimators.smoother.tune import T

_LEAST_ROUNDS = 3
_KEPT_CHANCE = 0.1  # a less likely surprise is not carried on, since tomorrow's prior allows for it anew


@dataclass(frozen=True)
class Posterior:
    soc: Floats  # [block]
    soc_variance: Floats  # [block]
    hysteresis: Hysteresis
    overpotential_v: Floats  # [block]
    reported: Belief  # at the last sample
    carried: Belief  # the same, without the unlikely surprises


class _TermPrior(NamedTuple):
    """The terms given the unknowns: mean + (unknowns - centre) @ slope."""

    mean: Floats
    centre: Floats
    slope: Floats  # [unknown, term]
    root: Floats  # Cholesky factor of the covariance
    std: Floats


class _TermFit(NamedTuple):
    log_likelihood: Floats  # [draw]
    values: Floats  # [draw, term]
    covariance: Floats  # [term, term], the same for every draw


class _Draws(NamedTuple):
    unknowns: Floats  # [draw, unknown]
    paths: Floats  # [block, draw]
    log_weights: Floats  # [component, draw]
    log_posterior: Floats  # [component, draw]
    fits: list[_TermFit]  # by component


def fit_stretch(
    stretch: Stretch, prior: Prior, passing_std: Floats, curve: Curve, first_branch: Floats, span: float, seen: float
) -> Posterior:
    term_priors = _term_priors(prior.belief, passing_std)
    proposal = prior.unknowns
    best, values = prior.belief.mean[:UNKNOWNS], term_priors[0].mean
    searching = np.arange(len(prior.log_chance))
    for round_ in range(T.rounds):
        hysteresis = hysteresis_along(stretch.paths(best[None])[:, 0], first_branch, span)
        evidence = evidence_along(stretch, curve, hysteresis, best, values, round_ > 1, seen)
        draws = _weigh(prior, term_priors, evidence, proposal, best, values)
        proposal, arrived = proposal.towards(draws.unknowns, draws.log_weights[searching])
        behind = draws.log_weights.max() - draws.log_weights[searching].max(axis=1)
        hopeful = behind < np.where(arrived, 8.0, 1e4 / 4.0**round_ + 8.0) + 1e9 * (round_ < 1)
        hopeful[np.argmin(behind)] = True
        if round_ >= T.least and arrived[hopeful].all():
            break
        proposal, searching = Mixture(proposal.mean[hopeful], proposal.covariance[hopeful]), searching[hopeful]
        peak = tempered(2.0 * draws.log_posterior.reshape(1, -1), 6.0)[0].reshape(draws.log_posterior.shape)
        best, values = peak.sum(axis=0) @ draws.unknowns, sum(w @ fit.values for w, fit in zip(peak, draws.fits))
    T.n = getattr(T, "n", 0) + round_ + 1
    weights = tempered(draws.log_weights.reshape(1, -1))[0].reshape(draws.log_weights.shape)
    T.debug = (evidence, draws, weights, values, best, arrived)
    likely = weights * (weights.sum(axis=1, keepdims=True) >= _KEPT_CHANCE)
    soc, soc_variance = _path_moments(stretch, draws, weights)
    return Posterior(
        soc,
        soc_variance,
        hysteresis,
        evidence.overpotential_v,
        reported=_belief_at_end(stretch, draws, weights),
        carried=_belief_at_end(stretch, draws, likely / likely.sum()),
    )


def _term_priors(belief: Belief, passing_std: Floats) -> tuple[_TermPrior, _TermPrior]:
    """In the usual story, and after a surprise, which breaks the terms' tie to the unknowns."""
    mean = np.append(belief.mean[UNKNOWNS:], np.zeros(len(passing_std)))
    covariance = np.diag(np.append(np.zeros(terms.LASTING), passing_std**2))
    covariance[: terms.LASTING, : terms.LASTING] = belief.covariance[UNKNOWNS:, UNKNOWNS:]
    shared = np.zeros((UNKNOWNS, terms.TERMS))
    shared[:, : terms.LASTING] = belief.covariance[:UNKNOWNS, UNKNOWNS:]
    slope = np.linalg.solve(belief.covariance[:UNKNOWNS, :UNKNOWNS], shared)
    centre = belief.mean[:UNKNOWNS]
    return (
        _TermPrior(
            mean, centre, slope, np.linalg.cholesky(covariance - shared.T @ slope), np.sqrt(np.diag(covariance))
        ),
        _TermPrior(mean, centre, np.zeros_like(slope), np.linalg.cholesky(covariance), np.sqrt(np.diag(covariance))),
    )


def _weigh(
    prior: Prior,
    term_priors: tuple[_TermPrior, _TermPrior],
    evidence: Evidence,
    proposal: Mixture,
    best: Floats,
    values: Floats,
) -> _Draws:
    gram = evidence.design.T @ evidence.design
    usual, surprised = (_regression(term_prior, gram) for term_prior in term_priors)
    unknowns = proposal.draws()
    paths = evidence.stretch.paths(unknowns)

    # A higher SOC and a curve shifted up give the same voltage. Each draw's terms follow it along that valley.
    follow = (
        usual.prior.slope - (evidence.sensitivity.T @ evidence.design + usual.prior.slope @ gram) @ usual.covariance
    )
    followed = (unknowns - best) @ follow
    reach2 = ((followed[:, terms.SHIFTING] / usual.prior.std[terms.SHIFTING]) ** 2).sum(axis=1, keepdims=True)
    residuals = evidence.misfit(paths, values + followed / np.sqrt(1.0 + (reach2 / T.reach**2) ** 2))

    cost, projected = np.einsum("bd,bd->d", residuals, residuals), residuals.T @ evidence.design
    fit, surprised_fit = (
        _integrate_terms(regression, unknowns, cost, projected, gram) for regression in (usual, surprised)
    )
    fits = [fit] + [surprised_fit] * (len(prior.log_chance) - 1)
    trespass = evidence.trespass(paths + terms.walk_ramps(evidence.stretch) @ fit.values[:, terms.WALK].T)
    log_prior = prior.log_chance[:, None] + prior.unknowns.log_gaussians(unknowns) - 0.5 * trespass
    log_posterior = log_prior + np.array([fit.log_likelihood for fit in fits])
    return _Draws(unknowns, paths, log_posterior - proposal.log_density_of_draws(unknowns), log_posterior, fits)


class _Regression(NamedTuple):
    prior: _TermPrior
    covariance: Floats
    log_volume: float


def _regression(prior: _TermPrior, gram: Floats) -> _Regression:
    information = np.eye(len(gram)) + prior.root.T @ gram @ prior.root
    return _Regression(
        prior, prior.root @ np.linalg.solve(information, prior.root.T), np.linalg.slogdet(information)[1]
    )


def _integrate_terms(
    regression: _Regression, unknowns: Floats, cost: Floats, projected: Floats, gram: Floats
) -> _TermFit:
    """Bayesian linear regression of every draw's residuals at once."""
    prior, covariance, log_volume = regression
    apart = np.column_stack([np.ones(len(unknowns)), unknowns - prior.centre])
    basis = np.vstack([prior.mean, prior.slope])
    mean, pull = apart @ basis, projected - apart @ (basis @ gram)
    move = pull @ covariance
    cost = cost - np.einsum("dt,dt->d", mean, projected + pull) - np.einsum("dt,dt->d", move, pull)
    return _TermFit(-0.5 * (cost + log_volume), mean + move, covariance)


def _path_moments(stretch: Stretch, draws: _Draws, weights: Floats) -> tuple[Floats, Floats]:
    ramps = terms.walk_ramps(stretch)
    mean, square = np.zeros((2, len(ramps)))
    for fit, weight in zip(draws.fits, weights, strict=True):
        some = np.flatnonzero(weight > 1e-7)
        soc = np.clip(draws.paths[:, some] + ramps @ fit.values[some, terms.WALK].T, 0.0, 1.0)
        walk_variance = ((ramps @ fit.covariance[terms.WALK, terms.WALK]) * ramps).sum(axis=1)
        mean += soc @ weight[some]
        square += soc**2 @ weight[some] + walk_variance * weight.sum()
    total = weights.sum(where=weights > 1e-7)
    return mean / total, np.maximum(square / total - (mean / total) ** 2, 0.0)


def _belief_at_end(stretch: Stretch, draws: _Draws, weights: Floats) -> Belief:
    carry = np.eye(terms.TERMS, UNKNOWNS + terms.LASTING, k=UNKNOWNS)  # from the terms to a belief's entries
    carry[terms.WALK, SOC] = 1.0
    at_end = np.zeros((len(draws.unknowns), carry.shape[1]))
    at_end[:, :UNKNOWNS] = draws.unknowns
    at_end[:, SOC] = stretch.ends(draws.unknowns)

    points = np.concatenate([at_end + fit.values @ carry for fit in draws.fits])
    mean = weights.ravel() @ points
    covariance = ((points - mean).T * weights.ravel()) @ (points - mean)
    for fit, weight in zip(draws.fits, weights.sum(axis=1), strict=True):
        covariance += weight * carry.T @ fit.covariance @ carry
    covariance[:UNKNOWNS, :UNKNOWNS] += np.diag(np.array([1e-3, 1e-5, 1e-3, 1e-6]) ** 2)
    return Belief(mean, covariance)
