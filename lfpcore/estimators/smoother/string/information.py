"""The posterior of many observations at once, in information form.

A search asks again and again about a few of the terms, and only in the end about all. With those few last in the
Cholesky factor, its last block alone gives their Gaussian, and the rest says how the other terms follow them.
"""

import numpy as np
from scipy.linalg.lapack import dtrtri, dtrtrs

from lfpcore.arrays import Floats, Ints
from lfpcore.estimators.smoother.string.gaussian import Gaussian, Line, cholesky

_JITTER = 1e-8  # relative. Some terms are copies of others, so a covariance may be singular.


class Focus:
    """The few `terms` among so many, and the order of all that puts them last."""

    def __init__(self, terms: Ints, size: int) -> None:
        self.terms, self.last = terms, slice(size - len(terms), size)
        self.order = np.append(np.delete(np.arange(size), terms), terms)
        self.back = np.argsort(self.order)
        self.square, self.square_back = (size * each[:, None] + each for each in (self.order, self.back))


class Prior:
    def __init__(self, belief: Gaussian, focus: Focus) -> None:
        covariance = belief.covariance.take(focus.square)
        diagonal = covariance.reshape(-1)[:: len(covariance) + 1]
        diagonal += _JITTER * diagonal + 1e-20
        factor, self.log_volume = cholesky(covariance)
        whitener = dtrtri(factor, lower=1, overwrite_c=1)[0]
        self.mean, self.focus, self.precision = belief.mean, focus, whitener.T @ whitener


class Solution:
    """A prior, once `observed` is known to be standard normal noise."""

    def __init__(self, prior: Prior, observed: Line) -> None:
        self._prior, focus, innovation = prior, prior.focus, observed.at(prior.mean)
        self._factor, log_volume = cholesky(prior.precision + (observed.rows.T @ observed.rows).take(focus.square))
        self._pull = pull = dtrtrs(self._factor, (innovation @ observed.rows)[focus.order], lower=1)[0]
        self._last_block = self._factor[focus.last, focus.last]
        whitener = dtrtri(self._last_block, lower=1)[0]
        self.in_focus = Gaussian(prior.mean[focus.terms] - pull[focus.last] @ whitener, whitener.T @ whitener)
        self.log_likelihood = -0.5 * float(innovation @ innovation - pull @ pull) - log_volume - prior.log_volume

    def mean(self, in_focus: Gaussian) -> Floats:
        """Of all terms, given the belief about those in focus, which may since have learned more."""
        prior, focus, pull = self._prior, self._prior.focus, self._pull.copy()
        pull[focus.last] += (self.in_focus.mean - in_focus.mean) @ self._last_block
        return prior.mean - dtrtrs(self._factor, pull, lower=1, trans=1)[0][focus.back]

    def covariance(self, in_focus: Gaussian) -> Floats:
        """Likewise."""
        focus, whitener = self._prior.focus, dtrtri(self._factor, lower=1)[0]
        own, follows = whitener[: focus.last.start], self._last_block @ whitener[focus.last]
        return (own.T @ own + follows.T @ in_focus.covariance @ follows).take(focus.square_back)
