"""The OCV by least squares over a moving window, with its Cramér-Rao bound (Shi et al. 2026, sections 2.2 to 2.4).

The model is V = OCV + a I'' + b I' + c I + d V'' + e V' (eq. 11; the signs are in the coefficients). A window is kept
as one set of sums of products per tick. Four of the six regressors are the string's, so their block of the normal
equations is inverted once, and each cell is left with a 2 x 2 system.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32, Ints
from lfpcore.cell.hysteresis_map import PUBLISHED_CHARGE_SHARE
from lfpcore.estimators.common.start import first_readings
from lfpcore.estimators.common.ticks import Ticks, ticks_of
from lfpcore.estimators.common.tiles import NEGLIGIBLE, WIDTH, Tile, from_tiles, tile_type, to_tiles, whole_lanes
from lfpcore.estimators.interface import Day
from lfpcore.estimators.state import State
from lfpcore.kernels import between, kernel, step

# The authors' settings, for 1.2 Ah at 1 s, restated as times and C-rates.
LAMBDA_0, LAMBDA_1 = 0.4, 9.0  # of the filter in eq. 7
WINDOW_TICKS = 10  # 300 s, or 30 samples if those take longer
VOLTAGE_NOISE_V = 0.01
DIRECTION_S = 10.0  # the sign in eq. 12 is that of the current low-passed over this time
CHARGED_ABOVE_V = 3.29  # decides the branch on which a new string starts

EPSILON = 1e-10  # eq. 17
# The same for c, from 0.3 V per C as a bound on any cell's resistance. A rest with a trickle of current then counts.
RESISTANCE_EPSILON = (VOLTAGE_NOISE_V / 0.3) ** 2
FEWEST_SAMPLES = 12  # twice the unknowns
SHORTEST_WINDOW_S = 120.0  # the filter of eq. 7 settles in about this long
LARGEST_STD_V = 0.02  # a window that fixes the OCV no better has not told it from the resistance at all
LEAST_PRESENT = 0.25  # share of a window's samples in which the cell has a reading
CENTRE_V = 3.3  # taken off every voltage, to keep the sums small

# A cell's sums: V, V' and V'' times the four shared regressors, then their products with each other.
_V, _DV, _DDV = 0, 4, 8
_V_DV, _V_DDV, _DV_DV, _DV_DDV, _DDV_DDV, _PRESENT = range(12, 18)
_SUMS = 18
_SAVED = ("held_v", "filtered_v", "filtered_dv")
_TILE = tile_type(*_SAVED, "reading_v", "ocv_v", "variance", sums=(_SUMS,), window=(_SUMS,), past=(WINDOW_TICKS, _SUMS))

Four = tuple[float, float, float, float]


@dataclass(frozen=True)
class Identified:
    """What the window that ends with each tick says."""

    rows: Ints  # [tick]
    hysteresis: Floats  # [tick]
    lag_soc: Floats  # [tick], counted since the window's middle, which is when its OCV held
    ocv_v: Floats  # [tick, cell]
    ocv_variance: Floats  # [tick, cell], infinite where the window says nothing
    state: State


class _Samples(NamedTuple):
    duration_s: Floats
    current_a: Floats
    read: Bools
    voltage_v: Floats32
    capacity_ah: float
    r0_ohm: float


def identify(day: Day, state: State, ticks: Ticks | None = None) -> Identified:
    """The filters carry over midnight. The window starts empty each day and after each gap."""
    ticks = ticks or ticks_of(day)
    steps, model, cells = day.steps, day.model, len(day.log.cell_ids)
    centred_v = first_readings(day)[1] - CENTRE_V
    centred_v[np.isnan(centred_v)] = 0.0
    fresh = dict(zip(_SAVED, (centred_v, centred_v, np.zeros(cells)), strict=True))
    tiles = to_tiles(_TILE, {name: state.of_cells(name, values) for name, values in fresh.items()})
    first_c = steps.current_a[0] / model.capacity_ah
    current_filter = state.of_pack("current_filter", [first_c, first_c, 0.0, 0.0])
    charged = "hysteresis" not in state.pack and np.median(centred_v) > CHARGED_ABOVE_V - CENTRE_V
    branch = state.of_pack("hysteresis", [1.0 if charged else -1.0, 0.0])

    samples = _Samples(
        steps.duration_s, steps.current_a, ticks.read, day.log.voltage_v, model.capacity_ah, model.circuit.r0_ohm
    )
    ocv_v, variance = np.empty((2, len(ticks.slot), cells))
    _regress(samples, ticks, current_filter, tiles, ocv_v, variance)
    charge_share = model.hysteresis_map.charge_share if model.hysteresis_map else PUBLISHED_CHARGE_SHARE
    hysteresis, lag_soc = _follow_charge(steps.duration_s, steps.current_a, ticks, charge_share, branch)
    saved = State({"current_filter": current_filter, "hysteresis": branch}, from_tiles(tiles, _SAVED, cells))
    return Identified(ticks.rows, hysteresis, lag_soc, ocv_v, variance, saved)


@kernel
def _follow_charge(
    duration_s: Floats, current_a: Floats, ticks: Ticks, charge_share: float, branch: Floats
) -> tuple[Floats, Floats]:
    """The hysteresis factor of eq. 12 at each tick, and the SOC counted since the middle of its window."""
    hysteresis, lag_soc = np.empty(len(ticks.slot)), np.empty(len(ticks.slot))
    factor, direction_a, previous_soc, opened = branch[0], branch[1], 0.0, 0
    summed_soc = np.zeros(len(ticks.edges))
    for tick in range(len(ticks.slot)):
        total_soc = summed_soc[tick]
        for row in between(ticks.edges[tick], ticks.edges[tick + 1]):
            soc = ticks.counted_soc[row]
            direction_a += (current_a[row] - direction_a) * duration_s[row] / (duration_s[row] + DIRECTION_S)
            moved = abs(soc - previous_soc) / charge_share
            factor += (np.sign(direction_a) - factor) * moved / (1.0 + 0.5 * moved)  # 1 - exp(-moved), to second order
            previous_soc, total_soc = soc, total_soc + soc
        factor = hysteresis[tick] = min(max(factor, -1.0), 1.0)
        summed_soc[tick + 1] = total_soc
        opened = tick if ticks.gap_s[tick] > 0 else max(opened, tick + 1 - WINDOW_TICKS)
        lag_soc[tick] = previous_soc - (total_soc - summed_soc[opened]) / (ticks.edges[tick + 1] - ticks.edges[opened])
    branch[0], branch[1] = factor, direction_a
    return hysteresis, lag_soc


@kernel
def _regress(
    samples: _Samples, ticks: Ticks, current_filter: Floats, tiles: np.ndarray, ocv_v: Floats, variance: Floats
) -> None:
    opening = current_filter.copy()
    inverse = np.empty((4, 4))
    for index in range(len(tiles)):
        tile, first = tiles[index], index * WIDTH
        cells = min(WIDTH, ocv_v.shape[1] - first)
        for k in range(len(opening)):
            current_filter[k] = opening[k]
        shared, shared_s = np.zeros((WINDOW_TICKS, 4, 4)), np.zeros(WINDOW_TICKS)
        for tick in range(len(ticks.slot)):
            if ticks.gap_s[tick] > 0:
                _clear(shared.reshape(-1))
                _clear(shared_s)
                _clear(tile.past.reshape(-1))
            age = tick % WINDOW_TICKS
            shared_s[age] = ticks.duration_s[tick]
            _add_tick(
                samples, ticks.edges[tick], ticks.edges[tick + 1], current_filter, shared[age], tile, first, cells
            )
            _slide(tile, age, whole_lanes(cells))
            count = _invert_shared(shared, inverse)
            window_s = 0.0
            for tick_s in shared_s:
                window_s += tick_s
            # The paper's information is that of one sample a second; faster sampling adds no independent evidence.
            filled = count >= FEWEST_SAMPLES and window_s >= SHORTEST_WINDOW_S
            noise = VOLTAGE_NOISE_V**2 * max(1.0, count / window_s) if filled else np.inf
            _solve(tile, whole_lanes(cells), inverse, noise, count)
            for cell in range(cells):
                ocv_v[tick, first + cell], variance[tick, first + cell] = tile.ocv_v[cell], tile.variance[cell]


@kernel
def _clear(values: Floats) -> None:
    for index in range(len(values)):
        values[index] = 0.0


@step
def damping_of(step_s: float) -> float:
    return 1.0 / (1.0 + LAMBDA_1 * step_s + LAMBDA_0 * step_s**2)


@step
def filter_step(signal: float, value: float, rate: float, step_s: float, damping: float) -> tuple[float, float, float]:
    """The filtered signal and its two derivatives (eq. 10), by backward Euler as in eqs. A13-A15."""
    acceleration = (LAMBDA_0 * (signal - value - step_s * rate) - LAMBDA_1 * rate) * damping
    rate += step_s * acceleration
    return value + step_s * rate, rate, acceleration


@kernel
def _add_tick(
    samples: _Samples, start: int, end: int, current_filter: Floats, shared: Floats, tile: Tile, first: int, cells: int
) -> None:
    """Filter one tick's samples, and sum their products: the string's in `shared`, and each cell's in the tile."""
    last_c, i, di, waited_s = current_filter[0], current_filter[1], current_filter[2], current_filter[3]
    if abs(i) + abs(di) < NEGLIGIBLE:
        i = di = 0.0
    for j in range(4):
        for k in range(4):
            shared[j, k] = 0.0
    for row in between(start, end):
        waited_s += samples.duration_s[row]
        if not samples.read[row]:  # current and voltage must pass through the filter at the same instants
            continue
        step_s, waited_s, rate_c = waited_s, 0.0, samples.current_a[row] / samples.capacity_ah
        damping = damping_of(step_s)
        i, di, ddi = filter_step(rate_c, i, di, step_s, damping)
        ohmic_step_v, last_c = samples.r0_ohm * samples.capacity_ah * (rate_c - last_c), rate_c
        regressors = (1.0, ddi, di, i)
        for j in range(4):
            for k in range(4):
                shared[j, k] += regressors[j] * regressors[k]

        for cell in range(cells):
            tile.reading_v[cell] = samples.voltage_v[row, np.uint32(first + cell)]
        for cell in range(whole_lanes(cells)):
            # A missing reading is bridged by the last one, moved by the ohmic drop.
            present = tile.reading_v[cell] == tile.reading_v[cell]
            bridged_v = tile.held_v[cell] + ohmic_step_v
            held_v = tile.held_v[cell] = tile.reading_v[cell] - CENTRE_V if present else bridged_v
            v, dv, ddv = filter_step(held_v, tile.filtered_v[cell], tile.filtered_dv[cell], step_s, damping)
            tile.filtered_v[cell], tile.filtered_dv[cell] = v, dv
            for k in range(4):
                tile.sums[_V + k, cell] += v * regressors[k]
                tile.sums[_DV + k, cell] += dv * regressors[k]
                tile.sums[_DDV + k, cell] += ddv * regressors[k]
            tile.sums[_V_DV, cell] += v * dv
            tile.sums[_V_DDV, cell] += v * ddv
            tile.sums[_DV_DV, cell] += dv * dv
            tile.sums[_DV_DDV, cell] += dv * ddv
            tile.sums[_DDV_DDV, cell] += ddv * ddv
            tile.sums[_PRESENT, cell] += 1.0 if present else 0.0
    current_filter[0], current_filter[1], current_filter[2], current_filter[3] = last_c, i, di, waited_s


@kernel
def _slide(tile: Tile, age: int, cells: int) -> None:
    """The newest tick's sums replace the oldest's."""
    for k in range(_SUMS):
        for cell in range(cells):
            tile.past[age, k, cell], tile.sums[k, cell] = tile.sums[k, cell], 0.0
        for cell in range(cells):
            total = 0.0
            for tick in range(WINDOW_TICKS):
                total += tile.past[tick, k, cell]
            tile.window[k, cell] = total


@kernel
def _invert_shared(shared: Floats, inverse: Floats) -> float:
    """Invert the window's block of 1, I'', I' and I in place, by Gauss-Jordan. Returns its count of samples."""
    for j in range(4):
        for k in range(4):
            total = (0.0, EPSILON, EPSILON, RESISTANCE_EPSILON)[j] if j == k else 0.0
            for tick in range(WINDOW_TICKS):
                total += shared[tick, j, k]
            inverse[j, k] = total
    count = inverse[0, 0]
    for pivot in range(4):
        scale, inverse[pivot, pivot] = 1.0 / inverse[pivot, pivot], 1.0
        for k in range(4):
            inverse[pivot, k] *= scale
        for j in range(4):
            if j != pivot:
                factor, inverse[j, pivot] = inverse[j, pivot], 0.0
                for k in range(4):
                    inverse[j, k] -= factor * inverse[pivot, k]
    return count


@kernel
def _dot(a: Four, b: Four) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@kernel
def _four(values: Floats, start: int, column: int) -> Four:
    return values[start, column], values[start + 1, column], values[start + 2, column], values[start + 3, column]


@kernel
def _solve(tile: Tile, cells: int, inverse: Floats, noise: float, count: float) -> None:
    """Each cell's OCV and the first entry of its inverse Fisher matrix (eqs. 16-18), by the Schur complement."""
    a0, a1, a2, a3 = _four(inverse, 0, 0), _four(inverse, 0, 1), _four(inverse, 0, 2), _four(inverse, 0, 3)
    sums = tile.window
    for cell in range(cells):
        v, dv, ddv = _four(sums, _V, cell), _four(sums, _DV, cell), _four(sums, _DDV, cell)
        # V' and V'' as far as the shared regressors explain them, then the normal equations of what is left.
        g1 = (_dot(a0, dv), _dot(a1, dv), _dot(a2, dv), _dot(a3, dv))
        g2 = (_dot(a0, ddv), _dot(a1, ddv), _dot(a2, ddv), _dot(a3, ddv))
        s11 = sums[_DV_DV, cell] + EPSILON - _dot(g1, dv)
        s12 = sums[_DV_DDV, cell] - _dot(g1, ddv)
        s22 = sums[_DDV_DDV, cell] + EPSILON - _dot(g2, ddv)
        determinant = s11 * s22 - s12 * s12
        u1, u2 = (s22 * g1[0] - s12 * g2[0]) / determinant, (s11 * g2[0] - s12 * g1[0]) / determinant
        correction_v = u1 * (sums[_V_DV, cell] - _dot(g1, v)) + u2 * (sums[_V_DDV, cell] - _dot(g2, v))
        tile.ocv_v[cell] = CENTRE_V + _dot(a0, v) - correction_v

        present = sums[_PRESENT, cell] / count
        variance = noise * (a0[0] + u1 * g1[0] + u2 * g2[0]) / present**2
        usable = (present >= LEAST_PRESENT) & (determinant > 0.0) & (variance > 0.0) & (variance < LARGEST_STD_V**2)
        tile.variance[cell] = variance if usable else np.inf
