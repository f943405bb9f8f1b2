"""Adaptive importance sampling of a few unknowns whose posterior may be a needle, a wide box or several of each."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lfpcore.arrays import Floats

_DRAWS = 128  # per component and round
_FREEDOM = 6.0  # proposals are Student's t, so that a proposal that is too narrow can still grow
_LEAST_EFFECTIVE = 20.0  # draws that a new proposal must rest on
_TEMPERS = 0.5 ** np.arange(14)


@dataclass(frozen=True)
class Mixture:
    """Components with a centre and a covariance each."""

    mean: Floats  # [component, unknown]
    covariance: Floats  # [component, unknown, unknown]

    def draws(self) -> Floats:
        """[component × draw, unknown]; always the same ones, so that a run can be repeated exactly."""
        unit = _unit_draws(*self.mean.shape)
        spread = unit @ np.linalg.cholesky(self.covariance).transpose(0, 2, 1)
        return (self.mean[:, None] + spread).reshape(-1, self.mean.shape[1])

    def log_gaussians(self, points: Floats) -> Floats:
        """[component, point], up to a constant."""
        distance2, log_volume = self._distances(points)
        return -0.5 * distance2 - log_volume

    def log_density_of_draws(self, points: Floats) -> Floats:
        """[point], up to a constant."""
        distance2, log_volume = self._distances(points)
        tails = (1.0 + distance2 / _FREEDOM) ** (-0.5 * (_FREEDOM + points.shape[1]))
        return np.log((tails * np.exp(-log_volume)).sum(axis=0))

    def towards(self, points: Floats, log_weights: Floats) -> tuple["Mixture", Floats]:
        """Each component moved towards its own weights [component, point], and whether it has arrived.

        Weights that rest on a few draws are flattened first, so a component closes in over several rounds.
        """
        weights = np.empty_like(log_weights)
        tempers = np.zeros(len(log_weights))
        relative = log_weights - log_weights.max(axis=1, keepdims=True)
        for temper in _TEMPERS:
            open_ = tempers == 0
            if not open_.any():
                break
            weights[open_] = normalised(temper * relative[open_])
            tempers[open_] = temper * (effective_count(weights[open_]) >= _LEAST_EFFECTIVE)
        mean = weights @ points
        centred = points - mean[:, None]
        covariance = (centred * weights[..., None]).transpose(0, 2, 1) @ centred
        return Mixture(mean, covariance + 0.02 * self.covariance), tempers == 1.0

    def _distances(self, points: Floats) -> tuple[Floats, Floats]:
        root = np.linalg.cholesky(self.covariance)
        whitened = np.linalg.inv(root) @ (points.T - self.mean[..., None])
        return (whitened**2).sum(axis=1), np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1, keepdims=True)


def normalised(log_weights: Floats) -> Floats:
    weights = np.exp(np.maximum(log_weights - log_weights.max(axis=-1, keepdims=True), -100.0))
    return weights / weights.sum(axis=-1, keepdims=True)


def effective_count(weights: Floats) -> Floats:
    return 1.0 / (weights**2).sum(axis=-1)


@cache
def _unit_draws(components: int, unknowns: int) -> Floats:
    """Student's t in mirrored pairs. RandomState is the generator whose stream NumPy promises never to change."""
    random = np.random.RandomState(0)
    shape = (components, _DRAWS // 2)
    half = random.standard_normal((*shape, unknowns)) / np.sqrt(random.chisquare(_FREEDOM, (*shape, 1)) / _FREEDOM)
    return np.concatenate([half, -half], axis=1)
