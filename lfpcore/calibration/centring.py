"""Place a refined curve so that the smoother reads the plateau without bias, at the fleet's own duty.

Load moves the curve's features along the SOC by an amount that differs from make to make. It is measured as it
matters: passes over the plateau are cut from their anchors, and the smoother's answer is set against the anchored one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.calibration.finding import Finding
from lfpcore.calibration.sightings import LARGEST_SOC_STD, Smoothed
from lfpcore.calibration.trace import Trace
from lfpcore.cell.branches import assemble
from lfpcore.cell.model import CellModel
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.evaluation.replay import replay

_PLATEAU_SOC = (0.15, 0.85)
_LEAST_TRAVEL = 0.4
_LONGEST_PASS_S = 86_400.0
_MOST_PASSES = 12
_ROUNDS = 3
_LARGEST_SHIFT_SOC = 0.06
_SHIFTED = np.interp(SOC_GRID, (0.05, 0.2, 0.8, 0.97), (0.0, 1.0, 1.0, 0.0))  # the knees stay


@dataclass(frozen=True)
class _Pass:
    trace: Trace
    soc: Floats  # anchored

    @property
    def charges(self) -> bool:
        return bool(self.soc[-1] > self.soc[0])

    def error(self, model: CellModel) -> float:
        found = replay("smoother", self.trace.as_log(), model)
        return float(np.mean(found.soc[:, 0] - self.soc[found.rows]))


def centred(model: CellModel, start: CellModel, packs: Sequence[Sequence[Smoothed]]) -> Finding[CellModel]:
    passes = [each for runs in packs for each in _passes(runs)]
    if not passes:
        detail = f"needs a charge or discharge over {_LEAST_TRAVEL:.0%} of the plateau at a certain SOC"
        return Finding("centring", model, False, detail)
    if len(passes) > _MOST_PASSES:
        passes = [passes[index] for index in np.random.default_rng(0).permutation(len(passes))[:_MOST_PASSES]]
    charges = np.array([each.charges for each in passes])
    tried, shifts = [], np.zeros(2)
    for _ in range(_ROUNDS):
        errors = np.array([each.error(_shifted(model, shifts)) for each in passes])
        tried.append((_points(errors), shifts))
        # A branch that no pass shows moves with the other.
        bias = [np.median(errors[side] if side.any() else errors) for side in (charges, ~charges)]
        shifts = np.clip(shifts + bias, -_LARGEST_SHIFT_SOC, _LARGEST_SHIFT_SOC)
    points, shifts = min(tried, key=lambda each: each[0])
    before = _points(np.array([each.error(start) for each in passes]))
    detail = (
        f"charge branch moved by {-100 * shifts[0]:+.1f} points of SOC, and discharge by {-100 * shifts[1]:+.1f}\n"
        f"on {len(passes)} of these same passes, cut from their anchors, the smoother is {points:.1f} points off, "
        f"and {before:.1f} with the starting model"
    )
    detail += "\nso the starting model may serve this fleet BETTER" if before < points else ""
    return Finding("centring", _shifted(model, shifts), True, detail)


def _passes(runs: Sequence[Smoothed]) -> Iterator[_Pass]:
    """Unbroken stays on the plateau, at a certain SOC, that end far from where they began."""
    trace, variances = runs[0].trace, np.array([run.soc_variance for run in runs])
    soc = np.choose(variances.argmin(axis=0), [run.soc for run in runs])
    inside = (soc > _PLATEAU_SOC[0]) & (soc < _PLATEAU_SOC[1]) & (variances.min(axis=0) <= LARGEST_SOC_STD**2)
    for first, end in np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2):
        end = min(end, np.searchsorted(trace.time_s, trace.time_s[first] + _LONGEST_PASS_S))
        if abs(soc[end - 1] - soc[first]) >= _LEAST_TRAVEL:
            # From a midnight, so that the smoother sees it whole.
            part = trace.rows(slice(first, end))
            yield _Pass(replace(part, time_s=part.time_s - part.time_s[0], start_us=0), soc[first:end])


def _shifted(model: CellModel, shifts: Floats) -> CellModel:
    """With the features of the charge and of the discharge branch that much earlier in SOC."""
    ocv = model.ocv
    charge_v, discharge_v = (
        [np.interp(SOC_GRID + shift * _SHIFTED, SOC_GRID, row_v) for row_v in branch_v]
        for shift, branch_v in zip(shifts, (ocv.charge_v, ocv.discharge_v), strict=True)
    )
    rows = zip(ocv.temperature_c, charge_v, discharge_v, strict=True)
    return replace(model, ocv=assemble({at_c: (upper_v, lower_v) for at_c, upper_v, lower_v in rows}))


def _points(errors: Floats) -> float:
    return 100.0 * float(np.sqrt(np.mean(errors**2)))
