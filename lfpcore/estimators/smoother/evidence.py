"""How well each SOC path explains a stretch's voltage, with every linear term integrated out.

The terms are linearised along one path, the best so far, so all paths share one covariance: judging a thousand
of them takes one table look-up and one matrix product.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother import terms
from lfpcore.estimators.smoother.anchors import Bounds, bounds_of
from lfpcore.estimators.smoother.curve import MIDDLE, Curve
from lfpcore.estimators.smoother.hysteresis import Hysteresis
from lfpcore.estimators.smoother.stretch import OFFSET, Stretch
from lfpcore.estimators.smoother.tune import T
from lfpcore.kernels import kernel

_BOUNDS_FREEDOM = 30.0
_CHARGING_C = 0.005
_UNSEEN_C_RATE = 0.25  # what may be flowing while the current is not logged


class Noise(NamedTuple):
    """A Kalman filter of the misfit that lingers from block to block. Its innovations are independent."""

    kept: Floats  # [block]
    gain: Floats  # [block]
    per_std: Floats  # [block], one over the innovation's standard deviation; 0 without a reading


class Reading(NamedTuple):
    """What a path is compared with; arrays are [block]."""

    target: Floats  # the measured level, with the linear part of the terms that do not shift SOC added back
    slope: Floats  # of the level, along the best path
    mix: Floats  # [block, shape]
    ceiling: Floats  # the highest level that a full cell must still show


@dataclass(frozen=True)
class Evidence:
    stretch: Stretch
    curve: Curve
    reading: Reading
    bounds: Bounds
    noise: Noise
    shifts: Floats  # [block, shifting term], in SOC
    design: Floats  # [block, term], whitened
    sensitivity: Floats  # [block, unknown], whitened
    overpotential_v: Floats  # [block]

    def misfit(self, paths: Floats, values: Floats) -> Floats:
        """Whitened residuals [block, draw] of paths [block, draw], whose terms are near values [draw, term]."""
        shifts = self.shifts @ values[:, terms.SHIFTING].T
        residuals = _residuals(paths, shifts, self.reading, self.curve.shapes)
        _whiten(residuals, self.noise)
        return residuals

    def trespass(self, paths: Floats) -> Floats:
        """The cost [draw] of leaving the bounds. Its tail is heavy, since even an anchor can be a bad reading."""
        return _BOUNDS_FREEDOM * np.log1p(_furthest_out(paths, self.bounds) ** 2 / _BOUNDS_FREEDOM)


def evidence_along(
    stretch: Stretch, curve: Curve, hysteresis: Hysteresis, unknowns: Floats, values: Floats, robust: bool, seen: float
) -> Evidence:
    """Linearised at one draw of the unknowns and of the terms' `values`."""
    path = stretch.paths(unknowns[None])[:, 0]
    walk = terms.walk_ramps(stretch) @ values[terms.WALK]
    effect = terms.regressors(stretch, path + walk, hysteresis, unknowns[OFFSET], curve)
    apparent_soc = path + effect.soc @ values
    read = ~np.isnan(stretch.voltage_v)
    open_circuit_v = np.where(read, stretch.voltage_v, 0.0) - effect.volts @ values
    level, compression = curve.level(open_circuit_v), curve.compression(open_circuit_v)
    mix = np.ascontiguousarray((effect.mix @ values).T)
    mix[:, MIDDLE] = 1.0

    # Once the charge stops, a full cell sinks to the plateau's voltage: a low reading then does not deny "full".
    charging = stretch.c_rate - unknowns[OFFSET] > _CHARGING_C
    ceiling = np.where(charging, np.inf, np.maximum(level, curve.plateau_top(mix)))
    expected = curve.at(apparent_soc, mix)
    slope = curve.slope(apparent_soc, mix) * (expected <= ceiling + 1e-3)

    vertical = compression[:, None] * effect.volts + np.einsum("bs,sbt->bt", curve.shapes_at(apparent_soc), effect.mix)
    design, sensitivity = vertical + slope[:, None] * effect.soc, slope[:, None] * stretch.sensitivity(unknowns)
    residual = (level - np.minimum(expected, ceiling)) * robust
    noise = _noise(
        stretch, curve, path, values, read, residual, slope, 1.0 + T.seen * seen * (compression > 0.5), compression
    )
    _whiten(design, noise)
    _whiten(sensitivity, noise)
    ohmic_v = effect.volts[:, terms.RESISTANCE] @ values[terms.RESISTANCE]
    return Evidence(
        stretch,
        curve,
        Reading(level + vertical @ values, slope, mix, ceiling),
        bounds_of(stretch, curve, ohmic_v),
        noise,
        effect.soc[:, terms.SHIFTING],
        design,
        sensitivity,
        overpotential_v=effect.volts[:, terms.OVERPOTENTIAL] @ values[terms.OVERPOTENTIAL],
    )


def _noise(
    stretch: Stretch,
    curve: Curve,
    path: Floats,
    values: Floats,
    read: np.ndarray,
    residual: Floats,
    slope: Floats,
    repeats: Floats,
    compression: Floats,
) -> Noise:
    """Misfit grows with the load, and is renewed as SOC moves rather than with each sample."""
    c_rates = np.abs(np.column_stack([stretch.c_rate, stretch.lagged_c_rate]))
    load_v = np.abs(values[terms.RESISTANCE]).sum() * stretch.resistance_factor * c_rates.mean(axis=1)
    unseen_v = np.abs(values[terms.RESISTANCE]).sum() * _UNSEEN_C_RATE * ~stretch.current_known
    load_v = load_v * (1.0 + T.nknee * (1.0 - compression))
    load_v = load_v * (1.0 + T.nsteady * T.steady)
    moved, waited_h = np.abs(np.diff(path, prepend=path[0])), np.diff(stretch.time_s, prepend=-np.inf) / 3600.0
    kept = np.exp(-moved / T.nlen - waited_h / T.ntime)
    other_temperature_v = T.ntemp * (stretch.temperature_c - curve.measured_at_c)
    lingering = (T.n0**2 + (T.nload * load_v) ** 2 + other_temperature_v**2 + (T.nslope * slope) ** 2) * (1.0 - kept**2)
    passing = np.where(read, T.w0**2 + (T.wload * load_v) ** 2 + unseen_v**2, 1e12)
    # Where the model fits worse than it usually does, it is trusted that much less.
    innovations = (residual * read)[:, None]
    _whiten(innovations, _filter_gains(kept, lingering, passing, np.zeros(len(kept)), T.freedom))
    scale = max(1.0, T.adapt * float(np.minimum(innovations**2, 25.0).sum()) / max(read.sum(), 10))
    return _filter_gains(kept, scale * repeats * lingering, scale * passing, residual * read, T.freedom)


@kernel
def _filter_gains(kept: Floats, lingering: Floats, passing: Floats, residual: Floats, freedom: float) -> Noise:
    """Student's t by reweighting: where the best path's innovation is large, the noise is taken to be large."""
    gain, per_std = np.empty(len(kept)), np.empty(len(kept))
    misfit, variance = 0.0, 0.0
    for block in range(len(kept)):
        misfit *= kept[block]
        variance *= kept[block] ** 2
        innovation = residual[block] - misfit
        usual = variance + lingering[block] + passing[block]
        inflation = max(1.0, (freedom + innovation**2 / usual) / (freedom + 1.0))
        variance += lingering[block] * inflation
        total = variance + passing[block] * inflation
        gain[block], per_std[block] = variance / total, 1.0 / np.sqrt(total)
        misfit += gain[block] * innovation
        variance *= 1.0 - gain[block]
    return Noise(kept, gain, per_std)


@kernel
def _whiten(columns: Floats, noise: Noise) -> None:
    misfit = np.zeros(columns.shape[1])
    for block in range(len(columns)):
        kept, gain, per_std = noise.kept[block], noise.gain[block], noise.per_std[block]
        for column in range(len(misfit)):
            innovation = columns[block, column] - kept * misfit[column]
            misfit[column] = kept * misfit[column] + gain * innovation
            columns[block, column] = innovation * per_std


@kernel
def _residuals(paths: Floats, shifts: Floats, reading: Reading, shapes: Floats) -> Floats:
    residuals, level = np.empty(paths.shape), np.empty(len(shapes) + 1)
    last = len(shapes) - 1
    for block in range(len(paths)):
        target, slope, ceiling = reading.target[block], reading.slope[block], reading.ceiling[block]
        mix = reading.mix[block]
        for knot in range(len(shapes)):
            level[knot] = min(mix[0] * shapes[knot, 0] + mix[1] * shapes[knot, 1] + mix[2] * shapes[knot, 2], ceiling)
        level[last + 1] = level[last]
        for draw in range(paths.shape[1]):
            position = min(max(paths[block, draw] + shifts[block, draw], 0.0), 1.0) * last
            knot = np.uint32(position)
            expected = level[knot] + (position - knot) * (level[knot + np.uint32(1)] - level[knot])
            residuals[block, draw] = target - expected + slope * shifts[block, draw]
    return residuals


@kernel
def _furthest_out(paths: Floats, bounds: Bounds) -> Floats:
    furthest = np.zeros(paths.shape[1])
    for block in range(len(paths)):
        lowest, highest, per_std = bounds.lowest[block], bounds.highest[block], bounds.per_std[block]
        for draw in range(len(furthest)):
            soc = paths[block, draw]
            furthest[draw] = max(furthest[draw], max(lowest - soc, soc - highest) * per_std)
    return furthest
