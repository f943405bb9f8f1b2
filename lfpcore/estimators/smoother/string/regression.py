"""Bayesian linear regression of the terms, for every draw of the unknowns at once."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.string import terms
from lfpcore.estimators.smoother.string.belief import Belief
from lfpcore.estimators.smoother.string.stretch import UNKNOWNS


class TermPrior(NamedTuple):
    """The terms given the unknowns: mean + (unknowns - centre) @ slope."""

    mean: Floats
    centre: Floats
    slope: Floats  # [unknown, term]
    root: Floats  # Cholesky factor of the covariance
    std: Floats  # with the unknowns not given


class TermFit(NamedTuple):
    log_likelihood: Floats  # [draw]
    values: Floats  # [draw, term]
    covariance: Floats  # [term, term], the same for every draw


def term_priors(belief: Belief, passing_std: Floats) -> tuple[TermPrior, TermPrior]:
    """In the usual story, and after a surprise, which breaks the terms' tie to the unknowns."""
    mean = np.append(belief.mean[UNKNOWNS:], np.zeros(len(passing_std)))
    covariance = np.diag(np.append(np.zeros(terms.LASTING), passing_std**2))
    covariance[: terms.LASTING, : terms.LASTING] = belief.covariance[UNKNOWNS:, UNKNOWNS:]
    shared = np.zeros((UNKNOWNS, terms.TERMS))
    shared[:, : terms.LASTING] = belief.covariance[:UNKNOWNS, UNKNOWNS:]
    slope = np.asarray(np.linalg.solve(belief.covariance[:UNKNOWNS, :UNKNOWNS], shared), dtype=np.float64)
    centre, std = belief.mean[:UNKNOWNS], np.sqrt(np.diag(covariance))
    return (
        TermPrior(mean, centre, slope, _root(covariance - shared.T @ slope), std),
        TermPrior(mean, centre, np.zeros_like(slope), _root(covariance), std),
    )


def _root(covariance: Floats) -> Floats:
    return np.asarray(np.linalg.cholesky(covariance), dtype=np.float64)


class Regression:
    """One prior and one whitened design X, given as gram = XᵀX."""

    def __init__(self, prior: TermPrior, gram: Floats) -> None:
        information = np.eye(len(gram)) + prior.root.T @ gram @ prior.root
        self.prior, self.gram = prior, gram
        self.covariance = prior.root @ np.linalg.solve(information, prior.root.T)
        self.log_volume = np.linalg.slogdet(information)[1]

    def fit(self, unknowns: Floats, cost: Floats, projected: Floats) -> TermFit:
        """For residuals r, given as cost = rᵀr [draw] and projected = rᵀX [draw, term]."""
        apart = np.column_stack([np.ones(len(unknowns)), unknowns - self.prior.centre])
        basis = np.vstack([self.prior.mean, self.prior.slope])
        mean, pull = apart @ basis, projected - apart @ (basis @ self.gram)
        move = pull @ self.covariance
        cost = cost - np.einsum("dt,dt->d", mean, projected + pull) - np.einsum("dt,dt->d", move, pull)
        return TermFit(-0.5 * (cost + self.log_volume), mean + move, self.covariance)
