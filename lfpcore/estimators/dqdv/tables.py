"""The complete differential curve at a pulse's rate (part A): between the lab's runs, or else derived from the OCV."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from lfpcore.arrays import Floats
from lfpcore.cell.dqdv import DqdvCurve
from lfpcore.cell.model import CellModel
from lfpcore.cell.ocv import SOC_GRID

FLATTEST_SLOPE_V = 0.05  # per unit of SOC, added before the logarithm: below it, slopes cannot be told apart
NEAR_TEMPERATURE_C = 7.5
LEAST_SMEAR_SOC = 0.005
SMEAR_SOC_PER_C = 0.1  # under load a cell's particles differ in SOC, which blurs the curve's features
SLOPE_ERROR, SLOPE_ERROR_PER_C = 0.3, 1.0  # of the logarithm; the second for each C beyond the fastest run


class Table(NamedTuple):
    log_slope: Floats  # on SOC_GRID
    error: float
    from_lab: bool


def log_slope(slope_v: Floats) -> Floats:
    return np.log(np.maximum(slope_v, 0.0) + FLATTEST_SLOPE_V)


def table_at(model: CellModel, rate_c: float, temperature_c: float) -> Table:
    branch_v = model.ocv.branches(temperature_c)[rate_c < 0]
    slopes_v = {0.0: np.gradient(branch_v, SOC_GRID)}  # by the size of the rate
    for curve in model.dqdv:
        if curve.rate_c * rate_c > 0 and abs(curve.temperature_c - temperature_c) <= NEAR_TEMPERATURE_C:
            slopes_v[abs(curve.rate_c)] = _on_grid(curve, slopes_v[0.0])
    rates_c = sorted(slopes_v)
    # Overpotential is about proportional to the current, so the slopes are interpolated, not their logarithms.
    weights = np.array([np.interp(abs(rate_c), rates_c, only) for only in np.eye(len(rates_c))])
    slope_v = weights @ np.array([slopes_v[run_c] for run_c in rates_c])
    beyond_c = max(abs(rate_c) - rates_c[-1], 0.0)
    smeared_v = gaussian_filter1d(slope_v, (LEAST_SMEAR_SOC + SMEAR_SOC_PER_C * beyond_c) / SOC_GRID[1])
    return Table(log_slope(smeared_v), SLOPE_ERROR + SLOPE_ERROR_PER_C * beyond_c, len(rates_c) > 1)


def _on_grid(curve: DqdvCurve, branch_slope_v: Floats) -> Floats:
    """Before the run's start, the branch. Beyond its cut-off, no flatter than it ended."""
    ended_v = curve.slope_v[-1 if curve.rate_c > 0 else 0]
    beyond = curve.soc[-1] < SOC_GRID if curve.rate_c > 0 else curve.soc[0] > SOC_GRID
    measured_v = np.interp(SOC_GRID, curve.soc, curve.slope_v, left=np.nan, right=np.nan)
    return np.where(np.isnan(measured_v), np.maximum(branch_slope_v, beyond * ended_v), measured_v)
