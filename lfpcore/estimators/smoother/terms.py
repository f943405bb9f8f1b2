"""All that the voltage depends on besides SOC, as terms that enter linearly and can be integrated out exactly.

A term adds volts to the measurement, shifts the SOC that the curve is read at, or adds to the curve's level.
The *lasting* terms describe the cell, and are carried from day to day; the others belong to one stretch.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.model import CellModel
from lfpcore.estimators.smoother.blocks import LAGS_S
from lfpcore.estimators.smoother.curve import BLUR, HALF_GAP, Curve
from lfpcore.estimators.smoother.hysteresis import Hysteresis
from lfpcore.estimators.smoother.stretch import Stretch
from lfpcore.estimators.smoother.tune import T

_HEIGHT_KNOTS = np.linspace(0.0, 1.0, 16)
_SHIFT_KNOTS = np.array([0.0, 0.05, 0.25, 0.6, 0.8, 0.95, 1.0])  # empty and full are not misplaced, by definition
_GAP_KNOTS = np.linspace(0.1, 0.9, 5)
_WALK_STEPS = 6
_MEMORY_KNOTS = 6

_SIZES = (
    1 + len(LAGS_S),
    5,
    len(_HEIGHT_KNOTS),
    4,
    len(_SHIFT_KNOTS) - 2,
    4,
    1,
    len(_GAP_KNOTS),
    1,
    2,
    _MEMORY_KNOTS,
    _WALK_STEPS + 1,
)
(
    RESISTANCE,  # volts per C: at once, and at each lag
    RESISTANCE_SHAPE,  # its rise towards full on charge, towards empty on discharge, and in the cold
    HEIGHT,  # the curve's error in volts, by SOC
    DIFFUSION,  # how far the particles' surface runs ahead of the bulk, in SOC per C, at the two slow lags
    SHIFT,  # the curve's error in SOC, by SOC
    HYSTERESIS,  # how the gap between the branches divides into slow, quick and none that lasts into a rest
    ROUNDING,  # how far load rounds the curve
    GAP,  # the gap's error in volts, by SOC
    FIRST_BRANCH,  # which branch the stretch began on
    FIRST_RELAXATION,  # polarisation left over from before the stretch, at the two slow lags
    MEMORY,  # the curve's features wander with the history of partial cycles
    WALK,  # the count's random error
) = (slice(end - size, end) for size, end in zip(_SIZES, accumulate(_SIZES), strict=True))
LASTING, TERMS = FIRST_BRANCH.stop, WALK.stop
SHIFTING = np.r_[DIFFUSION, SHIFT, MEMORY, WALK]
OVERPOTENTIAL = np.r_[RESISTANCE, RESISTANCE_SHAPE, FIRST_RELAXATION]


@dataclass(frozen=True)
class Regressors:
    """Each is [block, term]: what one unit of a term does."""

    volts: Floats
    soc: Floats
    mix: Floats  # [shape, block, term]


def lasting_prior(model: CellModel) -> tuple[Floats, Floats]:
    """Mean [lasting] and covariance [lasting, lasting] for a cell that has not been seen yet."""
    mean, covariance = np.zeros(LASTING), np.zeros((LASTING, LASTING))

    def independent(terms: slice, centre: Floats | float, std: Floats | float) -> None:
        mean[terms] = centre
        covariance[terms, terms] = np.diag(np.ones(terms.stop - terms.start) * std**2)

    def by_soc(terms: slice, knots: Floats, std: Floats, length: float) -> None:
        covariance[terms, terms] = np.outer(std, std) * np.exp(-np.abs(knots[:, None] - knots) / length)

    # Energy cells have several times the resistance per Ah of the built-in power cell, and so do aged ones.
    borrowed_circuit = model.circuit_origin == "builtin"
    volts_per_c = _volts_per_c(model)
    total = volts_per_c.sum() * (T.rmean if borrowed_circuit else 1.0)
    independent(RESISTANCE, volts_per_c * total / volts_per_c.sum(), T.rind * total)
    covariance[RESISTANCE, RESISTANCE] += np.outer(mean[RESISTANCE], mean[RESISTANCE]) * (
        1.0 if borrowed_circuit else 0.25
    )
    independent(
        RESISTANCE_SHAPE,
        np.array([T.shm, T.shm, T.tilt, T.tilt, 0.0]) * total,
        np.array([T.shs, T.shs, T.tilts, T.tilts, 0.3]) * total,
    )
    independent(DIFFUSION, np.array([T.dif, T.dif2, T.clag, T.mid]), np.array([T.difs, T.difs2, T.clags, T.mids]))

    def borrowed(knots: Floats) -> Floats:
        inside = (knots >= model.known_soc[0]) & (knots <= model.known_soc[1])
        return np.where(inside & (model.ocv_origin != "builtin"), 1.0, T.borrow)

    by_soc(HEIGHT, _HEIGHT_KNOTS, T.height * borrowed(_HEIGHT_KNOTS), T.hlen)
    covariance[HEIGHT, HEIGHT] += T.common**2  # the voltage sensor's own error
    foreign = borrowed(_SHIFT_KNOTS[1:-1]) > 1
    shift_std = np.where(
        foreign, [T.fs0, T.fs1, T.fs2, T.fs2, T.fs3], np.array([T.shift0, T.shift, T.shift, T.shift, T.shift0])
    )
    by_soc(SHIFT, _SHIFT_KNOTS[1:-1], shift_std, 0.5)
    mean[SHIFT] = foreign * T.fsm * np.array([1, 1, 1, 1, 0])
    by_soc(GAP, _GAP_KNOTS, T.gap * borrowed(_GAP_KNOTS), 0.3)
    independent(
        HYSTERESIS,
        np.array([1.0 - T.quick - T.rest, T.quick, T.rest, T.cold]),
        np.array([T.hys, T.hys, T.hys, T.colds]),
    )
    independent(FIRST_BRANCH, 0.0, 0.8)
    independent(ROUNDING, T.blur, T.blurs)
    shares = slice(HYSTERESIS.start, HYSTERESIS.start + 3)
    covariance[shares, shares] -= T.hyssum * T.hys**2 / 3  # the shares are less certain than their sum
    return mean, covariance


def passing_std(stretch: Stretch, unseen_c_rate: Floats, model: CellModel) -> Floats:
    """Prior standard deviations [terms - lasting] of the terms that belong to one stretch; their mean is zero."""
    relaxation_v = 0.5 * _volts_per_c(model).sum() * unseen_c_rate
    walk = np.full(_WALK_STEPS, np.sqrt(stretch.walk_variance[-1] / _WALK_STEPS))
    aliasing = T.alias * np.sqrt(stretch.walk_variance[-1])
    return np.maximum(np.concatenate([relaxation_v, np.full(_MEMORY_KNOTS, T.mem), walk, [aliasing]]), 1e-6)


def walk_ramps(stretch: Stretch) -> Floats:
    """[block, step]: a random walk, straight between points that are evenly spaced in its variance."""
    share = stretch.walk_variance / max(stretch.walk_variance[-1], 1e-30)
    return np.column_stack([np.clip(_WALK_STEPS * share[:, None] - np.arange(_WALK_STEPS), 0.0, 1.0), share])


def regressors(stretch: Stretch, soc: Floats, hysteresis: Hysteresis, offset_c: float, curve: Curve) -> Regressors:
    """The terms along one SOC path."""
    volts, shift = np.zeros((2, len(soc), TERMS))
    mix = np.zeros((3, len(soc), TERMS))
    soc = np.clip(soc, 0.0, 1.0)
    c_rates = np.column_stack([stretch.c_rate, stretch.lagged_c_rate]) - offset_c * ~stretch.idle[:, None]
    loads = c_rates * stretch.resistance_factor[:, None]
    load = loads[:, 1]

    volts[:, RESISTANCE] = loads
    volts[:, RESISTANCE_SHAPE] = np.column_stack(
        [
            np.maximum(load, 0.0) * soc**4,
            np.minimum(load, 0.0) * (1.0 - soc) ** 4,
            np.maximum(load, 0.0) * (soc - 0.5),
            np.minimum(load, 0.0) * (0.5 - soc),
            load * np.log(stretch.resistance_factor),
        ]
    )
    volts[:, HEIGHT] = _hats(soc, _HEIGHT_KNOTS)
    volts[:, GAP] = _hats(soc, _GAP_KNOTS) * hysteresis.slow[:, None]
    volts[:, FIRST_RELAXATION] = np.exp(-(stretch.time_s - stretch.time_s[0])[:, None] / np.array(LAGS_S[1:]))

    colder = np.maximum(curve.measured_at_c - stretch.temperature_c, 0.0) / 25.0
    shift[:, DIFFUSION] = np.column_stack(
        [
            loads[:, 2:],
            hysteresis.slow * colder**2,
            np.tanh(loads[:, 2]) * np.interp(soc, [0.05, 0.5, 0.75, 0.95], [0, 1, 1, 0]),
        ]
    )
    shift[:, SHIFT] = _hats(soc, _SHIFT_KNOTS)[:, 1:-1]
    travelled = np.cumsum(np.abs(np.diff(stretch.counted, prepend=0.0)))
    memory_knots = np.linspace(0.0, max(travelled[-1], T.memlen * _MEMORY_KNOTS), _MEMORY_KNOTS)
    shift[:, MEMORY] = _hats(travelled, memory_knots) * np.interp(soc, [0.05, 0.25, 0.8, 0.95], [0, 1, 1, 0])[:, None]
    shift[:, WALK] = walk_ramps(stretch)

    # A slow test's own current widens its branches by a polarisation that any current has and no rest keeps.
    flowing = np.tanh(c_rates[:, 2] / T.sat)
    mix[HALF_GAP][:, HYSTERESIS] = np.column_stack(
        [hysteresis.slow, hysteresis.quick, flowing, hysteresis.slow * colder]
    )
    mix[HALF_GAP][:, FIRST_BRANCH] = hysteresis.doubt[:, None]
    mix[BLUR][:, ROUNDING] = np.tanh(np.abs(loads[:, 2:3]) / T.blurc)
    return Regressors(volts, shift, mix)


def _volts_per_c(model: CellModel) -> Floats:
    """The model's circuit, with each RC pair shared between the nearest lags."""
    circuit = model.circuit
    shares = _hats(np.log([circuit.tau1_s, circuit.tau2_s]), np.log([3.0, *LAGS_S]))
    ohms = np.array([circuit.r1_ohm, circuit.r2_ohm]) @ shares
    ohms[0] += circuit.r0_ohm
    return ohms * model.capacity_ah


def _hats(x: Floats, knots: Floats) -> Floats:
    """[x, knot]: the weights of linear interpolation."""
    position = np.interp(x, knots, np.arange(len(knots)))
    return np.maximum(0.0, 1.0 - np.abs(position[:, None] - np.arange(len(knots))))
