"""Resistance at a common temperature: against the siblings, and against the cell's own past."""

import numpy as np

from lfpcore.estimators.smoother.cells.descent import RESISTANCE
from lfpcore.estimators.smoother.cells.fit import FRESH_STD
from lfpcore.estimators.smoother.siblings import centred, spread
from lfpcore.estimators.state import State
from lfpcore.health.evidence import Evidence, Findings, against_siblings

_USUAL_SPREAD = 0.06
_ERROR_PER_KELVIN = 0.015  # LFP's resistance moves 2 to 5 % a kelvin, and the model knows only the middle of that
_UNLOGGED_KELVIN = 10.0
_UNLOGGED_GRADIENT = 0.03  # what the kelvin or two between neighbours do
_GOOD_ENOUGH_STD = 0.13  # for a first measurement that later ones are held against


def resistances(evidence: Evidence) -> Findings:
    fit = evidence.smoothed.cells
    string_ohm = fit.resistance.ohm if np.isfinite(fit.resistance.relative_std) else np.nan
    log_factor = np.log(np.maximum(1.0 + fit.belief.traits[:, RESISTANCE], 0.1))
    fitted_std = np.sqrt(fit.belief.covariance[:, RESISTANCE, RESISTANCE]) / np.exp(log_factor)
    log_ratio = against_siblings(log_factor)
    lone = evidence.cells == 1
    # A cell's excess is measured in volts, and is only as sure as the string's resistance that it is divided by.
    scale_std = np.clip(fit.resistance.relative_std, 0.08, 0.3) * np.abs(1.0 - np.exp(-log_ratio))
    ratio_std = np.zeros(1) if lone else np.sqrt(fitted_std**2 + 0.015**2 + scale_std**2 + evidence.apart_soc**2)
    decided = fitted_std < np.maximum(0.7 * FRESH_STD[RESISTANCE], np.abs(log_ratio) / 3.0)
    ratio = np.where(decided & (not lone), np.exp(log_ratio), np.nan)
    ohm = string_ohm * np.exp(centred(log_factor))
    gradient_std = _UNLOGGED_GRADIENT if evidence.day.log.cell_temperature_c is None and not lone else 0.0
    ohm_std = np.sqrt(fit.resistance.relative_std**2 + ratio_std**2 + gradient_std**2)

    # Siblings share a cell's temperature, so its ratio is comparable across seasons. A lone cell has only its ohms.
    temperature_c = np.full(evidence.cells, np.mean(evidence.smoothed.blocks.temperature_c))
    now = np.array([ohm, ohm_std, temperature_c] if lone else [ratio, ratio_std, temperature_c])
    usable = np.isfinite(now[0]) & (now[1] < _GOOD_ENOUGH_STD)
    first = evidence.saved.of_cells("first_resistance", np.where(usable, now, np.nan))
    apart_k = _UNLOGGED_KELVIN if evidence.day.log.temperature_c is None else temperature_c - first[2]
    rise = now[0] / first[0]
    cells = {
        "resistance_ohm": ohm,
        "resistance_std_ohm": ohm * ohm_std,
        "resistance_ratio": ratio,
        "resistance_ratio_std": ratio * np.hypot(ratio_std, gradient_std),
        "resistance_spread": spread(ratio, _USUAL_SPREAD),
        "resistance_rise": rise,
        "resistance_rise_std": rise * np.sqrt(now[1] ** 2 + first[1] ** 2 + lone * (_ERROR_PER_KELVIN * apart_k) ** 2),
    }
    return Findings(cells, {"resistance_ohm": string_ohm}, State(cells={"first_resistance": first}))
