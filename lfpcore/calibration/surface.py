"""Smooth corrections to a curve over SOC and hysteresis, which fade to nothing away from the data."""

import numpy as np
from scipy import sparse

from lfpcore.arrays import Floats
from lfpcore.cell.ocv import SOC_GRID

# A point apart in mid range and closer at the knees.
_KNOTS = np.unique(np.concatenate([np.linspace(0.0, 1.0, 101), SOC_GRID[:13], SOC_GRID[-13:]]).round(6))

_WIDE_V, _WIDE_SOC = 0.02, 0.3  # makes of LFP cell differ by this much in level,
_LOCAL_V, _LOCAL_SOC = 0.01, 0.04  # by this much in where their steps lie,
_KNEE_SOC, _KNEE_V = 0.015, 0.05  # and by the lesser of these in where their knees lie.
_OUTLIER_STDS, _REWEIGHTINGS = 2.5, 6


def hats(position: Floats, knots: Floats) -> sparse.csr_array:
    """[sample, knot]: the weights of linear interpolation."""
    place = np.interp(position, knots, np.arange(len(knots)))
    left = np.minimum(place.astype(np.int64), len(knots) - 2)
    weights = np.column_stack([left + 1 - place, place - left]).ravel()
    columns = np.column_stack([left, left + 1]).ravel()
    return sparse.csr_array((weights, columns, 2 * np.arange(len(place) + 1)), shape=(len(place), len(knots)))


def correction(
    curves_v: Floats, soc: Floats, state: Floats, residual_v: Floats, noise_v: Floats | float, evidence: Floats
) -> Floats:
    """What to add to curves_v[level, soc], whose levels of hysteresis run evenly from -1 to +1.

    It is the mean of a Gaussian process, reweighted so that a misplaced pass cannot bend it. Samples close together
    share their errors, so each has only a share of `evidence`, in which 1 is a pass over one point of SOC.
    """
    levels = np.linspace(-1.0, 1.0, len(curves_v))
    by_soc, by_level = hats(soc, _KNOTS), hats(state, levels).toarray()
    design = sparse.hstack([by_soc * share[:, None] for share in by_level.T]).tocsr()
    prior, left_v = _prior(curves_v, levels), np.zeros(len(soc))
    for _ in range(_REWEIGHTINGS):
        weighted = design.T * (evidence / (noise_v**2 + (left_v / _OUTLIER_STDS) ** 2))
        knots_v = np.linalg.solve(prior @ (weighted @ design) + np.eye(len(prior)), prior @ (weighted @ residual_v))
        left_v = residual_v - design @ knots_v
    return knots_v.reshape(len(levels), -1) @ hats(SOC_GRID, _KNOTS).toarray().T


def _prior(curves_v: Floats, levels: Floats) -> Floats:
    def alike(points: Floats, reach: float) -> Floats:
        distance = np.sqrt(3.0) * np.abs(points[:, None] - points) / reach
        return (1.0 + distance) * np.exp(-distance)  # Matérn 3/2: smooth, yet able to follow a step

    slope_v = np.interp(_KNOTS, SOC_GRID, np.gradient(curves_v.mean(axis=0), SOC_GRID))
    local_v = np.hypot(_LOCAL_V, np.minimum(_KNEE_SOC * slope_v, _KNEE_V))
    over_soc = _WIDE_V**2 * alike(_KNOTS, _WIDE_SOC) + np.outer(local_v, local_v) * alike(_KNOTS, _LOCAL_SOC)
    return np.kron(alike(levels, 2.0), over_soc)
