"""From measured points to branches: denoised, strictly rising, and complete from empty to full."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from lfpcore.arrays import Floats
from lfpcore.cell.ocv import SOC_GRID, Ocv

# A quarter of the flattest slope of LFP's plateau: enough to invert a branch, too little to bend it.
LEAST_SLOPE_V = 0.004  # per unit of SOC

_RESOLUTION_V = 0.00016
_WIDEST_SMOOTH_GAP = 0.04
_STEP_V = 0.05  # somewhat more than the step between LFP's plateaus
_LEAST_KNEE_V = 0.01  # left for a curve that has already passed its template's end
_BINS = len(SOC_GRID) - 1
# About a step of the grid wide in mid range, and narrower towards the ends, which bend too sharply to be averaged.
_BIN_EDGES = 0.5 - 0.5 * np.cos(np.linspace(0.0, np.pi, _BINS + 1))


@dataclass(frozen=True)
class Points:
    """Voltages measured along one branch, in any order and of any density."""

    soc: Floats
    voltage_v: Floats

    @property
    def span(self) -> tuple[float, float]:
        return float(self.soc.min()), float(self.soc.max())


def whole_branch(points: Points, template_v: Floats | None) -> Floats:
    """A branch on SOC_GRID. A like cell's branch, if there is one, lends its shape where the points say nothing."""
    curve_v = on_grid(points)
    if template_v is not None:
        soc = np.unique(np.clip(points.soc, 0.0, 1.0))
        for index in np.flatnonzero(np.diff(soc) > _WIDEST_SMOOTH_GAP):
            # A smooth line between points this far apart would cut across a knee or a step.
            rows = slice(*(np.round(soc[index : index + 2] * _BINS).astype(int) + np.array([0, 1])))
            curve_v[rows] = np.interp(template_v[rows], template_v[rows][[0, -1]], curve_v[rows][[0, -1]])
    return _completed(curve_v, template_v)


def on_grid(points: Points) -> Floats:
    """The rising curve nearest to the points, on SOC_GRID; NaN beyond them."""
    soc, voltage_v, count = _binned(points)
    pooled = isotonic_regression(voltage_v, weights=count)
    starts = pooled.blocks[:-1]
    # A run of points that fell is pooled into one at its centre, so the curve has no flat stairs.
    centres = np.add.reduceat(soc * count, starts) / pooled.weights
    if len(centres) == 1:
        return np.where(_within(soc[0], soc[-1]), pooled.x[0], np.nan)
    curve = PchipInterpolator(centres, pooled.x[starts])(np.clip(SOC_GRID, centres[0], centres[-1]))
    return np.where(_within(soc[0], soc[-1]), _denoised(curve), np.nan)


def stretched_to_ends(points: Points, to_empty: bool, to_full: bool) -> Points:
    """A run that met its voltage limit early, as cold ones do, with its last stretch drawn out to empty or full.

    Twice as much of the run is redrawn as is missing, so it keeps its knee and the rest stays as measured.
    """
    low, high = np.clip(points.span, 0.0, 1.0)
    soc = points.soc.copy()
    for end, missing in ((low, -low * to_empty), (high, (1.0 - high) * to_full)):
        redrawn = np.clip(2.0 * abs(missing), 1e-9, high - low)
        soc += missing * np.maximum(0.0, 1.0 - np.abs(points.soc - end) / redrawn) ** 2
    return Points(soc, points.voltage_v)


def borrowed_gap_v(curve_v: Floats, like_v: Floats, gap_v: Floats) -> Floats:
    """The gap between a like cell's branches, carried over to a curve by voltage rather than by SOC.

    `like_v` is that cell's own version of the curve. Makes differ in where their steps lie, so the gap is blurred
    over more than a step's height, and the branch drawn with it keeps the steps of `curve_v`.
    """
    spread_v = _STEP_V * np.linspace(-1.0, 1.0, 41)
    return np.interp(curve_v[:, None] + spread_v, like_v, gap_v).mean(axis=1)


def assemble(branches: Mapping[float, tuple[Floats, Floats]]) -> Ocv:
    """Whole charge and discharge branches by temperature, made to rise strictly and never to cross."""
    temperatures = sorted(branches)
    charge_v, discharge_v = (np.array([branches[each][side] for each in temperatures]) for side in (0, 1))
    middle_v = 0.5 * (charge_v + discharge_v)
    charge_v, discharge_v = rising(np.maximum(charge_v, middle_v)), rising(np.minimum(discharge_v, middle_v))
    return Ocv(np.array(temperatures, dtype=np.float64), np.maximum(charge_v, discharge_v), discharge_v)


def rising(voltage_v: Floats) -> Floats:
    """The nearest curves to voltage_v[curve, soc], levelled wherever they rise by less than the least slope."""
    ramp_v = LEAST_SLOPE_V * SOC_GRID
    return np.array([isotonic_regression(curve_v - ramp_v).x for curve_v in voltage_v]) + ramp_v


def _completed(partial_v: Floats, template_v: Floats | None) -> Floats:
    """Fill the missing ends with a template's shape, scaled to end where it does; with none, continue straight."""
    known = np.flatnonzero(~np.isnan(partial_v))
    whole_v = partial_v.copy()
    for edge, end, outward in ((known[0], 0, -1), (known[-1], _BINS, 1)):
        rows = np.arange(edge, end + outward, outward)
        if template_v is None:
            inner = np.clip(edge - outward * _BINS // 20, known[0], known[-1])
            step_v = (partial_v[edge] - partial_v[inner]) / max(abs(edge - inner), 1)
            whole_v[rows] = partial_v[edge] + step_v * np.arange(len(rows))
        elif edge != end:
            further_v = outward * max(outward * (template_v[end] - partial_v[edge]), _LEAST_KNEE_V)
            shape = (template_v[rows] - template_v[edge]) / (template_v[end] - template_v[edge])
            whole_v[rows] = partial_v[edge] + further_v * shape
    return whole_v


def _binned(points: Points) -> tuple[Floats, Floats, Floats]:
    """The mean SOC, mean voltage and number of the points in each bin that has any."""
    _, member, count = np.unique(np.searchsorted(_BIN_EDGES, points.soc), return_inverse=True, return_counts=True)
    return np.bincount(member, points.soc) / count, np.bincount(member, points.voltage_v) / count, count.astype(float)


def _denoised(curve_v: Floats) -> Floats:
    """Smoothed over about a point of SOC, but never by more than a cycler resolves, so knees and steps stay put."""
    weights = np.hanning(13) / np.hanning(13).sum()
    smooth_v = np.convolve(np.pad(curve_v, len(weights) // 2, mode="reflect", reflect_type="odd"), weights, "valid")
    return curve_v + np.clip(smooth_v - curve_v, -_RESOLUTION_V, _RESOLUTION_V)


def _within(low: float, high: float) -> np.ndarray:
    return np.abs(SOC_GRID - np.clip(SOC_GRID, low, high)) <= 0.5001 / _BINS
