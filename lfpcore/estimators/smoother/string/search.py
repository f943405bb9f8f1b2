"""Adaptive importance sampling of a few unknowns whose posterior may be a needle, a wide box or several of each."""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Bools, Floats

_DRAWS, _LATTICE_GENERATOR = 127, 36  # per component and round; a Korobov lattice
_IRRATIONAL = np.sqrt([2.0, 3.0, 5.0, 7.0])
_SCALE = 0.75  # of the logistic proposal: wider than its target, so that one that is too narrow can still grow
_LEAST_EFFECTIVE = 20.0  # draws that a new proposal must rest on
_KEPT_WIDTH = 0.02  # so that no proposal collapses in one round


@dataclass(frozen=True)
class Mixture:
    """Components with a centre and a covariance each."""

    mean: Floats  # [component, unknown]
    covariance: Floats  # [component, unknown, unknown]

    def of(self, components: Bools) -> "Mixture":
        return Mixture(self.mean[components], self.covariance[components])

    def draws(self, turn: int = 0) -> Floats:
        """[component × draw, unknown]: logistic in each axis, from a lattice that fills every pair of axes evenly.

        The same `turn` gives the same draws, so a run can be repeated exactly. Each stretch takes another, or its
        small sampling error would be the same every night, and compound.
        """
        components, unknowns = self.mean.shape
        lattice = np.outer(np.arange(_DRAWS), _LATTICE_GENERATOR ** np.arange(unknowns)) / _DRAWS
        shifts = (turn + _DRAWS * np.arange(components))[:, None, None] * _IRRATIONAL[:unknowns]
        share = np.clip((lattice + shifts) % 1.0, 1e-9, 1.0 - 1e-9)
        unit = _SCALE * np.log(share / (1.0 - share))
        spread = unit @ np.linalg.cholesky(self.covariance).transpose(0, 2, 1)
        return (self.mean[:, None] + spread).reshape(-1, self.mean.shape[1])

    def log_gaussians(self, points: Floats) -> Floats:
        """[component, point], up to a constant."""
        whitened, log_volume = self._whitened(points)
        return -0.5 * (whitened**2).sum(axis=1) - log_volume

    def log_density_of_draws(self, points: Floats) -> Floats:
        """[point], up to a constant."""
        whitened, log_volume = self._whitened(points)
        decay = np.exp(-np.minimum(np.abs(whitened) / _SCALE, 100.0))
        return np.log(((decay / (1.0 + decay) ** 2).prod(axis=1) * np.exp(-log_volume)).sum(axis=0))

    def towards(self, points: Floats, log_weights: Floats) -> tuple["Mixture", Bools]:
        """Each component moved towards its own weights [component, point], and whether it has arrived."""
        weights, arrived = tempered(log_weights)
        mean = weights @ points
        centred = points - mean[:, None]
        covariance = (centred * weights[..., None]).transpose(0, 2, 1) @ centred
        return Mixture(mean, covariance + _KEPT_WIDTH * self.covariance), arrived

    def _whitened(self, points: Floats) -> tuple[Floats, Floats]:
        root = np.linalg.cholesky(self.covariance)
        whitened = np.linalg.inv(root) @ (points.T - self.mean[..., None])
        return whitened, np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1, keepdims=True)


def tempered(log_weights: Floats, least_effective: float = _LEAST_EFFECTIVE) -> tuple[Floats, Bools]:
    """Each row as weights that sum to one, and whether they are the true ones.

    Weights that rest on a few draws are flattened until they rest on enough. So a proposal closes in over several
    rounds, and a search that has not converged reports a wide answer rather than a narrow wrong one.
    """
    relative = log_weights - log_weights.max(axis=1, keepdims=True)
    weights, temper = np.empty_like(relative), np.ones(len(relative))
    thin = np.ones(len(relative), dtype=bool)
    while thin.any():
        trial = np.exp(np.maximum(temper[thin, None] * relative[thin], -100.0))
        weights[thin] = trial / trial.sum(axis=1, keepdims=True)
        thin = (weights**2).sum(axis=1) > 1.0 / least_effective
        temper[thin] *= 0.5
    return weights, temper == 1.0
