"""No cell is ever more than full, and the median cell never less than empty."""

import math

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.string.gaussian import Gaussian, Line, shared_with
from lfpcore.estimators.smoother.string.terms import LEAST_CAPACITY, T
from lfpcore.kernels import kernel

_SOFTNESS = 0.004
_CLEAR_STDS = 3.0  # a bound that is this far away changes nothing
_FAR_STDS = 25.0  # beyond this, the chance of a normal's tail underflows


def within_bounds(belief: Gaussian, depth: Line) -> tuple[Gaussian, float]:
    """The belief once the `depth` of every block is known to lie within them; and the log of the chance of that."""
    bounded = belief.copied()
    return bounded, _hold_within(*bounded, *depth, depth.at(belief.mean))


@kernel
def _hold_within(mean: Floats, covariance: Floats, counted: Floats, rows: Floats, depths: Floats) -> float:
    """The bounds are on SOC, linearised where it is. On charge, they would favour a larger capacity after every gap."""
    top, bottom, capacity = 0, 0, max(mean[T.capacity], LEAST_CAPACITY)
    for block in range(len(depths)):
        top, bottom = block if depths[block] < depths[top] else top, block if depths[block] > depths[bottom] else bottom
    top_share, bottom_share = min(max(depths[top] / capacity, 0.0), 1.0), min(max(depths[bottom] / capacity, 0.0), 1.0)
    room, charge, slack = np.empty(len(mean)), np.empty(len(mean)), 2.0 * _SOFTNESS
    for term in range(len(mean)):
        room[term], charge[term] = rows[top, term], -rows[bottom, term]
    room[T.lead], room[T.capacity], charge[T.capacity] = -1.0, -top_share, bottom_share
    log_top = hold_above(mean, covariance, room, -counted[top] - top_share * capacity - slack, _SOFTNESS)
    least = counted[bottom] - (1.0 - bottom_share) * capacity - slack
    return log_top + hold_above(mean, covariance, charge, least, _SOFTNESS)


@kernel
def hold_above(mean: Floats, covariance: Floats, row: Floats, least: float, softness: float) -> float:
    """Leave the moments for `row` @ terms above `least` ± `softness`, and give the log of the chance of that."""
    shared, expected, variance = shared_with(mean, covariance, row)
    std = math.sqrt(max(variance, 0.0) + softness**2)
    margin = (expected - least) / std
    if not margin < _CLEAR_STDS:
        return 0.0
    log_density = -0.5 * (margin**2 + math.log(2.0 * math.pi))
    if margin > -_FAR_STDS:
        hazard = math.exp(log_density) / (0.5 * math.erfc(-margin / math.sqrt(2.0)))
    else:  # Laplace's continued fraction
        hazard = -margin - 1.0 / (margin + 2.0 / (margin + 3.0 / (margin + 4.0 / (margin + 5.0 / margin))))
    narrowed = min(max(hazard * (hazard + margin), 0.0), 1.0) / std**2
    for i in range(len(mean)):
        mean[i] += hazard / std * shared[i]
        for j in range(len(mean)):
            covariance[i, j] -= narrowed * shared[i] * shared[j]
    return log_density - math.log(hazard)
