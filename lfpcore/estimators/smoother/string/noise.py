"""The misfit that no term explains. It lingers, so evidence is counted by the SOC travelled and not by the sample."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.smoother.string.curve import Curve
from lfpcore.estimators.smoother.string.stretch import Stretch
from lfpcore.kernels import kernel

# The part that lingers, and how far SOC must move or how long the string must rest to renew it.
_LINGERING_V, _BORROWED_LINGERING_V = 0.0022, 0.0035  # another cell's minor loops have another shape
_LINGERING_LOAD_SHARE = 0.08
_LINGERING_V_PER_K = 0.0002  # the entropic coefficient, which the curve leaves out
_LINGERING_SOC = 0.005
_RENEWED_BY_SOC, _RENEWED_BY_H = 0.06, 3.0
# The part that is new in each block.
_FRESH_V = 0.0005
_FRESH_LOAD_SHARE = 0.04

_MORE_ON_A_KNEE = 0.5  # resistance rises there in ways that no term follows
_UNSEEN_C_RATE = 0.25  # what may be flowing while the current is not logged
_MOST_REPEATS = 10.0
_FREEDOM = 4.0  # of Student's t
_CAUTION = 1.5  # the terms absorb a part of the misfit, so the rest understates it
_OUTLIER_STDS = 5.0
_UNREAD_VARIANCE = 1e12


class Doubt(NamedTuple):
    """What the model's origin and the string's past say about how far to trust the voltage."""

    borrowed_curve: bool
    load: float  # a factor on the misfit under load
    soc_travelled: float  # before this stretch


class Noise(NamedTuple):
    """A Kalman filter of the misfit, whose innovations are independent. Arrays are [block]."""

    kept: Floats
    gain: Floats
    per_std: Floats  # one over the innovation's standard deviation


class Misfit(NamedTuple):
    """Along the best path; arrays are [block]."""

    soc: Floats
    residual: Floats  # in levels; 0 without a reading
    slope: Floats  # levels per unit of SOC
    compression: Floats  # levels per volt: 1 on the plateau, and near 0 on a knee
    read: Bools


def noise_of(stretch: Stretch, curve: Curve, misfit: Misfit, volts_per_c: float, doubt: Doubt) -> Noise:
    c_rate = np.abs(np.column_stack([stretch.c_rate, stretch.lagged_c_rate])).mean(axis=1)
    load_v = volts_per_c * stretch.resistance_factor * c_rate
    load_v *= doubt.load * (1.0 + _MORE_ON_A_KNEE * (1.0 - misfit.compression))
    moved = np.abs(np.diff(misfit.soc, prepend=misfit.soc[0]))
    waited_h = np.diff(stretch.time_s, prepend=-np.inf) / 3600.0
    kept = np.exp(-moved / _RENEWED_BY_SOC - waited_h / _RENEWED_BY_H)
    lingering = (1.0 - kept**2) * (
        (_BORROWED_LINGERING_V if doubt.borrowed_curve else _LINGERING_V) ** 2
        + (_LINGERING_LOAD_SHARE * load_v) ** 2
        + (_LINGERING_V_PER_K * (stretch.temperature_c - curve.measured_at_c)) ** 2
        + (_LINGERING_SOC * misfit.slope) ** 2
    )
    unseen_v = volts_per_c * _UNSEEN_C_RATE * ~stretch.current_known
    fresh = np.where(misfit.read, _FRESH_V**2 + (_FRESH_LOAD_SHARE * load_v) ** 2 + unseen_v**2, _UNREAD_VARIANCE)

    # Where the model fits worse than it usually does, it is trusted that much less.
    innovations = misfit.residual[:, None].copy()
    whiten(innovations, filter_of(kept, lingering, fresh, np.zeros(len(kept))))
    mean_square = float(np.minimum(innovations**2, _OUTLIER_STDS**2).sum()) / max(int(misfit.read.sum()), 10)
    scale = max(1.0, _CAUTION * mean_square)
    # On the plateau, each sweep after the first meets the same misfit again, which is no new evidence.
    repeats = np.where(
        misfit.compression > 0.5, 1.0 + min(doubt.soc_travelled + max(moved.sum() - 1.0, 0.0), _MOST_REPEATS), 1.0
    )
    return filter_of(kept, scale * repeats * lingering, scale * fresh, misfit.residual)


@kernel
def filter_of(kept: Floats, lingering: Floats, fresh: Floats, residual: Floats) -> Noise:
    """Student's t by reweighting: where the best path's innovation is large, the noise is taken to be large."""
    gain, per_std = np.empty(len(kept)), np.empty(len(kept))
    misfit, variance = 0.0, 0.0
    for block in range(len(kept)):
        misfit *= kept[block]
        variance *= kept[block] ** 2
        innovation = residual[block] - misfit
        usual = variance + lingering[block] + fresh[block]
        inflation = max(1.0, (_FREEDOM + innovation**2 / usual) / (_FREEDOM + 1.0))
        variance += lingering[block] * inflation
        total = variance + fresh[block] * inflation
        gain[block], per_std[block] = variance / total, 1.0 / np.sqrt(total)
        misfit += gain[block] * innovation
        variance *= 1.0 - gain[block]
    return Noise(kept, gain, per_std)


@kernel
def whiten(columns: Floats, noise: Noise) -> None:
    """Replace each column of [block, column] by its standardised innovations."""
    misfit = np.zeros(columns.shape[1])
    for block in range(len(columns)):
        kept, gain, per_std = noise.kept[block], noise.gain[block], noise.per_std[block]
        for column in range(len(misfit)):
            innovation = columns[block, column] - kept * misfit[column]
            misfit[column] = kept * misfit[column] + gain * innovation
            columns[block, column] = innovation * per_std
