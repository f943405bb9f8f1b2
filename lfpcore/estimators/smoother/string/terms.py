"""The linear terms: the ways in which a real cell departs from its model.

They are never searched. Given a path they enter the voltage linearly, so they are integrated out exactly.
The *lasting* ones are carried from day to day; the *passing* ones belong to one stretch.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.signals import LAGS_S
from lfpcore.estimators.smoother.string.curve import BLUR, HALF_GAP, Curve
from lfpcore.estimators.smoother.string.hysteresis import Hysteresis
from lfpcore.estimators.smoother.string.stretch import Stretch

HEIGHT_KNOTS = np.linspace(0.0, 1.0, 16)
SHIFT_KNOTS = np.array([0.0, 0.05, 0.25, 0.6, 0.8, 0.95, 1.0])  # empty and full are not misplaced, by definition
GAP_KNOTS = np.linspace(0.1, 0.9, 5)
MEMORY_KNOTS = 6
WALK_STEPS = 6

_MEMORY_TRAVEL = 0.4  # of SOC, between its knots
_FLOWING_C = 0.03  # about the current of a slow test
_ROUNDING_C = 0.3

_SIZES = (
    *(1 + len(LAGS_S), 5, len(HEIGHT_KNOTS), len(LAGS_S) + 2, len(SHIFT_KNOTS) - 2, 4, 1, len(GAP_KNOTS), 1),
    *(len(LAGS_S) - 1, MEMORY_KNOTS, WALK_STEPS + 1),
)
(
    RESISTANCE,  # volts per C: at once, and at each lag
    RESISTANCE_SHAPE,  # its rise at the end of a charge and of a discharge, along each, and in the cold
    HEIGHT,  # the curve's error in volts, by SOC
    DIFFUSION,  # how far the particles' surface leads the bulk, in SOC: at each lag, in the cold, at mid-range
    SHIFT,  # the curve's error in SOC, by SOC
    HYSTERESIS,  # the shares of the branches' gap that are slow, quick and gone at rest; and its growth in the cold
    ROUNDING,  # how far load rounds the curve
    GAP,  # the gap's error in volts, by SOC
    FIRST_BRANCH,  # which branch the stretch began on
    FIRST_RELAXATION,  # polarisation left over from before the stretch, at the slow lags
    MEMORY,  # the curve's features wander with the history of partial cycles
    WALK,  # the count's error: a random walk, and a bias from sampling a periodic load
) = (slice(end - size, end) for size, end in zip(_SIZES, accumulate(_SIZES), strict=True))
LASTING, TERMS = FIRST_BRANCH.stop, WALK.stop
SHIFTING = np.r_[DIFFUSION, SHIFT, MEMORY, WALK]
OVERPOTENTIAL = np.r_[RESISTANCE, RESISTANCE_SHAPE, FIRST_RELAXATION]


@dataclass(frozen=True)
class Regressors:
    """What one unit of each term does."""

    volts: Floats  # [block, term]
    soc: Floats  # [block, term]
    mix: Floats  # [shape, block, term]


def regressors(stretch: Stretch, soc: Floats, hysteresis: Hysteresis, offset_c: float, curve: Curve) -> Regressors:
    """The terms along one SOC path."""
    soc = np.clip(soc, 0.0, 1.0)
    c_rates = np.column_stack([stretch.c_rate, stretch.lagged_c_rate]) - offset_c * ~stretch.idle[:, None]
    loads = c_rates * stretch.resistance_factor[:, None]
    cold = curve.coldness(stretch.temperature_c)

    mix = np.zeros((3, len(soc), TERMS))
    # A slow test's own current widens its branches by a polarisation that any current has and no rest keeps.
    flowing = np.tanh(c_rates[:, 2] / _FLOWING_C)
    mix[HALF_GAP][:, HYSTERESIS] = np.column_stack([hysteresis.slow, hysteresis.quick, flowing, hysteresis.slow * cold])
    mix[HALF_GAP][:, FIRST_BRANCH] = hysteresis.doubt[:, None]
    mix[BLUR][:, ROUNDING] = np.tanh(np.abs(loads[:, 2:3]) / _ROUNDING_C)
    return Regressors(
        _in_volts(stretch, soc, loads, hysteresis.slow), _in_soc(stretch, soc, loads, hysteresis.slow * cold**2), mix
    )


def walk_ramps(stretch: Stretch) -> Floats:
    """[block, WALK]: a random walk, straight between points that are evenly spaced in its variance; then the bias."""
    share = stretch.walk_variance / max(stretch.walk_variance[-1], 1e-30)
    return np.column_stack([np.clip(WALK_STEPS * share[:, None] - np.arange(WALK_STEPS), 0.0, 1.0), share])


def hats(x: Floats, knots: Floats) -> Floats:
    """[x, knot]: the weights of linear interpolation."""
    position = np.interp(x, knots, np.arange(len(knots)))
    return np.maximum(0.0, 1.0 - np.abs(position[:, None] - np.arange(len(knots))))


def _in_volts(stretch: Stretch, soc: Floats, loads: Floats, branch: Floats) -> Floats:
    volts = np.zeros((len(soc), TERMS))
    charge, discharge = np.maximum(loads[:, 1], 0.0), np.minimum(loads[:, 1], 0.0)
    volts[:, RESISTANCE] = loads
    volts[:, RESISTANCE_SHAPE] = np.column_stack(
        [
            charge * soc**4,
            discharge * (1.0 - soc) ** 4,
            charge * (soc - 0.5),
            discharge * (0.5 - soc),
            loads[:, 1] * np.log(stretch.resistance_factor),
        ]
    )
    volts[:, HEIGHT] = hats(soc, HEIGHT_KNOTS)
    volts[:, GAP] = hats(soc, GAP_KNOTS) * branch[:, None]
    volts[:, FIRST_RELAXATION] = np.exp(-(stretch.time_s - stretch.time_s[0])[:, None] / np.array(LAGS_S[1:]))
    return volts


def _in_soc(stretch: Stretch, soc: Floats, loads: Floats, cold_branch: Floats) -> Floats:
    shift = np.zeros((len(soc), TERMS))
    around_the_step = np.interp(soc, [0.05, 0.5, 0.75, 0.95], [0, 1, 1, 0])
    shift[:, DIFFUSION] = np.column_stack([loads[:, 1:], cold_branch, np.tanh(loads[:, 2]) * around_the_step])
    shift[:, SHIFT] = hats(soc, SHIFT_KNOTS)[:, 1:-1]

    between_the_knees = np.interp(soc, [0.05, 0.25, 0.8, 0.95], [0, 1, 1, 0])
    travelled = np.cumsum(np.abs(np.diff(stretch.counted, prepend=0.0)))
    knots = np.linspace(0.0, max(travelled[-1], _MEMORY_TRAVEL * MEMORY_KNOTS), MEMORY_KNOTS)
    shift[:, MEMORY] = hats(travelled, knots) * between_the_knees[:, None]
    shift[:, WALK] = walk_ramps(stretch)
    return shift
