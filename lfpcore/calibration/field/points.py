"""What a fleet's logs show of the curve: blocks of samples at a certain SOC, on a branch or at rest.

A curve cannot be learned from an SOC that was itself read off a borrowed curve. So only the blocks in which the
smoother is sure of the SOC are used, which on LFP means those that a count ties to a full or an empty string.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.calibration.fits.voltage import branches_along, hysteresis, overpotential, slow_drop_v
from lfpcore.calibration.reading.trace import SETTLING_S, Trace
from lfpcore.cell.model import CellModel
from lfpcore.cell.ocv import SOC_GRID, Ocv
from lfpcore.estimators.smoother import SmootherEstimate, estimate, with_hindsight
from lfpcore.estimators.state import State
from lfpcore.evaluation.replay import days_of

_LARGEST_SOC_STD = 0.03
_FLOWING_C = 0.02
_ON_A_BRANCH = 0.5  # of hysteresis; just after a turn, a real cell is further across than the model has it
_RESTED_S, _RESTED_EVIDENCE_PER_H = 1200.0, 2.0
_RESTED_SHARE = 0.6  # the branches are those of a slow current, and a rested cell lies this far out towards them
_FULLEST_RESTED_SOC = 0.95  # a fuller cell sinks from the knee to the plateau


@dataclass(frozen=True)
class Smoothed:
    """A string's median cell, and what the smoother made of each of its days."""

    trace: Trace
    days: list[SmootherEstimate]
    soc: Floats  # [time], as the later days revised it
    soc_variance: Floats

    def block_means(self, values: Floats) -> Floats:
        sizes = np.concatenate([np.diff(day.blocks.edges) for day in self.days])
        return np.add.reduceat(values, np.cumsum(sizes) - sizes) / sizes


@dataclass(frozen=True)
class CurvePoints:
    """Arrays are [block]."""

    side: Floats  # +1 on the charge branch, -1 on the other, between them at rest; NaN if it teaches nothing
    soc: Floats
    soc_std: Floats
    travel: Floats  # of SOC
    evidence: Floats  # 1 for a pass over one point of SOC
    temperature_c: Floats
    voltage_v: Floats
    circuit_v: Floats  # the drop that the model expects

    @classmethod
    def joined(cls, parts: Sequence["CurvePoints"]) -> "CurvePoints":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def where(self, chosen: Bools) -> "CurvePoints":
        return CurvePoints(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def along(self, values: Floats) -> Floats:
        """Interpolate values[discharge or charge, SOC_GRID] at each block."""
        return self._between(*(np.interp(self.soc, SOC_GRID, row) for row in values[::-1]))

    def curve_v(self, ocv: Ocv) -> Floats:
        return self._between(*branches_along(ocv, self.soc, self.temperature_c))

    def _between(self, charge: Floats, discharge: Floats) -> Floats:
        return discharge + 0.5 * (1.0 + self.side) * (charge - discharge)


def smoothed(trace: Trace, model: CellModel) -> Smoothed:
    days = list(days_of(trace.as_log(), model))
    estimates: list[SmootherEstimate] = []
    for day in days:
        estimates.append(estimate(day, estimates[-1].state if estimates else State()))
    revised, socs, variances = with_hindsight(estimates, [int(day.log.time_us[-1]) for day in days]), [], []
    for day, nightly, (soc, variance) in zip(days, estimates, revised, strict=True):
        rows = np.arange(len(day.log.time_us))
        that_night = nightly.string.course.at_rows(day.log.time_us, nightly.blocks, rows)
        socs.append(that_night + np.interp(rows, day.report_rows, (soc - nightly.soc)[:, 0]))
        variances.append(np.interp(rows, day.report_rows, variance[:, 0]))
    return Smoothed(trace, estimates, np.concatenate(socs), np.concatenate(variances))


def curve_points(run: Smoothed, model: CellModel) -> CurvePoints:
    trace, soc = run.trace, run.block_means(run.soc)
    soc_std = np.sqrt(run.block_means(run.soc_variance))
    c_rate = run.block_means(trace.current_a) / model.capacity_ah
    hours = np.concatenate([day.blocks.duration_s for day in run.days]) / 3600.0
    state = run.block_means(hysteresis(run.soc, model.hysteresis_span))
    flowing = (np.abs(c_rate) > _FLOWING_C) & (state * np.sign(c_rate) > _ON_A_BRANCH)

    loaded = np.abs(trace.current_a) > _FLOWING_C * model.capacity_ah
    rested = run.block_means(trace.seconds_since(loaded | trace.gap)) > _RESTED_S
    rested &= (np.abs(state) > _ON_A_BRANCH) & (soc < _FULLEST_RESTED_SOC)
    settled = run.block_means(trace.seconds_since(loaded & trace.gap)) > SETTLING_S
    side = np.select([flowing & settled, rested], [np.sign(c_rate), _RESTED_SHARE * state], np.nan)

    # The branches hold the drop of the slow current at which they were measured.
    slow_v = flowing * np.sign(c_rate) * run.block_means(slow_drop_v(model, trace.temperature_c))
    return CurvePoints(
        side=np.where(soc_std <= _LARGEST_SOC_STD, side, np.nan),
        soc=soc,
        soc_std=soc_std,
        travel=np.abs(c_rate) * hours,
        evidence=np.where(rested, _RESTED_EVIDENCE_PER_H, 100.0 * np.abs(c_rate)) * hours,
        temperature_c=run.block_means(trace.temperature_c),
        voltage_v=run.block_means(trace.voltage_v),
        circuit_v=run.block_means(overpotential(model, trace, run.soc)) - slow_v,
    )
