"""How far the model's circuit can be trusted today. A borrowed one can be wrong fourfold, so the log checks it."""

import math
import weakref
from dataclasses import replace

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.model import CellModel
from lfpcore.estimators.common.ticks import Ticks, tick_means, ticks_of
from lfpcore.estimators.interface import Day

_LOG_ERROR = {"lab": 0.25, "field": 0.35, "builtin": 0.7}  # one standard deviation, by the circuit's origin
SMALLEST_STEP_C = 0.05
PLAUSIBLE_SCALES = (0.2, 20.0)
RESCALED = "the circuit's resistance from the log's own steps of current"

_prepared: dict[int, tuple[CellModel, Ticks]] = {}  # by the id of each Day, for as long as it lives


def resistance_error(model: CellModel) -> float:
    """As a share of the resistance."""
    return _LOG_ERROR[model.circuit_origin]


def settled_ohm(model: CellModel, temperature_c: Floats) -> Floats:
    circuit = model.circuit
    return (circuit.r0_ohm + circuit.r1_ohm + circuit.r2_ohm) * circuit.resistance_factor(temperature_c)


def limit_ohm(model: CellModel, temperature_c: Floats) -> Floats:
    """Two standard deviations above the whole circuit's resistance."""
    return settled_ohm(model, temperature_c) * math.exp(2.0 * resistance_error(model))


def prepared(day: Day) -> tuple[Day, Ticks, str | None]:
    """The day with its ticks, and with its circuit rescaled if that is borrowed or the log contradicts it.

    The last item is what to tell the user, as `Estimate.derived`.
    """
    if id(day) not in _prepared:  # every estimator of a pack's day asks for the same
        ticks = ticks_of(day)
        _prepared[id(day)] = _checked_model(day, ticks), ticks
        weakref.finalize(day, _prepared.pop, id(day), None)
    model, ticks = _prepared[id(day)]
    return replace(day, model=model), ticks, None if model is day.model else RESCALED


def _checked_model(day: Day, ticks: Ticks) -> CellModel:
    model, scale = day.model, _measured_scale(day, ticks)
    if scale is None or (model.circuit_origin != "builtin" and abs(math.log(scale)) < 2.0 * resistance_error(model)):
        return model
    hppc = model.hppc and model.hppc.scaled(scale)
    return replace(model, circuit=model.circuit.scaled(scale), hppc=hppc, circuit_origin="field")


def _measured_scale(day: Day, ticks: Ticks) -> float | None:
    """The voltage's change from tick to tick over the circuit's, as a median weighted by the change of current."""
    circuit, step_a = day.model.circuit, np.diff(tick_means(day.steps.current_a, ticks))
    large = (np.abs(step_a) > SMALLEST_STEP_C * day.model.capacity_ah) & (ticks.gap_s[1:] == 0)
    if not large.any():
        return None
    step_v, half_tick_s = np.diff(tick_means(ticks.typical_v, ticks))[large], 0.5 * ticks.duration_s[1:][large]
    pairs = ((circuit.r1_ohm, circuit.tau1_s), (circuit.r2_ohm, circuit.tau2_s))
    step_ohm = circuit.r0_ohm - sum(r_ohm * np.expm1(-half_tick_s / tau_s) for r_ohm, tau_s in pairs)
    scales = step_v / (
        step_a[large] * step_ohm * circuit.resistance_factor(day.steps.temperature_c[ticks.rows[1:][large]])
    )
    scale = float(np.quantile(scales, 0.5, weights=np.abs(step_a[large]), method="inverted_cdf"))
    return scale if PLAUSIBLE_SCALES[0] < scale < PLAUSIBLE_SCALES[1] else None
