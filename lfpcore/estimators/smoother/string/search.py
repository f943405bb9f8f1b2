"""Adaptive importance sampling of a few unknowns whose posterior may be a needle, a wide box or several of each."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lfpcore.arrays import Bools, Floats

_DRAWS = 128  # per component and round
_FREEDOM = 6.0  # proposals are Student's t, so that a proposal that is too narrow can still grow
_LEAST_EFFECTIVE = 20.0  # draws that a new proposal must rest on
_LEAST_CHANCE = 0.05
_KEPT_WIDTH = 0.02  # so that no proposal collapses in one round


@dataclass(frozen=True)
class Mixture:
    """Components with a centre and a covariance each."""

    mean: Floats  # [component, unknown]
    covariance: Floats  # [component, unknown, unknown]

    def of(self, components: Bools) -> "Mixture":
        return Mixture(self.mean[components], self.covariance[components])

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

    def towards(self, points: Floats, log_weights: Floats) -> tuple["Mixture", Bools]:
        """Each component moved towards its own weights [component, point], and whether it has arrived."""
        weights, arrived = tempered(log_weights)
        moved = _moments(points, weights)
        return Mixture(moved.mean, moved.covariance + _KEPT_WIDTH * self.covariance), arrived

    def _distances(self, points: Floats) -> tuple[Floats, Floats]:
        root = np.linalg.cholesky(self.covariance)
        whitened = np.linalg.inv(root) @ (points.T - self.mean[..., None])
        return (whitened**2).sum(axis=1), np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1, keepdims=True)


def final_weights(points: Floats, log_weights: Floats, log_density: Floats) -> Floats:
    """Weights [component, point] that sum to one, with the sampling error of each component's moments taken out.

    The same draws make the same error every night, which would compound in a belief that learns nothing. So they
    are also weighed for a Gaussian of known moments, and what they get wrong there is corrected in both.
    """
    weights = tempered(log_weights.reshape(1, -1))[0].reshape(log_weights.shape)
    chance = weights.sum(axis=1, keepdims=True)
    shares = weights / chance
    sound = (chance[:, 0] > _LEAST_CHANCE) & ((shares**2).sum(axis=1) < 1.0 / _LEAST_EFFECTIVE)
    known = _moments(points, shares[sound]).log_gaussians(points)
    correction = np.zeros_like(known)
    for _ in range(2):
        correction += known - _moments(points, _softmax(known + correction - log_density)).log_gaussians(points)
    weights[sound] = chance[sound] * _softmax(np.log(shares[sound]) + np.clip(correction, -1.0, 1.0))
    return weights


def tempered(log_weights: Floats, least_effective: float = _LEAST_EFFECTIVE) -> tuple[Floats, Bools]:
    """Each row as weights that sum to one, and whether they are the true ones.

    Weights that rest on a few draws are flattened until they rest on enough. So a proposal closes in over several
    rounds, and a search that has not converged reports a wide answer rather than a narrow wrong one.
    """
    weights, temper = np.empty_like(log_weights), np.ones(len(log_weights))
    thin = np.ones(len(log_weights), dtype=bool)
    while thin.any():
        weights[thin] = _softmax(temper[thin, None] * log_weights[thin])
        thin = (weights**2).sum(axis=1) > 1.0 / least_effective
        temper[thin] *= 0.5
    return weights, temper == 1.0


def _softmax(log_weights: Floats) -> Floats:
    weights = np.exp(np.maximum(log_weights - log_weights.max(axis=1, keepdims=True), -100.0))
    return weights / weights.sum(axis=1, keepdims=True)


def _moments(points: Floats, weights: Floats) -> Mixture:
    mean = weights @ points
    centred = points - mean[:, None]
    return Mixture(mean, (centred * weights[..., None]).transpose(0, 2, 1) @ centred)


@cache
def _unit_draws(components: int, unknowns: int) -> Floats:
    """Student's t in mirrored pairs, with evenly spaced radii along the axes of randomly turned frames.

    RandomState is the generator whose stream NumPy promises never to change.
    """
    random = np.random.RandomState(0)
    frames = _DRAWS // (2 * unknowns)
    radii = np.sqrt(unknowns * random.f(unknowns, _FREEDOM, 10_000))
    radii = np.quantile(radii, (np.arange(frames) + 0.5) / frames)
    half = np.linalg.qr(random.standard_normal((components, frames, unknowns, unknowns)))[0] * radii[:, None, None]
    return np.concatenate([half, -half], axis=1).reshape(components, _DRAWS, unknowns)
