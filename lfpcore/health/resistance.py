"""Resistance at a common temperature: against the siblings, and against the cell's own past."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.siblings import centred, spread
from lfpcore.estimators.state import State
from lfpcore.health.evidence import Columns, Evidence, Findings
from lfpcore.medians import median

_USUAL_SPREAD = 0.06
_ERROR_PER_KELVIN = 0.015  # LFP's resistance moves 2 to 5 % a kelvin, and the model knows only the middle of that
_UNLOGGED_KELVIN = 7.0
_UNLOGGED_GRADIENT = 0.03  # what the kelvin or two between neighbours do
_EVERY_HOUR = 12  # reports
_REPEATABILITY = 0.4  # of a lone cell's error; the rest is the same on every day, and cancels in a rise
_BETTER = 0.6  # a measurement with this share of the first one's error replaces it, if the two agree


def resistances(evidence: Evidence) -> Findings:
    fit = evidence.smoothed.cells
    median_ohm, median_std = fit.resistance_ohm.value, fit.resistance_ohm.std / fit.resistance_ohm.value
    gradient = _gradient_std(evidence)
    own_std = np.hypot(fit.resistance.std, gradient * fit.resistance.value)
    cells: Columns = {
        "resistance_ohm": median_ohm * fit.resistance.value,
        "resistance_std_ohm": median_ohm * np.hypot(median_std * fit.resistance.value, own_std),
    }
    if evidence.cells == 1:
        rise, first = _rise(
            evidence, cells["resistance_ohm"], np.array([_REPEATABILITY * median_std]), _ERROR_PER_KELVIN
        )
    else:  # siblings share a cell's temperature, so its ratio to them is comparable across seasons
        ratio, ratio_std = fit.resistance_ratio
        probed = evidence.day.log.cell_temperature_c is not None  # a gradient that stays as it is cancels in a rise
        rise, first = _rise(evidence, ratio, np.hypot(ratio_std / ratio, gradient * probed), 0.0)
        cells |= {
            "resistance_ratio": ratio,
            "resistance_ratio_std": np.hypot(ratio_std, gradient * ratio),
            "resistance_spread": spread(ratio, _USUAL_SPREAD),
        }
    return Findings(cells | rise, {"resistance_ohm": median_ohm}, State(cells={"first_resistance": first}))


def _gradient_std(evidence: Evidence) -> Floats | float:
    """The relative error that comes from cells being warmer or colder than their siblings."""
    if (temperature_c := evidence.day.log.cell_temperature_c) is None:
        return _UNLOGGED_GRADIENT * (evidence.cells > 1)
    sampled_c = temperature_c[evidence.day.report_rows[::_EVERY_HOUR]].astype(np.float64)
    return _ERROR_PER_KELVIN * np.nan_to_num(np.abs(median(centred(sampled_c).T)))


def _rise(evidence: Evidence, value: Floats, relative_std: Floats, error_per_k: float) -> tuple[Columns, Floats]:
    """Against the first good measurement, which is returned as [3, cell] with its error and temperature."""
    temperature_c = np.full(evidence.cells, np.mean(evidence.smoothed.blocks.temperature_c))
    now = np.where(np.isfinite(value), [value, relative_std, temperature_c], np.nan)
    first = evidence.saved.of_cells("first_resistance", now)
    agrees = np.abs(np.log(now[0] / first[0])) < 2.0 * first[1]
    first = np.where(agrees & (now[1] < _BETTER * first[1]), now, first)
    apart_k = _UNLOGGED_KELVIN if evidence.day.log.temperature_c is None else temperature_c - first[2]
    rise = now[0] / first[0]
    rise_std = rise * np.sqrt(now[1] ** 2 + first[1] ** 2 + (error_per_k * apart_k) ** 2)
    return {"resistance_rise": rise, "resistance_rise_std": rise_std}, first
