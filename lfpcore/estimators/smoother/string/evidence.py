"""How well each SOC path explains a stretch's voltage.

The terms are linearised along one path, the best so far, so all paths share one covariance: judging a thousand
of them takes one table look-up and one matrix product.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.string import terms
from lfpcore.estimators.smoother.string.anchors import Bounds, bounds_of
from lfpcore.estimators.smoother.string.curve import MIDDLE, Curve
from lfpcore.estimators.smoother.string.hysteresis import Hysteresis, hysteresis_along
from lfpcore.estimators.smoother.string.noise import Doubt, Misfit, Noise, noise_of, whiten
from lfpcore.estimators.smoother.string.stretch import OFFSET, Stretch
from lfpcore.kernels import kernel

_CHARGING_C = 0.005


@dataclass(frozen=True)
class Setting:
    """All that the fit of one stretch takes as given."""

    stretch: Stretch
    curve: Curve
    first_branch: Floats  # as hysteresis.UNKNOWN_BRANCH
    hysteresis_span: float
    doubt: Doubt


class Reading(NamedTuple):
    """What a path is compared with; arrays are [block]."""

    target: Floats  # the measured level, with the linear part of the terms that do not shift SOC added back
    slope: Floats  # of the level, along the best path
    mix: Floats  # [block, shape]
    ceiling: Floats  # the highest level that a full cell must still show


@dataclass(frozen=True)
class Evidence:
    curve: Curve
    reading: Reading
    bounds: Bounds
    noise: Noise
    hysteresis: Hysteresis
    shifts: Floats  # [block, shifting term], in SOC
    design: Floats  # [block, term], whitened
    sensitivity: Floats  # [block, unknown], whitened
    overpotential_v: Floats  # [block]

    def misfit(self, paths: Floats, values: Floats) -> Floats:
        """Whitened residuals [block, draw] of paths [block, draw], whose terms are near values [draw, term]."""
        residuals = residuals_of(paths, self.shifts @ values[:, terms.SHIFTING].T, self.reading, self.curve.shapes)
        whiten(residuals, self.noise)
        return residuals


def evidence_along(setting: Setting, unknowns: Floats, values: Floats, is_near: bool) -> Evidence:
    """Linearised at one draw of the unknowns and the terms' `values`. Only a near one can tell what is an outlier."""
    stretch, curve = setting.stretch, setting.curve
    path = stretch.paths(unknowns[None])[:, 0]
    hysteresis = hysteresis_along(path, setting.first_branch, setting.hysteresis_span)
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
    residual = (level - np.minimum(expected, ceiling)) * (read & is_near)
    volts_per_c = float(np.abs(values[terms.RESISTANCE]).sum())
    noise = noise_of(stretch, curve, Misfit(path, residual, slope, compression, read), volts_per_c, setting.doubt)

    vertical = compression[:, None] * effect.volts + np.einsum("bs,sbt->bt", curve.shapes_at(apparent_soc), effect.mix)
    design, sensitivity = vertical + slope[:, None] * effect.soc, slope[:, None] * stretch.sensitivity(unknowns)
    whiten(design, noise)
    whiten(sensitivity, noise)
    return Evidence(
        curve=curve,
        reading=Reading(level + vertical @ values, slope, mix, ceiling),
        bounds=bounds_of(stretch, curve, effect.volts[:, terms.RESISTANCE] @ values[terms.RESISTANCE]),
        noise=noise,
        hysteresis=hysteresis,
        shifts=effect.soc[:, terms.SHIFTING],
        design=design,
        sensitivity=sensitivity,
        overpotential_v=effect.volts[:, terms.OVERPOTENTIAL] @ values[terms.OVERPOTENTIAL],
    )


@kernel
def residuals_of(paths: Floats, shifts: Floats, reading: Reading, shapes: Floats) -> Floats:
    """[block, draw]. The curve is read at the shifted SOC; the shift's linear part is left to the regression."""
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
            below = np.uint32(position)  # unsigned, so that numba does not check for a negative index
            expected = level[below] + (position - below) * (level[below + np.uint32(1)] - level[below])
            residuals[block, draw] = target - expected + slope * shifts[block, draw]
    return residuals
