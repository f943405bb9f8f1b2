"""How well each SOC path explains a stretch's voltage, with every linear term integrated out.

The terms are linearised along one path, the best so far, so all paths share one covariance: judging a thousand
of them takes one table look-up and one matrix product.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother import terms
from lfpcore.estimators.smoother.curve import STEEPEST_V, Curve
from lfpcore.estimators.smoother.hysteresis import Hysteresis
from lfpcore.estimators.smoother.stretch import OFFSET, Stretch
from lfpcore.estimators.smoother.tune import T
from lfpcore.kernels import kernel

_OVERSHOOT_STD = 0.005  # how far past empty or full a path may stray
_CHARGING_C = 0.005
_UNSEEN_C_RATE = 0.25  # what may be flowing while the current is not logged


class Noise(NamedTuple):
    """A Kalman filter of the misfit that lingers from block to block. Its innovations are independent."""

    kept: Floats  # [block]
    gain: Floats  # [block]
    per_std: Floats  # [block], one over the innovation's standard deviation; 0 without a reading


class Reading(NamedTuple):
    """What a path is compared with; arrays are [block]."""

    target: Floats  # the measured level, with the terms' linear part added back
    shift: Floats  # from a path's SOC to where the curve is read
    walk: Floats  # from a path's SOC to the true one
    hysteresis: Floats
    ceiling: Floats  # the highest level that a full cell must still show


@dataclass(frozen=True)
class Evidence:
    reading: Reading
    noise: Noise
    curve: Curve
    design: Floats  # [block, term], whitened
    overpotential_v: Floats  # [block]

    def misfit(self, paths: Floats) -> tuple[Floats, Floats]:
        """Whitened residuals [block, draw], and each path's cost [draw] for leaving 0..1."""
        residuals, overshoot = _residuals(paths, self.reading, self.curve.middle, self.curve.half_gap)
        _whiten(residuals, self.noise)
        return residuals, (overshoot / _OVERSHOOT_STD) ** 2


def evidence_along(
    stretch: Stretch, curve: Curve, hysteresis: Hysteresis, unknowns: Floats, values: Floats, robust: bool
) -> Evidence:
    """Linearised at one draw of the unknowns and of the terms' `values`."""
    path = stretch.paths(unknowns[None])[:, 0]
    walk = terms.walk_ramps(stretch) @ values[terms.WALK]
    effect = terms.regressors(stretch, path + walk, hysteresis, unknowns[OFFSET], curve)
    shift = effect.soc @ values
    read = ~np.isnan(stretch.voltage_v)
    open_circuit_v = np.where(read, stretch.voltage_v, 0.0) - effect.volts @ values
    level = curve.level(open_circuit_v)

    # Once the charge stops, a full cell sinks to the plateau's voltage: a low reading then does not deny "full".
    plateau_top = curve.plateau_top(hysteresis.slow)
    charging = stretch.c_rate - unknowns[OFFSET] > _CHARGING_C
    ceiling = np.where(charging, np.inf, np.maximum(level - effect.level @ values, plateau_top))
    expected = curve.at(path + shift, hysteresis.slow)
    slope = curve.slope(path + shift, hysteresis.slow) * (expected <= ceiling + 1e-3)

    design = curve.compression(open_circuit_v)[:, None] * effect.volts + slope[:, None] * effect.soc + effect.level
    residual = level - effect.level @ values - np.minimum(expected, ceiling)
    on_knee = curve.compression(open_circuit_v) < 0.3
    noise = _noise(stretch, path, values, read, residual * (robust & ~on_knee))
    reading = Reading(level + (design - effect.level) @ values, shift, walk, hysteresis.slow, ceiling)
    _whiten(design, noise)
    overpotential_v = effect.volts[:, terms.OVERPOTENTIAL] @ values[terms.OVERPOTENTIAL]
    return Evidence(reading, noise, curve, design, overpotential_v)


def _noise(stretch: Stretch, path: Floats, values: Floats, read: np.ndarray, residual: Floats) -> Noise:
    """Misfit grows with the load, and is renewed as SOC moves rather than with each sample."""
    c_rates = np.abs(np.column_stack([stretch.c_rate, stretch.lagged_c_rate]))
    load_v = np.abs(values[terms.RESISTANCE]).sum() * stretch.resistance_factor * c_rates.mean(axis=1)
    unseen_v = np.abs(values[terms.RESISTANCE]).sum() * _UNSEEN_C_RATE * ~stretch.current_known
    moved, waited_h = np.abs(np.diff(path, prepend=path[0])), np.diff(stretch.time_s, prepend=-np.inf) / 3600.0
    kept = np.exp(-moved / T.nlen - waited_h / T.ntime)
    lingering = (T.n0**2 + (T.nload * load_v) ** 2) * (1.0 - kept**2)
    passing = np.where(read, T.w0**2 + (T.wload * load_v) ** 2 + unseen_v**2, 1e12)
    return _filter_gains(kept, lingering, passing, residual * read, T.freedom)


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
def _residuals(paths: Floats, reading: Reading, middle: Floats, half_gap: Floats) -> tuple[Floats, Floats]:
    residuals, overshoot = np.empty(paths.shape), np.zeros(paths.shape[1])
    last = len(middle) - 1
    for block in range(len(paths)):
        target, shift, walk = reading.target[block], reading.shift[block], reading.walk[block]
        hysteresis, ceiling = reading.hysteresis[block], reading.ceiling[block]
        for draw in range(paths.shape[1]):
            soc = paths[block, draw]
            overshoot[draw] = max(overshoot[draw], abs(soc + walk - 0.5) - 0.5)
            inside = min(max(soc + shift, 0.0), 1.0)
            knot = min(int(inside * last), last - 1)
            below = middle[knot] + hysteresis * half_gap[knot]
            above = middle[knot + 1] + hysteresis * half_gap[knot + 1]
            level = below + (inside * last - knot) * (above - below) + STEEPEST_V * (soc + shift - inside)
            residuals[block, draw] = target - min(level, ceiling)
    return residuals, overshoot
