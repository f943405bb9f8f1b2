"""The string's median cell over one day: its SOC at every sample, its capacity and the sensor's offset."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.model import CellModel
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.fits import Blocks, StringFit
from lfpcore.estimators.smoother.string.chain import Chain
from lfpcore.estimators.smoother.string.posterior import Posterior
from lfpcore.estimators.smoother.string.stretch import LOG_CAPACITY, OFFSET, Stretch, parts_between_gaps
from lfpcore.estimators.state import State
from lfpcore.telemetry.log import MICROSECONDS

_MEASURED_CAPACITY_STD = 0.025  # any wider, and the figure owes too much to the nominal one
_LOST_CAPACITY_STD = 0.06  # once measured, or after a sweep from knee to knee, it is known until it is this wide
_SWEPT_TO = 0.12
_FULL, _EMPTY, _ANCHOR_STD = 0.97, 0.06, 0.02

_FULL_STD = 0.003
_EMPTY_STD = {"lab": 0.006, "field": 0.018, "builtin": 0.024}  # by the curve's origin
_COLD_STD = 0.003


class _Scale(NamedTuple):
    """No voltage can tell exactly where a cell's maker puts full and empty, least of all in the cold."""

    full_std: float
    empty_std: float

    @classmethod
    def of(cls, model: CellModel, coldness: float) -> "_Scale":
        return cls(_FULL_STD + _COLD_STD * coldness, _EMPTY_STD[model.ocv_origin])

    def variance(self, soc: Floats) -> Floats:
        return self.full_std**2 + (self.empty_std * (1.0 - soc)) ** 2


def fit_string(day: Day, blocks: Blocks, state: State) -> StringFit:
    model, chain = day.model, Chain(day, blocks, state)
    for part in parts_between_gaps(blocks):
        chain.extend(part)
    stretches, fits = chain.stretches, chain.fits
    scale = _Scale.of(model, coldness=float(chain.curve.coldness(blocks.temperature_c).mean()))

    end = fits[-1].reported
    end_std = np.sqrt(np.diag(end.covariance))
    capacity_ah = model.capacity_ah * float(np.exp(end.mean[LOG_CAPACITY]))
    swept = any(fit.soc.max() > _FULL and fit.soc.min() < _SWEPT_TO for fit in fits)
    shown = swept or state.of_pack("capacity_measured", 0.0) > 0
    measured = bool(end_std[LOG_CAPACITY] < (_LOST_CAPACITY_STD if shown else _MEASURED_CAPACITY_STD))

    soc = np.concatenate([fit.soc for fit in fits])
    fit_variance = np.concatenate([fit.soc_variance for fit in fits])
    anchored = ((soc > _FULL) | (soc < _EMPTY)) & (fit_variance < _ANCHOR_STD**2)
    last_anchor_s = blocks.time_s[anchored][-1] if anchored.any() else state.of_pack("last_anchor_s", np.nan)
    row_soc, row_variance = np.concatenate(
        [_at_rows(day, blocks, stretch, fit, capacity_ah) for stretch, fit in zip(stretches, fits, strict=True)], axis=1
    )
    return StringFit(
        soc=soc,
        soc_variance=fit_variance + scale.variance(soc),
        hysteresis=np.concatenate([fit.hysteresis.slow for fit in fits]),
        overpotential_v=np.concatenate([fit.overpotential_v for fit in fits]),
        row_soc=row_soc,
        row_soc_variance=row_variance + scale.variance(row_soc),
        capacity_ah=capacity_ah,
        capacity_std_ah=capacity_ah * float(np.hypot(end_std[LOG_CAPACITY], scale.empty_std)),
        capacity_repeatability_ah=capacity_ah * float(end_std[LOG_CAPACITY]),
        capacity_measured=measured,
        current_bias_a=model.capacity_ah * float(end.mean[OFFSET]),
        current_bias_std_a=model.capacity_ah * float(end_std[OFFSET]),
        last_anchor_s=float(last_anchor_s),
        state=State(
            chain.state | {"last_anchor_s": np.array(last_anchor_s), "capacity_measured": np.array(1.0 * measured)}
        ),
    )


def _at_rows(day: Day, blocks: Blocks, stretch: Stretch, fit: Posterior, capacity_ah: float) -> Floats:
    """SOC and its variance at each sample: the count gives the detail, and the fit what is added to the count."""
    rows = slice(blocks.edges[stretch.blocks.start], blocks.edges[stretch.blocks.stop])
    time_s = day.log.time_us[rows] / MICROSECONDS
    added = np.interp(time_s, stretch.time_s, fit.soc - blocks.charge_ah[stretch.blocks] / capacity_ah)
    soc = np.clip(added + blocks.row_charge_ah[rows] / capacity_ah, 0.0, 1.0)
    return np.array([soc, np.interp(time_s, stretch.time_s, fit.soc_variance)])
