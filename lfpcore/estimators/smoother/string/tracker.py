"""A day's segments, each fitted from the belief that the last one left."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.cell.model import CellModel
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.fits import Blocks
from lfpcore.estimators.smoother.string import hypotheses
from lfpcore.estimators.smoother.string.anchors import leading_cells
from lfpcore.estimators.smoother.string.gaussian import Gaussian, Line
from lfpcore.estimators.smoother.string.hindsight import Regression
from lfpcore.estimators.smoother.string.hysteresis import SPANS, UNKNOWN_BRANCH, after_gap
from lfpcore.estimators.smoother.string.idle import dead_band_c, held_to_idle, idle_reading_c
from lfpcore.estimators.smoother.string.memory import Memory
from lfpcore.estimators.smoother.string.prior import as_first_day, carried_on, first_belief, for_segment, volts_per_c
from lfpcore.estimators.smoother.string.search import Posterior, Search
from lfpcore.estimators.smoother.string.segment import Segment, parts_between_gaps, segment_of
from lfpcore.estimators.smoother.string.template import Template, template_of
from lfpcore.estimators.smoother.string.terms import MISCOUNT_STEPS, PATH, TERMS, T, combination
from lfpcore.estimators.smoother.string.voltage import conditions_of
from lfpcore.estimators.state import State

# The terms that hindsight needs: the path's five, the same five before the segment, and the count's errors.
_LINKED = np.r_[PATH, TERMS.span("before"), T.count_walk : TERMS.size]
_BEFORE = slice(PATH.stop, 2 * PATH.stop)
_LEAST_JUMP_V, _LEAST_JUMP_SOC, _STEADY_C = 0.02, 0.15, 0.02
_JUMP_CHANCE = 1e-4  # of another pack from one block to the next
_LOG_FALSE_KNEE, _LOG_FALSE_ANCHOR = np.log(0.005), 2.0
_MISCOUNT_MEMORY_DAYS = 5.0
# A sensor that is far off is seldom steadily so, as with a heater on the shunt. This share of its error comes and goes.
_SOUND_DAILY_ERROR, _UNSTEADY_SHARE, _MOST_UNSTEADY = 0.04, 0.8, 0.08


class Fitted(NamedTuple):
    segment: Segment
    posterior: Posterior
    memory: Memory  # at its last sample

    @property
    def changed(self) -> bool:
        return self.posterior.hypothesis.name in hypotheses.CHANGES


@dataclass(frozen=True, eq=False)
class _Same:
    """A key that matches only the very same model, whose arrays cannot be hashed."""

    model: CellModel

    def __hash__(self) -> int:
        return id(self.model)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.model is self.model


@lru_cache(maxsize=8)
def _start_of(key: _Same, has_siblings: bool, initial_soc: float | None) -> tuple[Template, Gaussian, float]:
    """The template, the first belief, and the whole resistance in volts a C."""
    template = template_of(key.model)
    return template, first_belief(key.model, template, has_siblings, initial_soc), volts_per_c(key.model).sum()


class Tracker:
    def __init__(self, day: Day, blocks: Blocks, state: State) -> None:
        self._day, self._blocks, self._cells = day, blocks, len(day.log.cell_ids)
        self.template, self.first, self._volts_per_c = _start_of(_Same(day.model), self._cells > 1, day.initial_soc)
        self.idle_c = idle_reading_c(day.log.current_a, day.model.capacity_ah)
        self._dead_band_c = dead_band_c(day.steps.current_a, day.model.capacity_ah)
        self.leading_cell, self._leading_v = leading_cells(blocks)
        marks = self.template.tables.step_position, self.template.half_gap_v, self.template.graphite_v.mean()
        self.memory = Memory.saved(state, self.first, np.array([day.model.capacity_ah, *marks]))
        self.fits: list[Fitted] = []
        self.rows = Regression(np.zeros((0, 2)), np.zeros((0, 2, PATH.stop)), np.zeros((0, 2, 2)))  # depth, capacity
        for part in parts_between_gaps(blocks):
            whole = self._fit(part, self.memory)
            for fitted in self._cut_at_jump(whole) or [whole]:
                self._accept(fitted)

    @cached_property
    def anchors(self) -> Ints:
        """The blocks in which a cell was seen full."""
        return np.sort(np.concatenate([fit.segment.blocks.start + fit.posterior.anchors for fit in self.fits]))

    @property
    def changed_at_s(self) -> float | None:
        """When the pack became another battery, if that was today."""
        return next((float(fitted.segment.time_s[0]) for fitted in self.fits if fitted.changed), None)

    def _fit(self, part: slice, memory: Memory, after_jump: bool = False) -> Fitted:
        day, model = self._day, self._day.model
        segment = segment_of(day, self._blocks, part, self._leading_v)
        if memory.belief is None:
            usual = for_segment(self.first, segment, self._volts_per_c, np.inf, 0.0)
            rare = partial(hypotheses.first_hypotheses, usual, self.idle_c)
        else:
            unseen_s = np.inf if after_jump else segment.gap_before_s
            usual = for_segment(
                carried_on(memory.belief, self.first, segment),
                segment,
                self._volts_per_c,
                unseen_s,
                _miscount_std(memory, self.idle_c),
            )
            if segment.in_store and not memory.in_store:  # what hours of rest showed of the drain need not hold
                usual = usual.plus(0.0, combination(drain=self.first.std(combination(drain=1.0)))[None])
            usual = held_to_idle(usual, self.idle_c, self._dead_band_c)
            rare = partial(
                hypotheses.later_hypotheses, usual, segment.days, self.idle_c, bool(memory.capacity_measured)
            )

        spans = SPANS * model.hysteresis_span
        branches = UNKNOWN_BRANCH if after_jump else after_gap(memory.branches, segment.gap_before_std, spans)
        given = conditions_of(segment, self.template, branches, spans, day.log.voltage_resolution_v, memory.travelled)
        search = Search(segment, self.template, given, usual, trust_leader=self._cells > 1)
        if after_jump:
            posterior = search.posterior(list, hypotheses.changes(usual, _JUMP_CHANCE)[0])
        elif (
            (posterior := search.posterior(rare, eager=memory.belief is None)).doubtful
            and self._cells > 1
            and len(posterior.anchors)
        ):
            # One cell's reading can be false in a way that the median's cannot.
            other = Search(segment, self.template, given, usual, trust_leader=False).posterior(rare, eager=True)
            dropped = len(posterior.anchors) - len(other.anchors)
            if dropped and other.log_evidence + _LOG_FALSE_KNEE - _LOG_FALSE_ANCHOR * dropped > posterior.log_evidence:
                posterior = other
        return Fitted(segment, posterior, _remembered(memory, segment, posterior))

    def _cut_at_jump(self, whole: Fitted) -> list[Fitted] | None:
        """SOC cannot jump. Where the voltage says that it did, the rest of the segment is another pack's."""
        part, posterior = whole.segment.blocks, whole.posterior
        block = _likeliest_jump(whole.segment, posterior)
        if block is None or self.memory.belief is None:
            return None
        cut = part.start + block
        before = self._fit(slice(part.start, cut), self.memory)
        after = self._fit(slice(cut, part.stop), before.memory, after_jump=True)
        assert before.memory.belief
        jump = abs(after.posterior.belief.mean[T.depth] - before.memory.belief.mean[T.depth])
        better = before.posterior.log_evidence + after.posterior.log_evidence > posterior.log_evidence
        return [before, after] if better and jump > _LEAST_JUMP_SOC else None

    def _accept(self, fitted: Fitted) -> None:
        """Move all that is past on to the end of this segment."""
        belief, depth = fitted.posterior.belief.part(_LINKED), fitted.segment.row_depth.part(_LINKED)
        present = Line(np.zeros(PATH.stop), np.eye(PATH.stop, len(_LINKED)))
        present.constant[T.depth], present.rows[T.depth] = depth.constant[-1], depth.rows[-1]
        linked, past, reports = Regression.of(belief, present), self.memory.past, len(depth.rows) - 1
        if self.memory.belief is not None:
            past = past._replace(terms=past.terms.through(linked.part(_BEFORE)))
            self.rows = self.rows.through(linked.part(_BEFORE)) if self.fits else self.rows
        today = Regression(np.zeros((reports, 2)), np.zeros((reports, 2, len(_LINKED))), np.zeros((reports, 2, 2)))
        today.intercept[:, 0], today.slope[:, 0], today.slope[:, 1, T.capacity] = (
            depth.constant[:-1],
            depth.rows[:-1],
            1,
        )
        # A miscount is drawn straight through each of its parts, and may come at any time within it.
        missed = (belief.mean**2 + belief.covariance.diagonal())[-MISCOUNT_STEPS:]
        today.covariance[:, 0, 0] = missed.sum() / (3.0 * MISCOUNT_STEPS)
        self.rows = self.rows.followed_by(today.through(linked))
        self.memory = replace(fitted.memory, past=past)
        self.fits.append(fitted)


def _likeliest_jump(segment: Segment, posterior: Posterior) -> int | None:
    """The block after the misfit's largest step. Unless the whole fit is in doubt, only one at a steady current."""
    misfit, c_rates, voltage_v = posterior.voltage.misfit, segment.c_rates, segment.voltage_v
    [read] = misfit.nonzero()
    jumps_v = np.abs(misfit[read[1:]] - misfit[read[:-1]])
    for step in sorted((jumps_v > _LEAST_JUMP_V).nonzero()[0], key=lambda step: -jumps_v[step]):
        before, after = read[step : step + 2].tolist()
        loads = c_rates[before, :3].tolist(), c_rates[after, :3].tolist()
        steady = max(abs(loads[1][0] - loads[0][0]), *(max(load) - min(load) for load in loads)) < _STEADY_C
        if posterior.doubtful or (steady and abs(voltage_v[after] - voltage_v[before]) > _LEAST_JUMP_V):
            return after
    return None


def _remembered(memory: Memory, segment: Segment, posterior: Posterior) -> Memory:
    belief = _at_end(posterior.belief, segment.row_depth.constant[-1], segment.row_depth.rows[-1])
    if posterior.hypothesis.name in hypotheses.CHANGES:
        # Strings in parallel share what was known of their curve; another pack has yet to show its own.
        lowest_soc = memory.lowest_soc if posterior.hypothesis.name == "resized" else 1.0
        return Memory(
            as_first_day(belief), memory.past, memory.basis, posterior.voltage.last_branches, lowest_soc=lowest_soc
        )
    missed = math.hypot(*belief.mean[TERMS.span("miscount")])
    return replace(
        memory,
        belief=belief,
        branches=posterior.voltage.last_branches,
        in_store=float(segment.in_store),
        travelled=memory.travelled + segment.travelled[-1],
        miscount_std=max(memory.miscount_std * np.exp(-segment.days / _MISCOUNT_MEMORY_DAYS), 0.7 * missed),
    )


def _at_end(belief: Gaussian, counted: float, row: Floats) -> Gaussian:
    """With the depth at the segment's last sample in place of that at its start."""
    mean, covariance = belief.mean.copy(), belief.covariance.copy()
    shared = belief.covariance @ row
    mean[T.depth] = counted + row @ belief.mean
    covariance[T.depth] = covariance[:, T.depth] = shared
    covariance[T.depth, T.depth] = shared @ row
    return Gaussian(mean, covariance)


def _miscount_std(memory: Memory, idle_c: float | None) -> float:
    assert memory.belief
    offset = memory.belief.mean[T.offset]
    unexplained = offset if idle_c is None else min(offset, offset - idle_c, key=abs)  # by what the sensor idles at
    daily_error = abs(24.0 * unexplained + memory.belief.mean[T.gain_mismatch])
    return max(memory.miscount_std, min(_UNSTEADY_SHARE * max(daily_error - _SOUND_DAILY_ERROR, 0.0), _MOST_UNSTEADY))
