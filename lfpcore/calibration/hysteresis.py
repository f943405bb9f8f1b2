"""How the cell moves between its branches: the span of the crossing, and the map of Shi et al. 2026."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from lfpcore.arrays import Bools, Floats
from lfpcore.calibration.experiment import SAME_TEMPERATURE_C, Experiment
from lfpcore.calibration.finding import Comparison, Finding
from lfpcore.calibration.replay import hysteresis, open_circuit_voltage, overpotential
from lfpcore.calibration.surface import correction
from lfpcore.calibration.trace import Trace, low_pass
from lfpcore.cell.branches import rising
from lfpcore.cell.circuit import REFERENCE_TEMPERATURE_C
from lfpcore.cell.hysteresis_map import PUBLISHED_CHARGE_SHARE, HysteresisMap
from lfpcore.cell.model import CellModel
from lfpcore.cell.ocv import SOC_GRID

_SPANS = np.geomspace(0.02, 0.8, 25)
_LEAST_CROSSING = 0.15  # of SOC, travelled between the branches in mid range
_LEVELS = np.linspace(-1.0, 1.0, 5)
_SIGN_LAG_S = 10.0
_LEAST_NOISE_V = 0.002


def fit_span(experiments: Sequence[Experiment], model: CellModel) -> Finding[float]:
    """The span that best explains the voltage after the net current turns round in mid range."""
    turning = [(each, rows) for each in experiments if each.located and (rows := _after_a_turn(each)) is not None]
    if not turning or model.ocv_origin == "builtin":
        detail = f"needs the cell's curve, and partial cycles that turn in mid range; kept {model.hysteresis_span:.2g}"
        return Finding("hysteresis span", model.hysteresis_span, False, detail)
    measured_v = [_open_v(each, model)[rows] for each, rows in turning]

    def comparisons(span: float) -> tuple[Comparison, ...]:
        found = []
        for (each, rows), open_v in zip(turning, measured_v, strict=True):
            state = hysteresis(each.soc, span)[rows]
            modelled_v = open_circuit_voltage(model, each.soc[rows], state, each.trace.temperature_c[rows])
            found.append(Comparison(each.trace.name, "Time / h", each.trace.time_s[rows] / 3600, open_v, modelled_v))
        return tuple(found)

    span = float(min(_SPANS, key=lambda span: sum(each.rmse_v**2 for each in comparisons(span))))
    if span in (_SPANS[0], _SPANS[-1]):
        detail = f"no span from {_SPANS[0]:g} to {_SPANS[-1]:g} fits best; kept {model.hysteresis_span:.2g}"
        return Finding("hysteresis span", model.hysteresis_span, False, detail)
    detail = f"{span:.2g} of the capacity takes the cell from one branch to the other"
    return Finding("hysteresis span", span, True, detail, comparisons(span))


def fit_map(experiments: Sequence[Experiment], model: CellModel) -> Finding[HysteresisMap | None]:
    """The blend of the branches, corrected to the OCV seen in the drive cycles nearest 25 °C."""
    driven = [(each, rows) for each in experiments if each.located and (rows := _driven(each)) is not None]
    if not driven:
        return Finding("hysteresis map", model.hysteresis_map, False, "needs a drive cycle at a known SOC")
    temperatures_c = [each.temperature_c(rows) for each, rows in driven]
    at_c = min(temperatures_c, key=lambda each: abs(each - REFERENCE_TEMPERATURE_C))
    driven = [pair for pair, each in zip(driven, temperatures_c, strict=True) if abs(each - at_c) <= SAME_TEMPERATURE_C]

    samples = [_samples(each, model)[:, rows] for each, rows in driven]
    soc, factor, open_v, travel = np.hstack(samples)
    charge_v, discharge_v = model.ocv.branches(at_c)
    blend_v = discharge_v + np.outer(0.5 + 0.5 * _LEVELS, charge_v - discharge_v)
    residual_v = open_v - _look_up(blend_v, factor, soc)
    ocv_v = rising(
        blend_v
        + correction(blend_v, soc, factor, residual_v, 100.0 * travel / max(residual_v.std(), _LEAST_NOISE_V) ** 2)
    )

    comparisons = tuple(
        Comparison(each.trace.name, "Time / h", each.trace.time_s[rows] / 3600, seen[2], _look_up(ocv_v, *seen[1::-1]))
        for (each, rows), seen in zip(driven, samples, strict=True)
    )
    detail = f"at {at_c:.0f} °C, learned over SOC {soc.min():.0%} to {soc.max():.0%} and H {factor.min():+.1f} to {factor.max():+.1f}"
    return Finding("hysteresis map", HysteresisMap(ocv_v, PUBLISHED_CHARGE_SHARE, at_c), True, detail, comparisons)


def hysteresis_factor(trace: Trace, capacity_ah: float) -> Floats:
    """H of Shi et al. 2026, eq. 12, which follows throughput where `replay.hysteresis` follows net charge."""
    throughput = np.abs(trace.current_a) * trace.duration_s / (3600.0 * capacity_ah)
    start = float(np.sign(trace.voltage_v[0] - np.median(trace.voltage_v)))
    return low_pass(np.sign(trace.lagged_a(_SIGN_LAG_S)), np.exp(-throughput / PUBLISHED_CHARGE_SHARE), start)


def _samples(experiment: Experiment, model: CellModel) -> Floats:
    """[4, time]: SOC, H, open-circuit voltage, and each sample's even share of the SOC that the test covers."""
    soc = np.clip(experiment.soc, 0.0, 1.0)
    factor = hysteresis_factor(experiment.trace, experiment.capacity_ah)
    return np.array([soc, factor, _open_v(experiment, model), np.full(len(soc), np.ptp(soc) / len(soc))])


def _open_v(experiment: Experiment, model: CellModel) -> Floats:
    return experiment.trace.voltage_v - overpotential(model, experiment.trace, experiment.soc)


def _look_up(ocv_v: Floats, factor: Floats, soc: Floats) -> Floats:
    return np.asarray(RegularGridInterpolator((_LEVELS, SOC_GRID), ocv_v)((np.clip(factor, -1.0, 1.0), soc)))


def _after_a_turn(experiment: Experiment) -> Bools | None:
    """The mid range of a test that both rises and falls there by more than a pulse moves it, and turns there."""
    state = hysteresis(experiment.soc, 0.1)
    settled = np.flatnonzero(np.abs(state) == 1.0)
    turns = settled[1:][np.diff(state[settled]) != 0]
    inner = turns[np.abs(experiment.soc[turns] - 0.5) < 0.5 - _LEAST_CROSSING - 0.05]
    if len(inner) == 0:
        return None
    return experiment.mid_range & (np.arange(len(state)) >= settled[0])


def _driven(experiment: Experiment) -> Bools | None:
    """From the first to the last varying current, if that moves a fifth of the capacity."""
    varying = [step for step in experiment.steps if step.kind == "varying current" and step.duration_s > 30.0]
    rows = np.zeros(len(experiment.soc), dtype=bool)
    inner = [step for step in varying if experiment.mid_range[step.first]]
    if sum(np.abs(np.diff(experiment.soc[step.rows])).sum() for step in inner) < 0.2:
        return None
    rows[inner[0].first : inner[-1].last + 1] = True
    return rows
