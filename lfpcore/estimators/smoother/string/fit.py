"""The string's median cell over one day: its SOC, its capacity and aging, and the current sensor's errors."""

from dataclasses import replace

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.fits import CURVE_SOC, Blocks, Course, Curve, Estimated, MedianPath, StringFit
from lfpcore.estimators.smoother.signals import CHARGE_AH
from lfpcore.estimators.smoother.string.gaussian import Gaussian, Line
from lfpcore.estimators.smoother.string.hindsight import EMPTY_STD, is_measured, path_of
from lfpcore.estimators.smoother.string.memory import Memory
from lfpcore.estimators.smoother.string.peaks import with_peaks
from lfpcore.estimators.smoother.string.template import AXIS, Template
from lfpcore.estimators.smoother.string.terms import LEAST_CAPACITY, PATH, TERMS, T, combination
from lfpcore.estimators.smoother.string.tracker import Tracker
from lfpcore.telemetry.log import MICROSECONDS

_PATH = np.arange(PATH.stop)
_LOST_CAPACITY = 1.7  # once measured, it stays so until its variance is this many times too large
_EMPTY_SOC, _ANCHOR_STD = 0.06, 0.02
_ON_THE_RAMP = 0.53  # of the way from empty to the step
_DEEP_ENOUGH_SOC = 0.25
_LOWEST_SOC_RISE_PER_DAY = 0.003  # so that a deep discharge is forgotten in some months
_KNEE_PLACE_STD = 0.008  # under load, where one cell's knee lies beside another's says only so much of their charge
_LASTING_LEAD_ERROR, _NIGHTLY_LEAD_ERROR = 0.9, 0.6  # shares of the error that the comparison of cells states


def measure_lead(tracker: Tracker, full_at_soc: Floats, std: Floats) -> None:
    """Tell the string how far ahead its first cell is, from the median cell's SOC at which each cell is full."""
    belief, anchors = tracker.memory.belief, tracker.anchors
    if belief is None or not len(anchors) or len(std) == 1:
        return
    first = tracker.leading_cell[anchors[-1]]
    capacity = belief.mean[T.capacity]
    lead = max(1.0 - full_at_soc[first], 0.0) * capacity
    noise = _NIGHTLY_LEAD_ERROR * np.hypot(std[first] * capacity, _KNEE_PLACE_STD)
    if np.isfinite(lead + noise):
        row = combination(lead=1.0 / noise, lead_error=_LASTING_LEAD_ERROR / _NIGHTLY_LEAD_ERROR)
        tracker.memory.belief = belief.given(Line(np.array([-lead / noise]), row[None]))[0]


def first_look(day: Day, blocks: Blocks, tracker: Tracker) -> MedianPath:
    """What the cells are compared along, before they have had their say."""
    belief = tracker.memory.belief
    assert belief
    depth, capacity = tracker.rows.intercept.T + tracker.rows.slope.swapaxes(0, 1) @ belief.mean[PATH]
    capacity = np.maximum(capacity, LEAST_CAPACITY)
    course = _course(day, blocks, 1.0 - depth / capacity, capacity[-1])
    soc = course.at(blocks.time_s, blocks.counts)
    end_std = belief.std(combination(depth=1.0, capacity=soc[-1] - 1.0)) / capacity[-1]
    parts_v = np.concatenate([fitted.posterior.voltage.parts_v for fitted in tracker.fits], axis=1)
    return MedianPath(soc, course, min(end_std, 0.5), _curve(tracker.template, belief.mean), *parts_v)


def string_fit(day: Day, blocks: Blocks, tracker: Tracker) -> StringFit:
    belief, nominal_ah, empty_std = tracker.memory.belief, day.model.capacity_ah, EMPTY_STD[day.model.ocv_origin]
    assert belief
    belief = with_peaks(belief, tracker.first, day.model, tracker.idle_c)
    present, capacity = belief.part(_PATH), max(belief.mean[T.capacity], LEAST_CAPACITY)
    path = path_of(tracker.rows, present, empty_std)
    soc, soc_variance = path.soc(present)
    course = _course(day, blocks, soc, capacity)

    block_variance = np.interp(blocks.time_s, course.report_s, soc_variance)
    memory = _remembered(tracker, blocks, course.at(blocks.time_s, blocks.counts), block_variance)
    past, revisions = memory.past.revised(present, empty_std)
    if not memory.capacity_measured:
        revisions.capacity[:] = revisions.capacity_std[:] = np.nan
    memory.past = past.with_today(int(day.log.time_us[-1]), path, present)
    std = np.sqrt(np.abs(belief.covariance.diagonal()))
    first = max(belief.mean[T.first_capacity], LEAST_CAPACITY)
    missed = sum(fitted.posterior.belief.mean[TERMS.span("miscount")].sum() for fitted in tracker.fits)
    return StringFit(
        soc=soc,
        soc_std=np.sqrt(soc_variance),
        course=course,
        capacity_ah=nominal_ah * capacity,
        capacity_std_ah=nominal_ah * float(np.hypot(std[T.capacity], empty_std * capacity)),
        capacity_measured=bool(memory.capacity_measured),
        capacity_note=_capacity_note(memory),
        fade=_loss(belief, T.capacity, T.first_capacity),
        sudden_loss=Estimated(belief.mean[T.sudden_loss] / first, std[T.sudden_loss] / first),
        lost_graphite=_loss(belief, T.graphite, T.first_graphite)
        if tracker.template.has_top_knee
        else Estimated(np.nan, np.nan),
        current_bias_a=nominal_ah * belief.mean[T.offset],
        current_bias_std_a=nominal_ah * std[T.offset],
        gain_mismatch=Estimated(belief.mean[T.gain_mismatch], std[T.gain_mismatch]),
        drain_a=Estimated(nominal_ah * belief.mean[T.drain], nominal_ah * std[T.drain]),
        unstored_charge_ah=nominal_ah * float(missed),
        last_anchor_s=memory.last_anchor_s,
        changed_at_s=tracker.changed_at_s,
        path=path,
        day_end=present,
        revisions=revisions,
        state=memory.state,
    )


def _course(day: Day, blocks: Blocks, report_soc: Floats, capacity: float) -> Course:
    rows, capacity_ah = day.report_rows, capacity * day.model.capacity_ah
    uncounted = report_soc - blocks.row_counts[rows, CHARGE_AH] / capacity_ah
    return Course(day.log.time_us[rows] / MICROSECONDS, uncounted, capacity_ah)


def _remembered(tracker: Tracker, blocks: Blocks, soc: Floats, soc_variance: Floats) -> Memory:
    memory, days = tracker.memory, sum(fitted.segment.days for fitted in tracker.fits)
    assert memory.belief
    anchored = (soc < _EMPTY_SOC) & (soc_variance < _ANCHOR_STD**2)
    anchored[tracker.anchors] = True
    variance = memory.belief.covariance[T.capacity, T.capacity] / (_LOST_CAPACITY if memory.capacity_measured else 1.0)
    capacity, graphite = memory.belief.mean[[T.capacity, T.graphite]]
    lowest_soc = min(memory.lowest_soc + _LOWEST_SOC_RISE_PER_DAY * days, float(soc.min()))
    # From the step alone, a sharp curve and a small cell look alike.
    seen_ramp = lowest_soc * capacity < _ON_THE_RAMP * tracker.template.tables.step_position * graphite
    decided = seen_ramp or memory.capacity_measured or not tracker.template.has_top_knee
    return replace(
        memory,
        capacity_measured=float(decided and is_measured(capacity, variance)),
        last_anchor_s=float(blocks.time_s[anchored][-1]) if anchored.any() else memory.last_anchor_s,
        lowest_soc=lowest_soc,
    )


def _capacity_note(memory: Memory) -> str | None:
    """Why the capacity is not known, and the sweep that would settle it."""
    if memory.capacity_measured:
        return None
    sweep = f"One unbroken sweep between full and {100 * _DEEP_ENOUGH_SOC - 10:.0f} % would settle it."
    if np.isnan(memory.last_anchor_s):
        return f"No cell has been seen full. {sweep}"
    if memory.lowest_soc > _DEEP_ENOUGH_SOC:
        return f"The pack has not lately been below about {5 * round(20 * memory.lowest_soc)} %. {sweep}"
    return f"The count has not joined a full pack to a low one: a gap, or too long a time, lay between. {sweep}"


def _loss(belief: Gaussian, now: int, first: int) -> Estimated:
    """As a share of the first value."""
    first_value, row = max(belief.mean[first], LEAST_CAPACITY), np.zeros(TERMS.size)
    row[now], row[first] = 1.0, -belief.mean[now] / first_value
    return Estimated(1.0 - belief.mean[now] / first_value, belief.std(row) / first_value)


def _curve(template: Template, values: Floats) -> Curve:
    """The template, aged as fitted."""
    rested_v = template.rested_v
    if not template.has_top_knee:
        return Curve(np.interp(CURVE_SOC, AXIS, template.graphite_v), np.zeros(len(CURVE_SOC)))
    position = CURVE_SOC * max(values[T.capacity], LEAST_CAPACITY) / max(values[T.graphite], LEAST_CAPACITY)
    position += values[T.knee_shift] * np.interp(position, [0.0, 0.04, 0.08, 0.16], [0.0, 1.0, 1.0, 0.0])
    knee_soc = 1.0 - (1.0 - CURVE_SOC) / min(max(values[T.knee_width], 0.3), 2.0)
    beyond = np.maximum(CURVE_SOC - 1.0, 0.0) * ((rested_v[-1] - rested_v[-9]) / SOC_GRID[8])
    below = np.minimum(CURVE_SOC, 0.0) * (rested_v[8] - rested_v[0]) / SOC_GRID[8]
    graphite_v = np.interp(position, AXIS, template.graphite_v) + values[T.level] + below
    return Curve(graphite_v, np.interp(knee_soc, SOC_GRID, template.top_knee_v) + beyond)
