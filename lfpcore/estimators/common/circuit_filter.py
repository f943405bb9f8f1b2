"""The Kalman filter on a 2-RC circuit that `ekf`, `ukf` and `ukf_lowpass` share (Shi et al. 2026, eqs. 27-28).

The state is (SOC, V1, V2), and V = OCV(SOC, hysteresis) + R0 I + V1 + V2. Only the OCV is nonlinear, so the extended
and the unscented filter differ in one step: how they replace it by a line.
"""

import math
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32
from lfpcore.cell.hppc import CHARGE, DISCHARGE, ELEMENTS
from lfpcore.estimators.common.curves import (
    SEGMENTS,
    blend_curve,
    bounded,
    branches_of,
    ocv_error_v,
    segment_of,
    soc_at,
)
from lfpcore.estimators.common.fusion import (
    GAIN,
    LARGEST_STD,
    MEASUREMENT_VARIANCE,
    PLATEAU_STD,
    RESULTS,
    SOC,
    VARIANCE,
    counting_bias,
    estimate_of,
    opening_belief,
)
from lfpcore.estimators.common.resistance import limit_ohm, prepared, resistance_error
from lfpcore.estimators.common.start import UNKNOWN_POLARISATION_V
from lfpcore.estimators.common.thevenin import hysteresis_of
from lfpcore.estimators.common.ticks import GAP_VARIANCE_PER_S, Ticks
from lfpcore.estimators.common.tiles import WIDTH, Tile, from_tiles, tile_type, to_tiles
from lfpcore.estimators.interface import Day, Estimate
from lfpcore.estimators.state import State
from lfpcore.kernels import kernel, step

SOC_VARIANCE_PER_S = 0.003**2 / 3600  # counting strays by 0.3 points in an hour
# The model's voltage error persists, so samples are independent evidence only this far apart in time or in SOC.
INDEPENDENT_S, INDEPENDENT_SOC = 3600.0, 0.02
ON_KNEE_STD = 0.05  # where the voltage claims to fix SOC this well
SPREAD = math.sqrt(3.0)  # of the sigma points: three states, with alpha = 1, beta = 2 and kappa = 0

_SAVED = ("soc", "v1", "v2", "variance", "p01", "p02", "p11", "p12", "p22", "bias", "smoothed_soc")
_LINE = ("intercept_v", "slope_v", "curvature_variance")
_TILE = tile_type(
    *_SAVED,
    *_LINE,
    "innovation_v",
    "gain",
    "tick_gain",
    "measured_std",
    "surprise",
    "reach",
    points=(3,),
    points_v=(3,),
)


class Method(NamedTuple):
    unscented: bool
    smoothing_s: float = 0.0  # the time constant of a low-pass on the SOC that is reported


class _Samples(NamedTuple):
    duration_s: Floats
    current_a: Floats
    gap: Bools
    voltage_v: Floats32


class _Model(NamedTuple):
    branches: Floats  # [hysteresis, soc]
    circuit: Floats  # [soc, direction, element]
    hysteresis: Floats  # [tick]
    resistance_factor: Floats  # [tick]
    limit_ohm: Floats  # [tick]
    ocv_error_v: float
    resistance_error: float


class _Lines(NamedTuple):
    """The tick's OCV curve as a line for each segment of the grid."""

    intercept_v: Floats
    slope_v: Floats
    segments: np.ndarray  # [sigma point, cell], room for each cell's place in them


class _Step(NamedTuple):
    """One sample's terms of the two model equations, the same for every cell."""

    soc: float
    decay1: float
    decay2: float
    input1_v: float
    input2_v: float
    ohmic_v: float
    soc_noise: float
    noise1: float
    noise2: float
    voltage_noise: float
    smoothing: float


def run_filter(day: Day, state: State, method: Method) -> Estimate:
    (day, ticks, derived), steps = prepared(day), day.steps
    belief = opening_belief(day, ticks, state)
    cells = len(belief.soc)
    unknown_v2 = np.full(cells, UNKNOWN_POLARISATION_V**2)
    fresh = dict.fromkeys(_SAVED, np.zeros(cells)) | belief._asdict() | {"smoothed_soc": belief.soc, "p22": unknown_v2}
    tiles = to_tiles(_TILE, {name: state.of_cells(name, values) for name, values in fresh.items()})

    table, temperature_c = day.model.circuit_table.at(), steps.temperature_c[ticks.rows]
    model = _Model(
        branches=branches_of(day),
        circuit=np.ascontiguousarray(np.array([getattr(table, name) for name in ELEMENTS]).T),
        hysteresis=hysteresis_of(day, ticks, state, belief.soc),
        resistance_factor=day.model.circuit.resistance_factor(temperature_c),
        limit_ohm=limit_ohm(day.model, temperature_c),
        ocv_error_v=ocv_error_v(day.model),
        resistance_error=resistance_error(day.model),
    )
    samples = _Samples(steps.duration_s, steps.current_a, steps.gap, day.log.voltage_v)
    results = ticks.results(cells, RESULTS)
    # What the next day's first reading needs: whether a gap came before it, and how long ago the last reading was.
    pending = state.of_pack("pending", [0.0, 1.0])
    for index in range(len(tiles)):
        left = _filter(method, model, samples, ticks, tiles, index, bool(pending[0]), float(pending[1]), results)
    saved = {"hysteresis": np.array(model.hysteresis[-1]), "pending": np.array(left, dtype=np.float64)}
    cell_state = from_tiles(tiles, _SAVED, cells)
    cell_state = {name: np.where(np.isnan(belief.soc), np.nan, values) for name, values in cell_state.items()}
    return estimate_of(day, ticks, results, State(saved, cell_state), derived)


@kernel
def _filter(
    method: Method,
    model: _Model,
    samples: _Samples,
    ticks: Ticks,
    tiles: np.ndarray,
    index: int,
    after_gap: bool,
    unread_s: float,
    results: Floats,
) -> tuple[bool, float]:
    tile, first = tiles[index], index * WIDTH
    cells = min(WIDTH, results.shape[2] - first)
    curve, counted_soc = np.empty(SEGMENTS + 1), 0.0
    lines = _Lines(np.empty(SEGMENTS), np.empty(SEGMENTS), np.empty((3, WIDTH), np.uint32))
    for tick in range(len(ticks.slot)):
        blend_curve(model.branches, model.hysteresis[tick], curve)
        for segment in range(SEGMENTS):
            rise_v = curve[segment + 1] - curve[segment]
            lines.intercept_v[segment], lines.slope_v[segment] = curve[segment] - segment * rise_v, rise_v * SEGMENTS
        circuit = model.circuit[segment_of(_mean_soc(tile, cells))]
        looks_per_s = (
            1.0 / INDEPENDENT_S + abs(ticks.soc_step[tick]) / max(ticks.duration_s[tick], 1e-9) / INDEPENDENT_SOC
        )
        for row in range(ticks.edges[tick], ticks.edges[tick + 1]):
            step_s, gap, read = samples.duration_s[row], samples.gap[row], ticks.read[row]
            current_a = 0.0 if gap else samples.current_a[row]
            r0_ohm, r1_ohm, tau1_s, r2_ohm, tau2_s = _elements(circuit, current_a)
            drive_a = current_a * model.resistance_factor[tick]
            decay1, decay2 = math.exp(-step_s / tau1_s), math.exp(-step_s / tau2_s)
            error_a2 = (model.resistance_error * drive_a) ** 2
            unread_s = 0.0 if gap else unread_s + step_s
            error_v2 = model.ocv_error_v**2 + error_a2 * r0_ohm**2
            terms = _Step(
                ticks.counted_soc[row] - counted_soc,
                decay1,
                decay2,
                (1.0 - decay1) * r1_ohm * drive_a,
                (1.0 - decay2) * r2_ohm * drive_a,
                r0_ohm * drive_a,
                step_s * (ticks.gap_variance[tick] / max(ticks.gap_s[tick], 1e-9) if gap else SOC_VARIANCE_PER_S),
                (1.0 - decay1**2) * error_a2 * r1_ohm**2,
                (1.0 - decay2**2) * error_a2 * r2_ohm**2,
                error_v2 / min(1.0, looks_per_s * unread_s) if read else np.inf,
                1.0 - math.exp(-step_s / method.smoothing_s) if method.smoothing_s > 0 else 1.0,
            )
            counted_soc, readings_v = ticks.counted_soc[row], samples.voltage_v[row, first:]
            if read and after_gap:
                _confine(tile, cells, readings_v, model, current_a * model.limit_ohm[tick])
            after_gap, unread_s = gap or (after_gap and not read), 0.0 if read else unread_s
            if method.unscented:
                _unscented_line(tile, cells, lines, terms)
            else:
                _tangent_line(tile, cells, lines, terms)
            _predict_and_correct(tile, cells, readings_v, terms)
        _close_tick(tile, cells, curve, model, ticks, tick)
        if tick + 1 == len(ticks.slot) or ticks.slot[tick + 1] > ticks.slot[tick]:
            _record(tile, cells, results[:, ticks.slot[tick], first:])
    return after_gap, unread_s


@kernel
def _mean_soc(tile: Tile, cells: int) -> float:
    """The circuit changes slowly with SOC, so it is looked up once for the string."""
    total, count = 0.0, 0.0
    for cell in range(cells):
        known = tile.soc[cell] == tile.soc[cell]
        total, count = total + (tile.soc[cell] if known else 0.0), count + known
    return total / count


@step
def _elements(circuit: Floats, current_a: float) -> tuple[float, float, float, float, float]:
    side = CHARGE if current_a > 0 else DISCHARGE
    return circuit[side, 0], circuit[side, 1], circuit[side, 2], circuit[side, 3], circuit[side, 4]


@kernel
def _confine(tile: Tile, cells: int, readings_v: Floats32, model: _Model, limit_v: float) -> None:
    """After a gap, bring SOC within what the voltage allows: no line through a knee leads back to the plateau."""
    margin_v = 2.0 * model.ocv_error_v + UNKNOWN_POLARISATION_V
    for cell in range(cells):
        if readings_v[cell] == readings_v[cell]:
            low = soc_at(model.branches[1], readings_v[cell] - max(limit_v, 0.0) - margin_v)
            high = soc_at(model.branches[0], readings_v[cell] - min(limit_v, 0.0) + margin_v)
            if tile.soc[cell] < low or tile.soc[cell] > high:
                tile.soc[cell] = min(max(tile.soc[cell], low), high)
                tile.variance[cell] = max(tile.variance[cell], (high - low) ** 2 / 3.0)


@kernel
def _tangent_line(tile: Tile, cells: int, lines: _Lines, terms: _Step) -> None:
    intercept_v, slope_v, segments = lines
    for cell in range(cells):
        segments[0, cell] = segment_of(tile.soc[cell] + terms.soc)
    for cell in range(cells):  # look-ups have a loop of their own, so that the arithmetic around them vectorizes
        segment = segments[0, cell]
        tile.intercept_v[cell], tile.slope_v[cell] = intercept_v[segment], slope_v[segment]


@kernel
def _unscented_line(tile: Tile, cells: int, lines: _Lines, terms: _Step) -> None:
    """The unscented transform, exactly. With SOC first in the Cholesky factor, only two sigma points move it."""
    (intercept_v, slope_v, segments), points = lines, tile.points
    for cell in range(cells):
        soc = bounded(tile.soc[cell] + terms.soc)
        reach = tile.reach[cell] = SPREAD * math.sqrt(min(tile.variance[cell] + terms.soc_noise, LARGEST_STD**2))
        points[0, cell], points[1, cell], points[2, cell] = soc, bounded(soc + reach), bounded(soc - reach)
    for point in range(3):
        for cell in range(cells):
            segments[point, cell] = segment_of(points[point, cell])
        for cell in range(cells):
            segment = segments[point, cell]
            tile.points_v[point, cell] = intercept_v[segment] + slope_v[segment] * points[point, cell]
    for cell in range(cells):
        centre_v, above_v, below_v = tile.points_v[0, cell], tile.points_v[1, cell], tile.points_v[2, cell]
        bend_v = (above_v + below_v - 2.0 * centre_v) / 6.0
        tile.slope_v[cell] = (above_v - below_v) / (2.0 * tile.reach[cell])
        tile.intercept_v[cell] = centre_v + bend_v - tile.slope_v[cell] * points[0, cell]
        tile.curvature_variance[cell] = 4.0 * bend_v**2


@kernel
def _predict_and_correct(tile: Tile, cells: int, readings_v: Floats32, terms: _Step) -> None:
    a1, a2 = terms.decay1, terms.decay2
    for cell in range(cells):
        soc = bounded(tile.soc[cell] + terms.soc)
        v1, v2 = a1 * tile.v1[cell] + terms.input1_v, a2 * tile.v2[cell] + terms.input2_v
        p00 = min(tile.variance[cell] + terms.soc_noise, LARGEST_STD**2)
        p01, p02, p12 = a1 * tile.p01[cell], a2 * tile.p02[cell], a1 * a2 * tile.p12[cell]
        p11, p22 = a1 * a1 * tile.p11[cell] + terms.noise1, a2 * a2 * tile.p22[cell] + terms.noise2

        slope_v = tile.slope_v[cell]  # H = [slope, 1, 1], and c = P H'
        c0, c1, c2 = slope_v * p00 + p01 + p02, slope_v * p01 + p11 + p12, slope_v * p02 + p12 + p22
        innovation_v = readings_v[cell] - (tile.intercept_v[cell] + slope_v * soc + terms.ohmic_v + v1 + v2)
        weight = 1.0 / (slope_v * c0 + c1 + c2 + tile.curvature_variance[cell] + terms.voltage_noise)
        weight, innovation_v = (weight, innovation_v) if innovation_v == innovation_v else (0.0, 0.0)
        k0, k1, k2 = weight * c0, weight * c1, weight * c2

        soc = tile.soc[cell] = bounded(soc + k0 * innovation_v)
        tile.v1[cell], tile.v2[cell] = v1 + k1 * innovation_v, v2 + k2 * innovation_v
        tile.variance[cell], tile.p01[cell], tile.p02[cell] = p00 - k0 * c0, p01 - k0 * c1, p02 - k0 * c2
        tile.p11[cell], tile.p12[cell], tile.p22[cell] = p11 - k1 * c1, p12 - k1 * c2, p22 - k2 * c2
        tile.innovation_v[cell] = innovation_v if weight > 0.0 else tile.innovation_v[cell]
        tile.gain[cell] += (1.0 - tile.gain[cell]) * k0 * slope_v
        tile.smoothed_soc[cell] += terms.smoothing * (soc - tile.smoothed_soc[cell])


@kernel
def _close_tick(tile: Tile, cells: int, curve: Floats, model: _Model, ticks: Ticks, tick: int) -> None:
    """Update the bias. A tick's gain is the share of an SOC error that its samples together removed."""
    soc_step, duration_s = ticks.soc_step[tick], ticks.duration_s[tick]
    unlikely_variance = GAP_VARIANCE_PER_S * ticks.gap_s[tick] - ticks.gap_variance[tick]
    ocv_error_v, resistance_error = model.ocv_error_v, model.resistance_error
    for cell in range(cells):
        error_v = math.sqrt(ocv_error_v**2 + (resistance_error * (tile.v1[cell] + tile.v2[cell])) ** 2)
        tile.measured_std[cell] = error_v / tile.slope_v[cell]
        tile.surprise[cell] = abs(tile.innovation_v[cell]) / error_v
    for cell in range(cells):
        # A line through a knee is steep even when the cell is far from it. The innovation then gives that away.
        if tile.surprise[cell] > 1.0 and tile.measured_std[cell] < ON_KNEE_STD:
            implied_v = tile.intercept_v[cell] + tile.slope_v[cell] * tile.soc[cell] + tile.innovation_v[cell]
            tile.measured_std[cell] = max(tile.measured_std[cell], abs(soc_at(curve, implied_v) - tile.soc[cell]))
    for cell in range(cells):
        bias = counting_bias(tile.bias[cell], soc_step, duration_s, unlikely_variance)
        tile.bias[cell] = bias + bounded(tile.gain[cell]) * (min(tile.measured_std[cell], PLATEAU_STD) - bias)
        tile.tick_gain[cell], tile.gain[cell] = bounded(tile.gain[cell]), 0.0


@kernel
def _record(tile: Tile, cells: int, results: Floats) -> None:
    for cell in range(cells):
        results[SOC, cell], results[VARIANCE, cell] = (
            tile.smoothed_soc[cell],
            tile.variance[cell] + tile.bias[cell] ** 2,
        )
        results[MEASUREMENT_VARIANCE, cell], results[GAIN, cell] = tile.measured_std[cell] ** 2, tile.tick_gain[cell]
