"""The median cell's voltage as a function of the terms, and its linearisation about a belief."""

from typing import Any, NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.signals import LAGS_S
from lfpcore.estimators.smoother.string.gaussian import Line
from lfpcore.estimators.smoother.string.hysteresis import move_branches
from lfpcore.estimators.smoother.string.noise import NOISE, whiten
from lfpcore.estimators.smoother.string.segment import Segment
from lfpcore.estimators.smoother.string.template import (
    BRANCH,
    LEFT_OVER,
    MIDLINE,
    SHAPES,
    SOFT_FOOT,
    SOFT_STEP,
    SPREAD_STEP,
    STEP,
    USUAL_STEP,
    Tables,
    Template,
    level_of,
    read_shapes,
)
from lfpcore.estimators.smoother.string.terms import (
    FIRST_KNOT,
    GAP_KNOTS,
    HEIGHT_KNOTS,
    LAST_KNOT,
    LEAST_CAPACITY,
    PLACING,
    TERMS,
    WANDER_KNOTS,
    P,
    T,
)
from lfpcore.kernels import between, kernel, step

_TERMS, _PLACING = TERMS.size, len(PLACING)
_FLOWING_C = 0.03  # about the current of a slow test
_LIGHT_C, _MEDIUM_C, _HEAVY_C, _FAST_C = 0.15, 0.3, 0.4, 2.0
_TOE_WIDTH = 0.02
_WANDER_TRAVEL = 0.4  # of charge, between its knots


class Conditions(NamedTuple):
    """All that the voltage of one segment depends on, but for the terms. Arrays are [block]."""

    voltage_v: Floats  # NaN where it says nothing of graphite
    time_s: Floats
    c_rates: Floats  # [block, 1 + lag]
    resistance_factor: Floats
    warmer_k: Floats  # than the curve's temperature
    unseen_c_rate: Floats
    wander_place: Floats  # from 0 to 1 along the charge travelled
    depth: Line
    first_branches: Floats  # [lowest or highest, span]
    spans: Floats
    axis_term: int  # the term that scales the graphite axis
    has_top_knee: bool
    half_gap_v: float
    resolution_v: float
    repeats: float  # sweeps that have met the same misfit before
    tables: Tables


class Linearised(NamedTuple):
    observed: Line  # whitened: what is left of it is standard normal noise
    log_cost: float  # of taking the noise to be larger than usual
    noise_scale: float  # 1 where the model fits as well as it usually does
    misfit: Floats  # [block], in levels; 0 without a reading
    parts_v: Floats  # [quick overpotential, slow overpotential or hysteresis, block]
    last_branches: Floats
    position_rows: Floats  # [block, placing term]


def conditions_of(
    segment: Segment, template: Template, first_branches: Floats, spans: Floats, resolution_v: float, travelled: float
) -> Conditions:
    return Conditions(
        voltage_v=np.ascontiguousarray(segment.voltage_v),
        time_s=np.ascontiguousarray(segment.time_s),
        c_rates=np.ascontiguousarray(segment.c_rates),
        resistance_factor=segment.resistance_factor,
        warmer_k=segment.temperature_c - template.temperature_c,
        unseen_c_rate=segment.unseen_c_rate,
        wander_place=segment.travelled / max(segment.travelled[-1], _WANDER_TRAVEL * WANDER_KNOTS),
        depth=segment.depth,
        first_branches=first_branches,
        spans=spans,
        axis_term=T.graphite if template.has_top_knee else T.capacity,
        has_top_knee=template.has_top_knee,
        half_gap_v=template.half_gap_v,
        resolution_v=float(resolution_v),
        repeats=min(max(travelled + float(segment.travelled[-1]) - 1.0, 0.0), NOISE.most_repeats),
        tables=template.tables,
    )


def linearised(given: Conditions, values: Floats, covariance: Floats, robust: bool) -> Linearised:
    """By statistical linear regression over a belief: its mean, and the covariance of its placing terms.

    Only a belief that is near can tell what is an outlier.
    """
    columns, *rest = _linearised(given, values, covariance, robust)
    return Linearised(Line(columns[:, -1], columns[:, :-1]), *rest)


def position_of(given: Conditions, values: Floats) -> Line:
    """Of the particles' surface on the graphite axis, in the placing terms, linearised at `values`."""
    return Line(*_position(given, values))


def overpotential_of(given: Conditions, values: Floats) -> Line:
    """In volts, as it is in mid range."""
    return Line(np.zeros(len(given.time_s)), _overpotential_rows(given, values))


@kernel
def _linearised(given: Conditions, values: Floats, covariance: Floats, robust: bool) -> tuple[Any, ...]:
    position, position_rows = _position(given, values)
    blocks, shared = len(position), position_rows @ covariance
    position_variance, misfit, telling = np.empty(blocks), np.empty(blocks), np.empty(blocks)
    for block in range(blocks):
        position_variance[block] = max(_dot(shared[block], position_rows[block], 0, _PLACING), 0.0)
    columns, noise, parts_v, branches = _levels(given, values, position, position_rows, position_variance)
    for block in range(blocks):
        misfit[block], telling[block] = columns[block, _TERMS], columns[block, _TERMS] * robust
    log_cost, scale = whiten(columns, telling, noise[0], noise[1], noise[2])
    for block in range(blocks):
        columns[block, _TERMS] = -columns[block, _TERMS] - _dot(columns[block], values, 0, _TERMS)
    return columns, log_cost, scale, misfit, parts_v, branches, position_rows


@kernel
def _position(given: Conditions, values: Floats) -> tuple[Floats, Floats]:
    placing = np.empty(_PLACING)
    for term in range(_PLACING):
        placing[term] = values[PLACING[term]]
    constant, rows, loads = np.empty(len(given.time_s)), np.empty((len(given.time_s), _PLACING)), np.empty(4)
    scale = max(placing[given.axis_term], LEAST_CAPACITY)
    for block in range(len(constant)):
        row, counted = rows[block], -given.depth.constant[block] / scale
        _fill_loads(given, block, placing[P.offset], loads)
        for term in range(_PLACING):
            row[term] = -given.depth.rows[block, PLACING[term]] / scale
        row[P.capacity] = 1.0 / scale
        for lag in range(3):
            row[P.surface_lead + lag] = loads[1 + lag] / scale
        surface = counted + _dot(row, placing, 0, _PLACING)
        row[given.axis_term] -= surface / scale

        # Where the cell's features lie otherwise than the template's, the axis is bent.
        x = surface * USUAL_STEP / given.tables.step_position
        (at_step, step_slope), (at_ramp, ramp_slope) = _dilation(x, USUAL_STEP, 0.09), _dilation(x, 0.28, 0.09)
        stretch = max(1.0 + placing[P.step_width] * step_slope + placing[P.ramp_width] * ramp_slope, 0.3)
        for term in range(_PLACING):
            row[term] *= stretch
        unbent = _dot(row, placing, 0, _PLACING)
        row[P.step_width], row[P.ramp_width] = at_step, at_ramp
        row[P.knee_shift] = _ramp(x, 0.0, 0.04) - _ramp(x, 0.08, 0.16)
        row[P.foot_shift] = _ramp(x, 0.08, 0.25) - _ramp(x, 0.4, 0.6)
        row[P.lead_at_step] = _tanh(loads[2]) * _ramp(x, 0.05, 0.5)
        row[P.lead_in_cold] = _tanh(loads[3] / _FLOWING_C) * _coldness(given, block) ** 2
        _interpolate(row, P.wander, WANDER_KNOTS, given.wander_place[block], _ramp(x, 0.05, 0.25))
        constant[block] = surface - unbent
    return constant, rows


@kernel
def _overpotential_rows(given: Conditions, values: Floats) -> Floats:
    rows, loads = np.zeros(given.depth.rows.shape), np.empty(4)
    for block in range(len(rows)):
        _fill_loads(given, block, values[T.offset], loads)
        _overpotential(given, block, loads, 0.5, rows[block])
    return rows


@kernel
def _levels(
    given: Conditions, values: Floats, position: Floats, position_rows: Floats, position_variance: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The Jacobian [block, term] with the misfit as one more column, the noise, the voltage's parts, the branches."""
    blocks, terms = len(position), _TERMS
    columns, noise, parts_v = np.zeros((blocks, terms + 1)), np.empty((3, blocks)), np.empty((3, blocks))
    loads, shapes, branches = np.empty(4), np.empty(LEFT_OVER + 1), given.first_branches.copy()
    capacity, soc = max(values[T.capacity], LEAST_CAPACITY), 0.0
    for block in range(blocks):
        row = columns[block]
        last_soc, soc = (
            soc,
            1.0 - (given.depth.constant[block] + _dot(given.depth.rows[block], values, 0, terms)) / capacity,
        )
        moved_soc = soc - last_soc if block else 0.0
        place = position[block]
        for term in range(_PLACING):
            place += position_rows[block, term] * values[PLACING[term]]
        _fill_loads(given, block, values[T.offset], loads)
        move_branches(branches, moved_soc, given.spans)
        flowing, branch = _tanh(loads[2] / _FLOWING_C), 0.5 * (branches[0, 1] + branches[1, 1])
        direction = 0.15 * (branches[0, 0] + branches[1, 0]) + 0.3 * branch + 0.4 * flowing
        toe_root = np.exp(-max(1.0 - soc, 0.0) / (3.0 * _TOE_WIDTH)) * given.has_top_knee
        toe = toe_root**3

        # First the terms that add volts. What is left of the reading is the curve's voltage.
        _overpotential(given, block, loads, min(max(soc, 0.0), 1.0), row)
        _hysteresis(given, block, loads, branches, flowing, row)
        _curve_errors(given, block, place, direction, row)
        row[T.knee_toe], row[T.knee_toe + 1] = toe * max(flowing, 0.0), toe_root * max(flowing, 0.0)
        slow_v = _dot(row, values, T.resistance + 2, T.saturation)
        parts_v[0, block] = _dot(row, values, T.resistance, T.surface_lead) - slow_v
        parts_v[1, block] = slow_v + _dot(row, values, T.first_relaxation, T.wander)
        parts_v[2, block] = _dot(row, values, T.hysteresis, T.level)
        read = not np.isnan(given.voltage_v[block])
        level, compression = level_of(
            given.tables, given.voltage_v[block] - _dot(row, values, 0, terms) if read else 0.0
        )
        for term in range(terms):
            row[term] *= compression

        read_shapes(given.tables, place, np.sqrt(position_variance[block] + NOISE.least_blur**2), shapes)
        expected, slope = _mixed_shapes(shapes, loads, direction, flowing - branch, values, row)
        for term in range(_PLACING):
            row[PLACING[term]] += slope * position_rows[block, term]
        row[terms] = level - expected if read else 0.0

        waited_h = (given.time_s[block] - given.time_s[block - 1]) / 3600.0 if block else np.inf
        noise[0, block] = np.exp(-abs(moved_soc) / NOISE.renewed_by_soc - waited_h / NOISE.renewed_by_h)
        surely_across = max(flowing - branches[1, 1], branches[0, 1] - flowing, 0.0)
        turning = 0.25 * abs(flowing) * (abs(flowing - branch) + surely_across)
        turning *= NOISE.turning_v * compression + NOISE.turning_position * slope * compression
        rough = (NOISE.toe_v * toe) ** 2 + shapes[LEFT_OVER]
        lingering, fresh = _variances(given, block, values, loads, compression, slope, turning, rough)
        noise[1, block], noise[2, block] = lingering, fresh if read else np.nan
    return columns, noise, parts_v, branches


@step
def _fill_loads(given: Conditions, block: int, offset_c: float, loads: Floats) -> None:
    """The true current and its lags, weighted by how much the temperature slows the cell."""
    offset = offset_c if given.c_rates[block, 0] != 0.0 else 0.0
    for lag in range(4):
        loads[lag] = (given.c_rates[block, lag] - offset) * given.resistance_factor[block]


@step
def _overpotential(given: Conditions, block: int, loads: Floats, soc: float, row: Floats) -> None:
    charge, discharge = max(loads[1], 0.0), min(loads[1], 0.0)
    for lag in range(4):
        row[T.resistance + lag] = loads[lag]
    row[T.saturation] = _MEDIUM_C * _arcsinh(loads[1] / _MEDIUM_C)
    row[T.saturation + 1] = _FAST_C * _arcsinh(loads[1] / _FAST_C) - loads[1]
    row[T.resistance_in_cold] = loads[1] * np.log(given.resistance_factor[block])
    row[T.resistance_at_ends], row[T.resistance_at_ends + 1] = charge * soc**4, discharge * (1.0 - soc) ** 4
    row[T.resistance_along], row[T.resistance_along + 1] = charge * (soc - 0.5), discharge * (0.5 - soc)
    for lag in range(2):
        row[T.first_relaxation + lag] = np.exp((given.time_s[0] - given.time_s[block]) / LAGS_S[1 + lag])


@step
def _hysteresis(given: Conditions, block: int, loads: Floats, branches: Floats, flowing: float, row: Floats) -> None:
    for span in range(3):
        row[T.hysteresis + span] = 0.5 * (branches[0, span] + branches[1, span])
        row[T.first_branch] += given.half_gap_v * (branches[1, span] - branches[0, span]) / 8.0
    row[T.polarisation], row[T.polarisation + 1] = flowing, _tanh(loads[3] / _FLOWING_C)
    row[T.hysteresis_in_cold] = row[T.hysteresis + 2] * _coldness(given, block)


@step
def _curve_errors(given: Conditions, block: int, place: float, direction: float, row: Floats) -> None:
    along = _ramp(place, FIRST_KNOT, LAST_KNOT)
    row[T.level] = 1.0
    _interpolate(row, T.height, HEIGHT_KNOTS, along, 1.0)
    _interpolate(row, T.gap, GAP_KNOTS, along, direction)
    _interpolate(row, T.entropy, 2, _ramp(place, 0.25, 0.45), given.warmer_k[block])


@step
def _mixed_shapes(
    shapes: Floats, loads: Floats, direction: float, current_only: float, values: Floats, row: Floats
) -> tuple[float, float]:
    """The curve's level and slope. Each term here adds some of one shape."""
    light, heavy = _tanh(abs(loads[2]) / _LIGHT_C), _tanh(abs(loads[2]) / _HEAVY_C) ** 2
    medium, level, slope = _tanh(loads[2] / _MEDIUM_C), shapes[MIDLINE], shapes[SHAPES + MIDLINE]
    for term, shape, weight in (
        (T.branch_shape, BRANCH, direction),
        (T.branch_shape_of_current, BRANCH, current_only),
        (T.step_height, STEP, 1.0),
        (T.step_under_load, SOFT_STEP, light - heavy),
        (T.step_under_load + 1, SPREAD_STEP, heavy),
        (T.foot_under_load, SOFT_FOOT, max(medium, 0.0)),
        (T.foot_under_load + 1, SOFT_FOOT, max(-medium, 0.0)),
    ):
        row[term] = weight * shapes[shape]
        level += values[term] * row[term]
        slope += values[term] * weight * shapes[SHAPES + shape]
    return level, slope


@step
def _variances(
    given: Conditions,
    block: int,
    values: Floats,
    loads: Floats,
    compression: float,
    slope: float,
    turning_v: float,
    rough: float,
) -> tuple[float, float]:
    """Of the misfit that lingers, and of the one that is fresh in each block. `rough` is a variance of both."""
    noise, volts_per_c, load = NOISE, 0.0, 0.0
    for lag in range(4):
        volts_per_c, load = volts_per_c + abs(values[T.resistance + lag]), load + 0.25 * abs(loads[lag])
    load_v = (
        volts_per_c * load * (1.5 - 0.5 * compression)
    )  # on the knee, resistance rises in ways that no term follows
    rounding = (given.resolution_v * compression) ** 2 / 12.0
    repeated = (
        noise.lingering_v**2
        + (noise.lingering_load * load_v) ** 2
        + (noise.lingering_v_per_k * given.warmer_k[block]) ** 2
    )
    lingering = (1.0 + given.repeats * compression) * (repeated + rounding + turning_v**2) + (
        noise.lingering_position * slope
    ) ** 2
    unseen_v = noise.unseen_load * volts_per_c * given.unseen_c_rate[block] * given.resistance_factor[block]
    fresh = noise.fresh_v**2 + (noise.fresh_load * load_v) ** 2 + unseen_v**2
    return lingering + rough + 0.25 * unseen_v**2, fresh + 0.1 * rounding + 0.05 * rough


@step
def _coldness(given: Conditions, block: int) -> float:
    """0 at or above the temperature that the curve is known for, and 1 at 25 K below it."""
    return max(-given.warmer_k[block], 0.0) / 25.0


@step
def _tanh(x: float) -> float:
    """Quicker than the library's, which keeps its relative precision near 0. The same goes for `_arcsinh`."""
    return 1.0 - 2.0 / (np.exp(min(2.0 * x, 40.0)) + 1.0)


@step
def _arcsinh(x: float) -> float:
    return np.copysign(np.log(abs(x) + np.sqrt(x * x + 1.0)), x)


@step
def _ramp(x: float, start: float, end: float) -> float:
    return min((x - start) / (end - start), 1.0) if x > start else 0.0


@step
def _dilation(x: float, centre: float, reach: float) -> tuple[float, float]:
    """A shift that grows with the distance from a feature up to `reach`, and then dies away; and its slope."""
    away = (x - centre) / reach
    fading = np.exp(-0.25 * away**2)
    return (x - centre) * fading, (1.0 - 0.5 * away**2) * fading


@step
def _interpolate(row: Floats, first: int, knots: int, along: float, size: float) -> None:
    """Share `size` between the two nearest of evenly spaced knots; `along` runs from 0 to 1."""
    place = along * (knots - 1)
    knot = min(int(place), knots - 2)
    row[first + knot], row[first + knot + 1] = size * (knot + 1 - place), size * (place - knot)


@step
def _dot(row: Floats, values: Floats, first: int, end: int) -> float:
    total = 0.0
    for term in between(first, end):
        total += row[term] * values[term]
    return total
