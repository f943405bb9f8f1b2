"""Gaussian beliefs about the terms, and the few operations on them."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from lfpcore.arrays import Floats, Ints
from lfpcore.estimators.smoother.matrices import add_moments
from lfpcore.kernels import kernel


class Line(NamedTuple):
    """A quantity at some moments, as `constant` + `rows` @ terms."""

    constant: Floats  # [moment]
    rows: Floats  # [moment, term]

    def at(self, values: Floats) -> Floats:
        return self.constant + self.rows @ values

    def part(self, terms: Ints) -> "Line":
        """In the only terms that it depends on."""
        return Line(self.constant, self.rows.take(terms, axis=1))


class Gaussian(NamedTuple):
    mean: Floats
    covariance: Floats

    def std(self, row: Floats) -> float:
        """Of one combination of the terms."""
        return sqrt(max(float(row @ self.covariance @ row), 0.0))

    def part(self, terms: Ints) -> "Gaussian":
        return Gaussian(self.mean[terms], self.covariance.take(terms, axis=0).take(terms, axis=1))

    def plus(self, shift: Floats | float, directions: Floats) -> "Gaussian":
        """Shifted, and widened by an independent standard normal along each of [direction, term]."""
        covariance = self.covariance + directions.T @ directions if len(directions) else self.covariance
        return Gaussian(self.mean + shift, covariance)

    def given(self, observed: Line) -> tuple["Gaussian", float]:
        """Once `observed` is known to be standard normal noise; and the log of the likelihood of that."""
        belief = self.copied()
        return belief, _observe(*belief, observed.constant, np.ascontiguousarray(observed.rows))

    def copied(self) -> "Gaussian":
        return Gaussian(self.mean.copy(), self.covariance.copy())


def strain(observed: Line, posterior: Gaussian, terms: Ints) -> float:
    """The largest score test, as a χ², of whether `observed` wants one of some terms moved beyond its prior."""
    moved = observed.rows[:, terms].T
    score, shared = moved @ observed.at(posterior.mean), moved @ observed.rows
    information = np.vecdot(moved, moved) - np.vecdot(shared @ posterior.covariance, shared)
    return float((score**2 / np.maximum(information, 1e-9)).max())


def log_bayes_factor(observed: Line, posterior: Gaussian, shift: Floats, directions: Floats) -> float:
    """How much likelier `observed` would be, had the prior behind `posterior` been shifted and widened."""
    moved = np.vstack([shift, directions]) @ observed.rows.T
    score, shared = -moved @ observed.at(posterior.mean), moved @ observed.rows
    information = moved @ moved.T - shared @ posterior.covariance @ shared.T
    factor, log_volume = cholesky(information[1:, 1:] + np.eye(len(directions)))
    pull = dtrtrs(factor, score[1:] - information[1:, 0], lower=1)[0]
    return float(score[0] - 0.5 * information[0, 0] + 0.5 * pull @ pull) - log_volume


def merged(parts: Sequence[Gaussian], weights: Sequence[float], spread_weights: Sequence[float]) -> Gaussian:
    """The mean of a mixture, and the second moments about it under weights of their own."""
    if len(parts) == 1:
        return parts[0]
    mean, covariance = np.dot(weights, [part.mean for part in parts]) / sum(weights), np.zeros_like(parts[0].covariance)
    for part, weight in zip(parts, spread_weights, strict=True):
        add_moments(covariance, weight / sum(spread_weights), part.covariance, part.mean - mean)
    return Gaussian(mean, covariance)


def stacked(*lines: Line) -> Line:
    return Line(*map(np.concatenate, zip(*lines, strict=True)))


def cholesky(matrix: Floats) -> tuple[Floats, float]:
    """The lower factor, and the log of its determinant."""
    for loading in (0.0, 1e-9, 1e-6, 1e-3):  # rounding may leave a nearly singular matrix a little indefinite
        factor, failed = dpotrf(matrix + np.diag(loading * np.abs(matrix.diagonal())) if loading else matrix.T, lower=1)
        if not failed:
            return factor, float(np.log(factor.diagonal()).sum())
    raise np.linalg.LinAlgError("the smoother's covariance is not positive definite")


@kernel
def shared_with(mean: Floats, covariance: Floats, row: Floats) -> tuple[Floats, float, float]:
    """Of `row` @ terms: its covariance with each term, its mean and its variance."""
    shared, expected, variance = np.zeros(len(mean)), 0.0, 0.0
    for i in range(len(mean)):
        if row[i] != 0.0:
            for j in range(len(mean)):
                shared[j] += row[i] * covariance[i, j]
    for i in range(len(mean)):
        expected, variance = expected + row[i] * mean[i], variance + row[i] * shared[i]
    return shared, expected, variance


@kernel
def _observe(mean: Floats, covariance: Floats, constant: Floats, rows: Floats) -> float:
    """Kalman's update in place, by one observation after another."""
    log_likelihood = 0.0
    for moment in range(len(rows)):
        shared, expected, variance = shared_with(mean, covariance, rows[moment])
        innovation, total = constant[moment] + expected, 1.0 + variance
        log_likelihood -= 0.5 * (innovation**2 / total + np.log(total))
        for i in range(len(mean)):
            gain = shared[i] / total
            mean[i] -= gain * innovation
            for j in range(len(mean)):
                covariance[i, j] -= gain * shared[j]
    return log_likelihood
