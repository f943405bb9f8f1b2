"""The present slope of many short noisy series, each of which may have stepped or begun to slope at some point."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints

_FEWEST_AFTER_ONSET = 5
_RARITY = 12.0  # in units of χ²: what a step or an onset must explain before it is believed
_STEEP_RARITY = 8.0  # the same of a slope far beyond the usual, if it was there from the start
_STRAY_SIGMAS, _WILD_SIGMAS = 2.0, 3.0
_UNDETERMINED = 1e3  # times the straight line's variance: a shape with no points on one side of its corner


class Slopes(NamedTuple):
    slope: Floats  # [series]
    variance: Floats  # [series]
    step_at: Ints  # [series], the first point after a step; 0 for none


class _Shapes(NamedTuple):
    """Each shape is level + slope * ramp + jump * stair."""

    ramp: Floats  # [shape, point]
    stair: Floats  # [shape, point]
    rarity: Floats  # [shape, 1]
    always_sloped: Bools  # [shape, 1]


def present_slopes(time: Floats, values: Floats, variance: Floats, unwatched: Bools, usual_slope: float) -> Slopes:
    """`values` and `variance` are [point, series], NaN where there is no point. Shapes are averaged by their odds.

    A series cannot step down before a point that is `unwatched` [point, series]: such a fall counts as slope.
    """
    shapes = _shapes(time - time[-1])
    known = np.isfinite(values)
    values, stated = np.where(known, values, 0.0), np.where(known, 1.0 / variance, 0.0)
    freedom = np.maximum(known.sum(axis=0) - 2, 1)
    weight, series = stated, np.arange(values.shape[1])
    no_step_down = unwatched[np.argmax(shapes.stair, axis=1)] & shapes.stair.any(axis=1, keepdims=True)
    for _ in range(3):
        level, slope, jump, slope_variance, misfit = _fit(shapes, values, weight)
        steep = np.minimum(slope**2 / (usual_slope**2 + slope_variance), _STEEP_RARITY) * shapes.always_sloped
        cost = misfit + shapes.rarity + steep + np.where(no_step_down & (jump < 0.0), np.inf, 0.0)
        best = np.argmin(cost, axis=0)
        fitted = (
            level[best, series] + slope[best, series] * shapes.ramp[best].T + jump[best, series] * shapes.stair[best].T
        )
        surprise = stated * (values - fitted) ** 2
        # A series that scatters more than it claims is believed less, and a stray point less still.
        scatter = np.maximum(
            np.minimum(surprise, _WILD_SIGMAS**2 * _typical(surprise, freedom)).sum(axis=0) / freedom, 1.0
        )
        weight = stated / scatter / np.maximum(surprise / scatter / _STRAY_SIGMAS**2, 1.0)

    chance = np.exp(0.5 * (cost.min(axis=0) - cost)) * (slope_variance < _UNDETERMINED * slope_variance[0])
    chance /= np.maximum(chance.sum(axis=0), 1e-300)
    mean = (chance * slope).sum(axis=0)
    total_variance = (chance * (slope_variance + (slope - mean) ** 2)).sum(axis=0)
    return Slopes(mean, np.where(total_variance > 0, total_variance, np.nan), np.argmax(shapes.stair[best], axis=1))


def _typical(surprise: Floats, freedom: Ints) -> Floats:
    """The mean without the largest, and at least what is expected."""
    return np.maximum((surprise.sum(axis=0) - surprise.max(axis=0)) / freedom, 1.0)


def _shapes(time: Floats) -> _Shapes:
    """A straight line; that line with a step before any point; and level until any point, then sloping."""
    points = len(time)
    stairs = np.triu(np.ones((points, points)))[1:]
    onsets = np.maximum(time - time[1 : max(points - _FEWEST_AFTER_ONSET, 1), None], 0.0)
    ramp = np.concatenate([np.tile(time, (points, 1)), onsets])
    stair = np.concatenate([np.zeros((1, points)), stairs, np.zeros_like(onsets)])
    shape = np.arange(len(ramp))[:, None]
    return _Shapes(ramp, stair, np.where(shape > 0, _RARITY, 0.0), shape < points)


def _fit(shapes: _Shapes, values: Floats, weight: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Weighted least squares. Level, slope, jump, the slope's variance and χ², each [shape, series]."""
    total = weight.sum(axis=0) + 1e-12
    mean = (weight * values).sum(axis=0) / total
    weighted = weight * (values - mean)
    mean_ramp, mean_stair = shapes.ramp @ weight / total, shapes.stair @ weight / total
    # The small additions keep a shape solvable for a series that has no point on one side of its corner.
    ramp2 = shapes.ramp**2 @ weight - total * mean_ramp**2 + 1e-6 * total
    stair2 = total * mean_stair * (1.0 - mean_stair) + 1e-6 * total
    cross = (shapes.ramp * shapes.stair) @ weight - total * mean_ramp * mean_stair
    along_ramp, along_stair = shapes.ramp @ weighted, shapes.stair @ weighted
    determinant = ramp2 * stair2 - cross**2
    slope = (stair2 * along_ramp - cross * along_stair) / determinant
    jump = (ramp2 * along_stair - cross * along_ramp) / determinant
    misfit = (weighted * (values - mean)).sum(axis=0) - slope * along_ramp - jump * along_stair
    return mean - slope * mean_ramp - jump * mean_stair, slope, jump, stair2 / determinant, misfit
