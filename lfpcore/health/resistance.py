"""Resistance at a common temperature: against the siblings, and against the cell's own past."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.cells.traits import FRESH_STD, RESISTANCE
from lfpcore.estimators.smoother.siblings import centred, spread
from lfpcore.estimators.state import State
from lfpcore.health.evidence import Columns, Evidence, Findings, against_siblings, decided

_USUAL_SPREAD = 0.06
_LEAST_RATIO_STD = 0.015
_SCALE_STD = (0.08, 0.15)  # the least and most of the string's error that passes into a ratio
_ERROR_PER_KELVIN = 0.015  # LFP's resistance moves 2 to 5 % a kelvin, and the model knows only the middle of that
_UNLOGGED_KELVIN = 7.0
_UNLOGGED_GRADIENT = 0.03  # what the kelvin or two between neighbours do
_REPEATABILITY = 0.4  # of a lone cell's error; the rest is the same on every day, and cancels in a rise
_BETTER = 0.6  # a measurement with this share of the first one's error replaces it, if the two agree


def resistances(evidence: Evidence) -> Findings:
    string = evidence.smoothed.cells.resistance
    string_ohm = string.ohm if np.isfinite(string.relative_std) else np.nan
    cells, first = (_of_lone_cell if evidence.cells == 1 else _of_siblings)(evidence, string_ohm, string.relative_std)
    return Findings(cells, {"resistance_ohm": string_ohm}, State(cells={"first_resistance": first}))


def _of_siblings(evidence: Evidence, string_ohm: float, string_std: float) -> tuple[Columns, Floats]:
    """Siblings share a cell's temperature, so its ratio to them is comparable across seasons."""
    belief = evidence.smoothed.cells.belief
    factor = np.maximum(1.0 + belief.traits[:, RESISTANCE], 0.1)
    fitted_std = np.sqrt(belief.covariance[:, RESISTANCE, RESISTANCE]) / factor
    log_ratio = against_siblings(np.log(factor))
    # A cell's excess is measured in volts, and is only as sure as the string's resistance that it is divided by.
    scale_std = np.clip(string_std, *_SCALE_STD) * (1.0 - np.exp(-log_ratio))
    ratio_std = np.sqrt(fitted_std**2 + _LEAST_RATIO_STD**2 + scale_std**2 + evidence.apart_soc**2)
    ratio = np.exp(decided(log_ratio, fitted_std, FRESH_STD[RESISTANCE]))
    with_gradient = np.hypot(ratio_std, _UNLOGGED_GRADIENT * (evidence.day.log.cell_temperature_c is None))
    ohm = string_ohm * np.exp(centred(np.log(factor)))
    rise, first = _rise(evidence, ratio, ratio_std, 0.0)
    return {
        "resistance_ohm": ohm,
        "resistance_std_ohm": ohm * np.hypot(string_std, with_gradient),
        "resistance_ratio": ratio,
        "resistance_ratio_std": ratio * with_gradient,
        "resistance_spread": spread(ratio, _USUAL_SPREAD),
        **rise,
    }, first


def _of_lone_cell(evidence: Evidence, ohm: float, std: float) -> tuple[Columns, Floats]:
    rise, first = _rise(evidence, np.array([ohm]), np.array([_REPEATABILITY * std]), _ERROR_PER_KELVIN)
    return {"resistance_ohm": ohm, "resistance_std_ohm": ohm * std, **rise}, first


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
